"""Test the utility, the gradient and the optimisation of uneven allocations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import breadth_depth as bd
from helpers.examples import EXAMPLE_PRIORS

GAUSSIAN = bd.Gaussian(0.5, 1)


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_gradient_matches_finite_differences(prior_name, default):
    prior, capacities = EXAMPLE_PRIORS[prior_name], np.array([3, 1, 1, 0.02])
    step_matrix = np.diag(capacities) * 1e-4
    forward_utility, backward_utility = bd.allocation_utility(
        prior, [capacities + step_matrix, capacities - step_matrix], default=default
    )
    gradient = bd.allocation_gradient(prior, capacities, default=default)
    assert_allclose(gradient, (forward_utility - backward_utility) / (2e-4 * capacities), rtol=1e-5)


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
@pytest.mark.parametrize("capacity", [1e-6, 2, 500])
def test_equal_capacities_match_expected_utility(prior_name, default, capacity):
    prior = EXAMPLE_PRIORS[prior_name]
    # The second row differs in its last digit, which bypasses the solver for even allocations.
    allocations = [[capacity] * 6, [capacity] * 5 + [np.nextafter(capacity, 1e3)]]
    expected = bd.expected_utility(prior, 6, 6 * capacity, default=default)
    actual = bd.allocation_utility(prior, allocations, default=default)
    assert_allclose(actual, expected, atol=1e-9 * prior.sd, rtol=0)


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize(
    "capacities", [[1, 1e-6, 1e-12], [1e6, 1, 1e-6], [1e-3] * 5000 + [2], np.logspace(-9, 3, 60)]
)
def test_general_solver_matches_gaussian_solver_across_capacity_scales(capacities, default):
    priors = bd.Gaussian(), bd.GaussianMixture([0], [1])
    utilities = [bd.allocation_utility(prior, capacities, default=default) for prior in priors]
    gradients = [bd.allocation_gradient(prior, capacities, default=default) for prior in priors]
    assert_allclose(*utilities, atol=1e-10, rtol=0)
    assert_allclose(*gradients, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("prior", [bd.Empirical([-1, 1]), stats.arcsine(-(2**0.5), 8**0.5)])
def test_gradient_approaches_gaussian_limit_at_small_capacity(prior):
    # The posterior means are so small that an error of 1 with probability 1e-16 fails the test.
    capacities = [1e-12, 2e-12, 1e-17]
    actual = bd.allocation_gradient(prior, capacities)
    expected = bd.allocation_gradient(GAUSSIAN, capacities)
    assert_allclose(actual, expected, rtol=1e-6)


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
@pytest.mark.parametrize("option_count", [2, 40, 100_000])
def test_large_groups_match_expected_utility(prior_name, default, option_count):
    # The truncated part of the lower tail grows with option_count.
    prior, capacities = EXAMPLE_PRIORS[prior_name], np.repeat([3, np.nextafter(3, 4)], option_count)
    expected = bd.expected_utility(prior, 2 * option_count, 6 * option_count, default=default)
    actual = bd.allocation_utility(prior, capacities, default=default)
    assert actual == pytest.approx(expected, abs=1e-9 * prior.sd)


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("option_count", [2, 30])
@pytest.mark.parametrize("capacity", [1e4, 1e5, 3e6, 1e9])
@pytest.mark.parametrize("bin_counts", [[1], [9, 0, 1], [1, 0, 9], [1, 5]])
def test_allocation_utility_resolves_boundary_layer_at_small_noise(
    bin_counts, capacity, option_count, default
):
    prior = stats.rv_histogram((bin_counts, np.arange(len(bin_counts) + 1)), density=False)
    # Distinct capacities bypass the solver for even allocations.
    capacities = capacity * (1 + 1e-12 * np.arange(option_count))
    expected = bd.expected_utility(prior, option_count, option_count * capacity, default=default)
    actual = bd.allocation_utility(prior, capacities, default=default)
    assert actual == pytest.approx(expected, abs=1e-9)


def test_uniform_gradient_matches_scipy_prior_at_large_capacity():
    capacities = np.linspace(3e6, 4e6, 30)
    gradients = [
        bd.allocation_gradient(prior, capacities) for prior in (stats.uniform(), bd.Uniform())
    ]
    assert_allclose(*gradients, rtol=1e-6)


@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_zero_capacity_is_ignored_and_tiny_capacity_equals_default(prior_name):
    prior = EXAMPLE_PRIORS[prior_name]
    assert bd.allocation_utility(prior, [1, 0, 2]) == bd.allocation_utility(prior, [1, 2])
    expected = bd.allocation_utility(prior, [1, 2], default=True)
    assert bd.allocation_utility(prior, [1, 1e-300, 2]) == pytest.approx(expected, abs=1e-9)


def test_gradient_rejects_zero_capacity():
    with pytest.raises(ValueError, match="does not exist at a zero capacity"):
        bd.allocation_gradient(GAUSSIAN, [1, 0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("total_capacity", "improvement_percent"), [(1e-6, 0.84), (0.1, 0.646), (1, 0.247)]
)
def test_optimal_allocation_exceeds_even_optimum(total_capacity, improvement_percent, seed):
    optimum = bd.optimal_allocation(GAUSSIAN, total_capacity, 16, rng=seed)
    even_gain = bd.optimal_breadth(GAUSSIAN, total_capacity).utility - 0.5
    assert optimum.utility - 0.5 >= even_gain * (1 + improvement_percent / 100)
    assert optimum.capacities.sum() == sum(optimum.capacities[::-1]) == total_capacity


@pytest.mark.parametrize(
    ("prior_name", "total_capacity", "max_options", "default"),
    [
        ("gaussian", 1e-12, 8, False),
        ("gaussian", 1e4, 3000, False),
        ("gaussian", 1, 1, True),
        ("uniform", 0.3, 7, True),
        ("uniform", 1e-12, 6, False),
        ("spike and slab", 1e12, 3, False),
        ("skewed", 0.1, 3, False),
    ],
)
def test_optimal_allocation_is_feasible_and_matches_reported_utility(
    prior_name, total_capacity, max_options, default
):
    prior = EXAMPLE_PRIORS[prior_name]
    optimum = bd.optimal_allocation(prior, total_capacity, max_options, default=default, rng=0)
    assert optimum.capacities.shape == (max_options,)
    assert optimum.capacities.sum() == pytest.approx(total_capacity, rel=1e-15)
    assert (np.diff(optimum.capacities) <= 0).all()
    recomputed_utility = bd.allocation_utility(prior, optimum.capacities, default=default)
    assert optimum.utility == pytest.approx(recomputed_utility, abs=1e-10)
    even_optimum = bd.optimal_breadth(
        prior, total_capacity, default=default, max_options=max_options
    )
    assert optimum.utility >= even_optimum.utility


def test_optimal_allocation_exceeds_two_tier_baseline_for_rare_large_drifts():
    prior = bd.GaussianMixture([0, 30], 1, [9999, 1])
    baseline_utility = bd.allocation_utility(prior, [1.25 / 4] * 4 + [1.25 / 60] * 60)
    assert bd.optimal_allocation(prior, 2.5, 200, rng=0).utility > baseline_utility


def test_optimal_allocation_is_reproducible_with_seed():
    optima = [
        bd.optimal_allocation(GAUSSIAN, 0.1, 9, rng=rng) for rng in (7, np.random.default_rng(7))
    ]
    assert optima[0].capacities.tolist() == optima[1].capacities.tolist()


def test_projected_ascent_preserves_total_and_converges_to_even_allocation():
    initial_capacities = 0.1 * np.random.default_rng(0).dirichlet(np.ones(10))
    trajectory = bd.projected_ascent(GAUSSIAN, initial_capacities, steps=500, rng=1)
    assert trajectory[0].tolist() == initial_capacities.tolist()
    assert_allclose(trajectory.sum(axis=1), 0.1, rtol=1e-12)
    assert (trajectory >= 0).all()
    assert (np.diff((trajectory > 0).astype(int), axis=0) <= 0).all()
    positive_capacities = trajectory[-1][trajectory[-1] > 0]
    assert positive_capacities.size in (4, 5)
    assert positive_capacities.std() / positive_capacities.mean() < 0.03
    assert (
        trajectory.tolist()
        == bd.projected_ascent(GAUSSIAN, initial_capacities, steps=500, rng=1).tolist()
    )


def test_projected_ascent_leaves_even_allocation_only_by_perturbation():
    trajectory = bd.projected_ascent(GAUSSIAN, [0.25] * 4, steps=100, rng=0)
    first_perturbed_step = np.flatnonzero(np.ptp(trajectory, axis=1) > 1e-12)[0]
    assert_allclose(
        np.sort(trajectory[first_perturbed_step]) - 0.25, [-1e-3, 0, 0, 1e-3], atol=1e-12
    )


def test_projected_ascent_retains_million_equal_options():
    assert bd.projected_ascent(GAUSSIAN, np.ones(10**6), steps=1, rng=0)[-1].all()
