"""Test the bounds and the settings of the chapter `is-even-best` at values other than its own."""

from unittest import mock

import numpy as np
import pytest
from scipy import special, stats

import breadth_depth as bd
from helpers.chapter_edits import assert_edge_setting

pytestmark = [pytest.mark.slow, pytest.mark.chapter("is-even-best")]
NON_GAUSSIAN_PRIORS = [
    bd.Uniform(),
    bd.GaussianMixture([-1, 2], 12**-0.5),
    bd.Empirical([0, 1, 1, 4]),
]


@pytest.fixture
def namespace(chapter_run):
    chapter_run.restore_state(-1)
    return dict(chapter_run.scope)


def search_max_gain(prior, capacity, max_options):
    """Return the highest standardised gain that `optimal_allocation` finds."""
    # A default never lowers the gain, so default=True is the strictest test of an upper bound.
    utility = bd.optimal_allocation(prior, capacity, max_options, default=True, rng=1).utility
    return (utility - prior.mean) / prior.sd


def test_linear_bounds_exceed_optimal_gain_within_capacity_range(namespace):
    rng = np.random.default_rng(0)
    for line in namespace["moderate_capacity_lines"]:
        capacity = rng.uniform(line.min_capacity, line.max_capacity)
        even_optimum = bd.optimal_breadth(bd.Gaussian(), capacity, default=True)
        even_gain = even_optimum.utility
        uneven_gain = (
            search_max_gain(bd.Gaussian(), capacity, even_optimum.m + 10) if capacity < 100 else 0
        )
        assert max(even_gain, uneven_gain) < line.evaluate_bound(capacity) < 1.01 * even_gain


def test_square_root_bound_exceeds_optimal_gain(namespace):
    capacities = np.geomspace(1e-12, 1, 7)
    gain_bounds = namespace["root_coefficient"] * capacities**0.5
    assert all(search_max_gain(bd.Gaussian(), capacities, 20) < gain_bounds)


@pytest.mark.parametrize("prior", NON_GAUSSIAN_PRIORS, ids=lambda prior: type(prior).__name__)
def test_gain_bound_exceeds_optimal_gain_for_non_gaussian_priors(namespace, prior):
    for capacity in (0.004, 1.3):
        gain_bound = namespace["compute_gain_bound"](prior, capacity)
        assert search_max_gain(prior, capacity, 20) < gain_bound


@pytest.mark.parametrize("prior", NON_GAUSSIAN_PRIORS, ids=lambda prior: type(prior).__name__)
def test_hazard_function_reproduces_library_gain(namespace, prior):
    u = np.linspace(0, 3, 60_001)
    compute_hazard = namespace["make_hazard_function"](prior)
    for depth in (0.01, 0.7):
        actual = np.trapezoid(-np.expm1(-6 * compute_hazard(u, depth)), u)
        expected = (bd.expected_utility(prior, 6, 6 * depth, default=True) - prior.mean) / prior.sd
        assert actual == pytest.approx(expected, rel=5e-6)


def test_slope_bounds_rate_at_every_depth_for_untuned_omega(namespace):
    rng = np.random.default_rng(0)
    depths = np.geomspace(1e-22, 1, 1500)
    u = np.geomspace(1e-16, 12, 4000)
    weighted_hazards = -stats.norm.logcdf(np.outer(np.sqrt(1 + 1 / depths), u)) * np.gradient(u)
    bound = namespace["GainBound"](
        namespace["compute_gaussian_hazard"], [(6, 1 / 6)], max_capacity=1
    )
    # As u_0 decreases, the rate's maximum moves from near c_0 to below the minimum of bound.depths.
    for u_0 in np.geomspace(1, 1e-8, 17):
        m, c_0 = rng.uniform(3, 9), rng.uniform(0.05, 0.5)
        omega = stats.norm.cdf(u * np.sqrt(1 + 1 / c_0)) ** m * np.tanh(u / u_0)
        _, slope = bound.compute_terms(np.log([m, c_0, u_0]))
        assert max(weighted_hazards @ omega / depths) < 1.0001 * slope


def compute_even_gain(m, capacity):
    """Return the Gaussian gain for any m, using I(M) = E[Q(ln M + Y)] for a Gumbel variable Y."""
    gumbel_nodes = np.arange(-4, 40, 0.1)
    weights = 0.1 * np.exp(-gumbel_nodes - np.exp(-gumbel_nodes))
    return special.ndtri_exp(-np.exp(-gumbel_nodes) / m) @ weights / np.sqrt(1 + m / capacity)


def test_large_capacity_bounds_exceed_even_allocation_gains(namespace):
    for line in namespace["large_capacity_lines"]:
        assert 0 < compute_even_gain(line.m, np.inf) - line.expected_max < 2e-5
        for capacity in np.geomspace(line.min_capacity, line.max_capacity, 5):
            option_counts = line.m * np.geomspace(0.2, 5, 41)
            max_gain = max(compute_even_gain(m, capacity) for m in option_counts)
            assert max_gain < line.evaluate_bound(capacity) < 1.01 * max_gain


@pytest.mark.parametrize("knot_count", [5, 40, 300])
def test_rigorous_terms_remain_upper_bounds_with_few_knots(namespace, chapter_run, knot_count):
    bound = namespace["GainBound"](
        namespace["compute_gaussian_hazard"], [(5, 0.02)], max_capacity=0.1
    ).tune_parameters(0.1)
    with mock.patch.dict(chapter_run.scope, KNOT_COUNT=knot_count):
        coarse_intercept, coarse_slope = namespace["compute_rigorous_terms"](bound)
    fine_intercept, fine_slope = namespace["compute_rigorous_terms"](bound)
    assert search_max_gain(bd.Gaussian(), 0.1, 20) < fine_intercept + 0.1 * fine_slope
    assert fine_intercept + 0.1 * fine_slope < coarse_intercept + 0.1 * coarse_slope


def test_cover_capacity_range_meets_max_excess_or_raises(namespace):
    cover_capacity_range = namespace["cover_capacity_range"]
    find_optimal_breadth = namespace["find_optimal_breadth"]
    lines = cover_capacity_range(100, 1e4, find_optimal_breadth, max_excess_percent=0.5)
    assert len(lines) > 1 and max(line.compute_max_excess() for line in lines) < 0.5
    with pytest.raises(ValueError, match=r"max_excess_percent must be larger than 0\.5"):
        cover_capacity_range(0.01, 0.02, find_optimal_breadth, max_excess_percent=0.5)


@pytest.mark.parametrize(
    ("assignment", "raises"),
    [
        ("extra_option_count = 1e9", True),
        ("capacity = 1e9", True),
        ("capacity = 1e6", False),
    ],
)
def test_edge_setting_gives_result_or_named_error(chapter_run, assignment, raises):
    assert_edge_setting(chapter_run, assignment, raises)
