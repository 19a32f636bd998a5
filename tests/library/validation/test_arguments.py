"""Test that public functions accept any numeric container, and name each invalid argument."""

import dataclasses
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import breadth_depth as bd
from breadth_depth.priors import Prior

PRIOR = bd.Uniform()
SIMULATION_ARGUMENTS = {"trials": 64, "rng": 0, "default": False}
# `fit_table` accepts missing values and labels, so its arguments are tested in test_fit_table.py.
VALID_ARGUMENTS = {
    bd.Gaussian: {"mean": 1, "sd": 2},
    bd.Uniform: {"low": 1, "high": 2},
    bd.GaussianMixture: {"means": [1, 4], "sds": [1, 2], "weights": [1, 3]},
    bd.Empirical: {"values": [1, 4], "weights": [1, 3]},
    bd.mean_and_sd: {"prior": PRIOR},
    bd.capacity: {"prior": PRIOR, "time": [1, 4], "noise_sd": [2, 3]},
    bd.posterior_mean: {"prior": PRIOR, "evidence": [1, 2], "time": [1, 4], "noise_sd": [2, 3]},
    bd.expected_max: {"m": [2, 9]},
    bd.expected_utility: {
        "prior": PRIOR,
        "m": [2, 9],
        "capacity": [1, 4],
        "default": False,
        "keep": 2,
    },
    bd.optimal_breadth: {
        "prior": PRIOR,
        "capacity": [1, 4],
        "max_options": 9,
        "default": False,
        "keep": 2,
    },
    bd.allocation_utility: {"prior": PRIOR, "capacities": [1, 4], "default": False},
    bd.allocation_gradient: {"prior": PRIOR, "capacities": [1, 4], "default": False},
    bd.optimal_allocation: {"prior": bd.Gaussian(), "capacity": [1, 4], "max_options": 3, "rng": 0},
    bd.projected_ascent: {"prior": bd.Gaussian(), "start": [1, 4], "steps": 3, "rng": 0},
    bd.simulate: {"prior": PRIOR, "capacities": [1, 4], **SIMULATION_ARGUMENTS},
    bd.simulate_even: {"prior": PRIOR, "m": [2, 9], "capacity": [1, 4], **SIMULATION_ARGUMENTS},
    bd.plan_search: {
        "prior": bd.Gaussian(),
        "noise_sd": 2,
        "observations": 20,
        "max_options": 9,
        "cost": 1,
        "keep": 2,
        "m": 4,
        "max_each": 3,
    },
    bd.two_round_utility: {
        "prior": PRIOR,
        "m": [4, 9],
        "finalists": [2, 3],
        "first": [1, 2],
        "second": [1, 4],
    },
    bd.plan_two_rounds: {
        "prior": bd.Gaussian(),
        "noise_sd": 2,
        "observations": 12,
        "max_options": 4,
        "cost": 1,
    },
    bd.fit_prior: {"results": [1, 9], "standard_errors": [1, 2]},
    bd.rate_prior: {"mean": 0.5, "sd": 0.25},
    bd.fit_rates: {"successes": [1, 19], "trials": [20, 21]},
    bd.plan_rates: {"prior": stats.beta(1, 2), "trials": 20, "max_options": 9, "cost": 1, "m": 4},
}
NUMERIC_PARAMETERS = [
    (function, name)
    for function, arguments in VALID_ARGUMENTS.items()
    for name in arguments
    if name not in ("prior", "default", "rng")
]
SIGNED_PARAMETERS = ("mean", "low", "high", "means", "values", "evidence", "results")


def call_with_overrides(function, **overrides):
    result = function(**VALID_ARGUMENTS[function] | overrides)
    if isinstance(result, Prior):
        return [result.mean, result.sd]
    if hasattr(result, "dist"):
        return list(result.args)
    fields = dataclasses.astuple(result) if dataclasses.is_dataclass(result) else [result]
    return [np.asarray(field).tolist() for field in fields]


@pytest.mark.parametrize(("function", "name"), NUMERIC_PARAMETERS)
def test_container_type_preserves_result_and_input(function, name):
    value = VALID_ARGUMENTS[function][name]
    if isinstance(value, list):
        read_only_array = np.array(value, float)
        read_only_array.flags.writeable = False
        arrays = [np.array(value, dtype) for dtype in (np.int8, np.uint64, np.float32, object)]
        series = [pd.Series(value, index=[7, 3]), pd.Series(value, dtype="Int64")]
        variants = [value, tuple(value), read_only_array, *arrays, *series]
    else:
        variants = [np.float32(value), np.array(value), Fraction(value)]
        variants += [np.int8(value)] * isinstance(value, int)
    expected = call_with_overrides(function, **{name: np.array(value, float)})
    for variant in variants:
        assert call_with_overrides(function, **{name: variant}) == expected
        assert np.array_equal(variant, value)


