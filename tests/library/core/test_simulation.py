"""Test the Monte Carlo estimators against quadrature and against each other."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from breadth_depth.priors import as_prior
from helpers.examples import EXAMPLE_PRIORS


@pytest.mark.parametrize("score", ["belief", "drift"])
@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_simulate_matches_quadrature(prior_name, default, score):
    prior, capacities = EXAMPLE_PRIORS[prior_name], [2, 2, 0.3, 0]
    estimate = bd.simulate(prior, capacities, trials=20_000, rng=0, default=default, score=score)
    expected = bd.allocation_utility(prior, capacities, default=default)
    assert abs(estimate.mean - expected) < 4 * estimate.standard_error < 0.05 * prior.sd


@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
@pytest.mark.parametrize(("m", "default"), [(2, True), (40, False)])
def test_simulate_even_matches_simulate_with_lower_variance(prior_name, m, default):
    prior = EXAMPLE_PRIORS[prior_name]
    direct_estimate = bd.simulate(
        prior, [0.5] * m, trials=8000, rng=0, default=default, score="drift"
    )
    stratified_estimate = bd.simulate_even(prior, m, m / 2, trials=8000, rng=0, default=default)
    assert abs(stratified_estimate.mean - direct_estimate.mean) < 4 * direct_estimate.standard_error
    assert stratified_estimate.standard_error < direct_estimate.standard_error / 5


@pytest.mark.parametrize("prior_name", ["gaussian", "uniform", "bimodal"])
def test_simulate_even_matches_quadrature_for_million_options(prior_name):
    estimate = bd.simulate_even(EXAMPLE_PRIORS[prior_name], 1e6, 1e7, trials=20_000, rng=0)
    assert (
        abs(estimate.mean - bd.expected_utility(EXAMPLE_PRIORS[prior_name], 1e6, 1e7))
        < 4 * estimate.standard_error
    )


@pytest.mark.parametrize(
    "run_simulation",
    [
        lambda seed: bd.simulate(bd.Gaussian(), [1] * 5, trials=30_000, rng=seed),
        lambda seed: bd.simulate_even(bd.Gaussian(), 5, 5, trials=500, rng=seed),
    ],
)
def test_estimates_are_reproducible_with_calibrated_standard_errors(run_simulation):
    estimates = [run_simulation(seed) for seed in range(150)]
    rms_standard_error = np.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates]))
    assert np.std([estimate.mean for estimate in estimates]) == pytest.approx(
        rms_standard_error, rel=0.2
    )
    assert run_simulation(0) == estimates[0] != estimates[1]


@pytest.mark.parametrize(("option_count", "trials"), [(5, 4_000_000), (200_000, 100)])
def test_simulate_uses_bounded_memory(option_count, trials):
    tracemalloc.start()
    bd.simulate(bd.Gaussian(), np.ones(option_count), trials=trials, rng=0)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # Storing all drifts in one array would take 160 MB.
    assert peak_bytes < 20e6


@pytest.mark.parametrize(
    ("prior", "m", "total_capacity"), [(bd.Empirical([0, 1]), 4, 1e3), (as_prior(stats.t(3)), 5, 1)]
)
def test_stratified_standard_error_covers_discontinuities_and_heavy_tails(prior, m, total_capacity):
    expected = bd.expected_utility(prior, m, total_capacity)
    estimates = [
        bd.simulate_even(prior, m, total_capacity, trials=1000, rng=seed) for seed in range(60)
    ]
    assert (
        max(abs(estimate.mean - expected) / estimate.standard_error for estimate in estimates) < 4.5
    )
