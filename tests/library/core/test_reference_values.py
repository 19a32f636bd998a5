"""Compare the library with reference values from 30-digit quadrature and published tables."""

import json

import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from helpers.examples import ROOT

REFERENCE_VALUES = json.loads((ROOT / "tests/reference_values.json").read_text())


def build_prior(row):
    """Return the prior that `row` specifies, and the tolerance in that prior's units."""
    parameters = dict(row["prior"])
    prior_type = parameters.pop("kind")
    if prior_type == "scipy":
        prior = getattr(stats, parameters["name"])(*parameters["args"])
        return prior, row.get("tolerance", 1e-7) * prior.std()
    prior_classes = {"gaussian": bd.Gaussian, "uniform": bd.Uniform, "mixture": bd.GaussianMixture}
    prior = prior_classes[prior_type](**parameters)
    return prior, row.get("tolerance", 1e-10) * prior.sd


@pytest.mark.parametrize("row", REFERENCE_VALUES["optimum"])
def test_optimal_breadth_matches_reference(row):
    prior, tolerance = build_prior(row)
    optimum = bd.optimal_breadth(prior, row["capacity"], default=row["default"])
    assert optimum.m == row["m"]
    assert abs(optimum.utility - row["utility"]) <= tolerance


@pytest.mark.parametrize("row", REFERENCE_VALUES["even"])
def test_expected_utility_matches_reference(row):
    prior, tolerance = build_prior(row)
    actual = bd.expected_utility(prior, row["m"], row["capacity"], default=row["default"])
    assert abs(actual - row["utility"]) <= tolerance


@pytest.mark.parametrize("row", REFERENCE_VALUES["uneven"])
def test_allocation_utility_matches_reference(row):
    prior, tolerance = build_prior(row)
    actual = bd.allocation_utility(prior, row["capacities"], default=row["default"])
    assert abs(actual - row["utility"]) <= tolerance


@pytest.mark.parametrize("row", REFERENCE_VALUES["keep"])
def test_top_k_utility_matches_reference(row):
    prior, tolerance = build_prior(row)
    actual = bd.expected_utility(prior, row["m"], row["capacity"], keep=row["keep"])
    assert abs(actual - row["utility"]) <= tolerance


@pytest.mark.parametrize("row", REFERENCE_VALUES["two_rounds"])
def test_two_round_utility_matches_reference(row):
    prior, tolerance = build_prior(row)
    actual = bd.two_round_utility(prior, row["m"], row["finalists"], row["first"], row["second"])
    assert abs(actual - row["utility"]) <= tolerance


def test_expected_maxima_match_harter_1961():
    expected = [1.16296, 1.53875, 1.86748, 2.24907, 2.50759]
    assert bd.expected_max([5, 10, 20, 50, 100]).round(5).tolist() == expected


def test_vectorised_optimal_breadth_matches_reference():
    for rows in np.reshape(REFERENCE_VALUES["optimum"][:36], (3, 12)):
        prior, _ = build_prior(rows[0])
        optimum = bd.optimal_breadth(prior, [row["capacity"] for row in rows])
        assert optimum.m.tolist() == [row["m"] for row in rows]