@pytest.mark.parametrize(("function", "name"), NUMERIC_PARAMETERS)
def test_invalid_number_error_names_parameter(function, name):
    value = VALID_ARGUMENTS[function][name]
    error_patterns = {np.nan: "finite|missing", np.inf: "finite", None: "missing", 1j: "real"}
    # The fits parse numeric strings, and all other functions reject them.
    if function in (bd.fit_prior, bd.fit_rates):
        error_patterns["three"] = "real numbers, got 'three'"
    else:
        error_patterns["3"] = "text"
    if name not in SIGNED_PARAMETERS:
        error_patterns[-1] = "negative|positive|at least|from"
    for invalid_value, pattern in error_patterns.items():
        is_optional = name.startswith("max_") or (name == "m" and "plan" in function.__name__)
        if invalid_value is None and is_optional:
            continue
        with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b.*({pattern})"):
            call_with_overrides(
                function,
                **{name: [value[0], invalid_value] if isinstance(value, list) else invalid_value},
            )


@pytest.mark.parametrize(
    "function",
    [
        function
        for function in VALID_ARGUMENTS
        if "prior" in VALID_ARGUMENTS[function] and function != bd.plan_rates
    ],
)
@pytest.mark.parametrize(
    ("prior", "pattern"),
    [
        (stats.norm, "unfrozen"),
        (stats.Normal, "unfrozen"),
        ("gaussian", "got str"),
        ([1, 2], "got list"),
        (stats.poisson, "unfrozen"),
        (stats.zipf(2.5), "infinite.*Empirical"),
        (stats.poisson(0), "zero"),
        (stats.gaussian_kde([[0, 1, 3], [2, 0, 5]]), "one variable"),
        (stats.cauchy(), "infinite.*truncate"),
        (stats.norm(0, 0), "zero"),
        (stats.norm(0, -1), "invalid"),
        (stats.norm([0, 1]), "arrays"),
    ],
)
def test_invalid_prior_error_names_cause(function, prior, pattern):
    with pytest.raises((ValueError, TypeError), match=f"prior.*{pattern}"):
        call_with_overrides(function, prior=prior)


@pytest.mark.parametrize(
    ("function", "overrides", "pattern"),
    [
        (bd.Gaussian, {"sd": 0}, "sd must be positive"),
        (bd.Gaussian, {"mean": [0, 1]}, "mean must be a scalar"),
        (bd.Uniform, {"low": 2}, "low must be below high"),
        (bd.Uniform, {"low": -1e308, "high": 1e308}, "low and high"),
        (bd.GaussianMixture, {"sds": [1, 2, 3]}, "sds must have the same length"),
        (bd.GaussianMixture, {"weights": [1]}, "weights must have the same length"),
        (bd.GaussianMixture, {"weights": [0, 0]}, "weights must not all be zero"),
        (bd.Empirical, {"values": [], "weights": None}, "values must not be empty"),
        (bd.Empirical, {"values": [0.1] * 7, "weights": None}, "values .* zero variance"),
        (bd.Empirical, {"weights": [1, 0]}, "zero variance"),
        (bd.Empirical, {"values": np.ma.masked_equal([1, 4], 4)}, "values .* masked"),
        (bd.Empirical, {"values": [np.ma.masked_equal([1, 4], 4)] * 3}, "values .* masked"),
        (bd.allocation_utility, {"capacities": [[np.ma.masked_equal([1, 4], 4)]]}, "masked"),
        (bd.capacity, {"noise_sd": 1e-200}, "noise_sd must fit"),
        (bd.posterior_mean, {"time": 0}, "evidence must be 0 when time is 0"),
        (bd.posterior_mean, {"evidence": 1e300}, "evidence must lie within"),
        (bd.posterior_mean, {"time": 1e20}, "time and noise_sd must be from"),
        (bd.expected_max, {"m": 0.5}, "m must be at least 1"),
        (bd.expected_max, {"m": 2e15}, "m must be at most"),
        (bd.expected_max, {"m": 10**400}, "m is too large"),
        (bd.expected_max, {"m": True}, "m must be made of real numbers"),
        (bd.expected_utility, {"m": [1, 2, 3]}, r"m \(3,\), capacity \(2,\)"),
        (bd.expected_utility, {"capacity": 1e-13}, "capacity must be 0 or from"),
        (bd.expected_utility, {"default": "no"}, "default must be True or False"),
        (bd.optimal_breadth, {"capacity": 2e12}, "capacity must be 0 or from"),
        (bd.optimal_breadth, {"max_options": 2.5}, "max_options must be an integer"),
        (bd.allocation_utility, {"capacities": 3}, "capacities must list"),
        (bd.allocation_utility, {"capacities": [[1], [1, 2]]}, "capacities must have rows"),
        (bd.allocation_utility, {"capacities": [1e308, 1e308]}, "sum of capacities"),
        (bd.allocation_utility, {"capacities": np.arange(1, 10_002)}, "capacities .* distinct"),
        (bd.allocation_gradient, {"capacities": [1, 1e-20]}, "capacities must be at least"),
        (bd.optimal_allocation, {"max_options": 10**12}, "max_options must be from"),
        (bd.projected_ascent, {"steps": 10**12}, "steps must be from"),
        (bd.projected_ascent, {"start": [0, 0]}, "start must"),
        (bd.simulate, {"trials": 1}, "trials must be from 2"),
        (bd.simulate, {"rng": "seed"}, "rng must be"),
        (bd.simulate, {"rng": -1}, "rng must be"),
        (bd.simulate, {"score": "unknown"}, "score must be"),
        (bd.plan_search, {"observations": 0}, "observations must be from 1"),
        (bd.plan_search, {"cost": 10}, "observations must be at least 22"),
        (bd.plan_search, {"cost": 0.5}, "cost must be an integer"),
        (bd.plan_search, {"keep": 10}, "max_options must be at least keep"),
        (bd.plan_search, {"m": 1}, "m must be from 2 to 9, that is from keep"),
        (bd.plan_search, {"m": 10}, "m must be from 2 to 9, .* max_options allow"),
        (bd.plan_search, {"lower_is_better": "yes"}, "lower_is_better must be True or False"),
        (bd.expected_utility, {"keep": 3}, "m must be at least keep"),
        (bd.optimal_breadth, {"keep": 1001}, "keep must be from 1 to 1,000,"),
        (bd.two_round_utility, {"m": 10**6 + 1}, "m must be from 1 to 1,000,000,"),
        (bd.two_round_utility, {"m": 4.5}, "m must be an integer"),
        (bd.two_round_utility, {"finalists": 5}, "finalists must be at most m"),
        (bd.two_round_utility, {"second": 1e308}, "finalists . second"),
        (bd.fit_prior, {"shape": "unknown"}, "shape must be"),
        (bd.fit_prior, {"results": [1], "standard_errors": 1}, "results must number at least 2"),
        (bd.fit_prior, {"standard_errors": [1, 2, 3]}, "one for each of the 2 results"),
        (bd.fit_prior, {"standard_errors": None}, "standard_errors a number or a column"),
        (bd.fit_prior, {"results": [0, 1e300]}, "spread of results must be within"),
        (bd.plan_search, {"noise_sd": 1e-9}, "observations and noise_sd"),
    ],
)
def test_constraint_violation_raises_specific_error(function, overrides, pattern):
    with pytest.raises((ValueError, TypeError), match=pattern):
        call_with_overrides(function, **overrides)


BROADCASTING_CASES = {
    "capacity": lambda x: bd.capacity(PRIOR, x, 2),
    "posterior_mean": lambda x: bd.posterior_mean(PRIOR, x, x, 1),
    "posterior_mean from SciPy": lambda x: bd.posterior_mean(stats.expon(), x, x, 1),
    "expected_max": bd.expected_max,
    "expected_utility": lambda x: bd.expected_utility(PRIOR, x, x),
    "optimal_breadth": lambda x: bd.optimal_breadth(PRIOR, x).m,
    "optimal_allocation": lambda x: bd.optimal_allocation(bd.Gaussian(), x, 2, rng=0).utility,
    "allocation_utility": lambda x: bd.allocation_utility(PRIOR, np.multiply.outer(x, [1, 2])),
    "two_round_utility": lambda x: bd.two_round_utility(PRIOR, 7, x, x, 1),
    "simulate_even": lambda x: bd.simulate_even(PRIOR, x, x, trials=32, rng=0).mean,
}


@pytest.mark.parametrize("name", BROADCASTING_CASES)
def test_output_shape_matches_input_shape(name):
    function, input_array = BROADCASTING_CASES[name], np.arange(1, 7).reshape(3, 1, 2)
    scalar_results = [function(value) for value in input_array.flat]
    assert all(type(value) in (int, float) for value in scalar_results)
    assert function(input_array) == pytest.approx(
        np.reshape(scalar_results, input_array.shape), abs=1e-12
    )
    assert function(np.empty((0, 3))).shape == (0, 3)
