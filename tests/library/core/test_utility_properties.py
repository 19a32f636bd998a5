"""Test properties of utility that hold for every prior, on seeded random cases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import breadth_depth as bd
from helpers.examples import EXAMPLE_PRIORS


def build_log_scale_strategy(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


components = st.lists(
    st.tuples(
        st.integers(-20, 20), st.sampled_from([0, 0.01, 1, 5]), build_log_scale_strategy(-4, 0)
    ),
    min_size=2,
    max_size=4,
    unique_by=lambda component: component[0],
).map(lambda rows: np.array(rows).T)
mixtures = components.map(lambda columns: bd.GaussianMixture(*columns))
priors = st.sampled_from(list(EXAMPLE_PRIORS.values())) | mixtures
option_counts, total_capacities = build_log_scale_strategy(0, 15), build_log_scale_strategy(-12, 12)
allocations = st.lists(build_log_scale_strategy(-8, 3), min_size=2, max_size=4)


def get_tolerance(prior):
    return 2e-10 * prior.sd


@given(
    components,
    option_counts,
    total_capacities,
    st.floats(-100, 100),
    build_log_scale_strategy(-3, 3),
)
def test_mixture_utility_is_affine_equivariant(columns, m, total_capacity, shift, scale):
    means, sds, weights = columns
    prior = bd.GaussianMixture(means, sds, weights)
    transformed_prior = bd.GaussianMixture(shift + scale * means, scale * sds, weights)
    expected = shift + scale * bd.expected_utility(prior, m, total_capacity)
    assert bd.expected_utility(transformed_prior, m, total_capacity) == pytest.approx(
        expected, abs=1e-8 * transformed_prior.sd
    )


@given(option_counts, total_capacities, st.floats(-100, 100), build_log_scale_strategy(-3, 3))
def test_scipy_prior_utility_is_affine_equivariant(m, total_capacity, shift, scale):
    expected = shift + scale * bd.expected_utility(stats.gamma(3), m, total_capacity)
    actual = bd.expected_utility(stats.gamma(a=3, loc=shift, scale=scale), m, total_capacity)
    assert actual == pytest.approx(expected, abs=1e-8 * scale)


@given(priors, allocations, st.randoms(use_true_random=False))
def test_allocation_utility_is_permutation_invariant(prior, capacities, random):
    permutation = random.sample(range(len(capacities)), len(capacities))
    allocation_pair = np.array([capacities, np.array(capacities)[permutation]])
    utilities, gradients = (
        bd.allocation_utility(prior, allocation_pair),
        bd.allocation_gradient(prior, allocation_pair),
    )
    assert utilities[0] == utilities[1]
    assert gradients[0][permutation].tolist() == gradients[1].tolist()


@given(priors, option_counts, total_capacities, total_capacities, st.booleans())
def test_utility_increases_with_capacity_from_prior_mean(
    prior, m, first_capacity, second_capacity, default
):
    lower_utility, upper_utility = bd.expected_utility(
        prior, m, sorted([first_capacity, second_capacity]), default=default
    )
    assert (
        prior.mean - get_tolerance(prior) <= lower_utility <= upper_utility + get_tolerance(prior)
    )


@given(
    st.lists(st.integers(-50, 50), min_size=2, max_size=30, unique=True),
    option_counts,
    total_capacities,
)
def test_utility_is_bounded_by_noise_free_maximum(values, m, total_capacity):
    prior, cdf = bd.Empirical(values), np.linspace(0, 1, len(values) + 1)
    noise_free_maximum = np.sort(values) @ np.diff(cdf**m)
    assert bd.expected_utility(prior, m, total_capacity) <= noise_free_maximum + get_tolerance(
        prior
    )
    assert bd.expected_utility(bd.Uniform(), m, total_capacity) <= m / (m + 1) + 1e-12
    assert bd.expected_utility(bd.Gaussian(), m, total_capacity) <= bd.expected_max(m)


@given(priors, build_log_scale_strategy(0, 2), total_capacities, allocations)
def test_default_option_never_decreases_utility(prior, m, total_capacity, capacities):
    for compute_utility, arguments in [
        (bd.expected_utility, (prior, m, total_capacity)),
        (bd.allocation_utility, (prior, capacities)),
    ]:
        assert compute_utility(*arguments, default=True) >= compute_utility(
            *arguments
        ) - 100 * get_tolerance(prior)


@given(priors, st.floats(-30, 30), build_log_scale_strategy(-3, 3), build_log_scale_strategy(0, 3))
def test_serial_and_parallel_sampling_are_equivalent(prior, sample_mean, time, option_count):
    # Each setting is a pair (time, noise_sd).
    serial_setting, parallel_setting = (time / option_count, 1), (time, option_count**0.5)
    expected = bd.capacity(prior, *parallel_setting)
    assert bd.capacity(prior, *serial_setting) == pytest.approx(expected, rel=1e-14)
    serial_mean, parallel_mean = (
        bd.posterior_mean(prior, sample_mean * duration, duration, noise_sd)
        for duration, noise_sd in (serial_setting, parallel_setting)
    )
    assert serial_mean == pytest.approx(parallel_mean, abs=1e-8)


@given(priors, total_capacities, st.booleans())
def test_optimal_breadth_matches_grid_maximum(prior, total_capacity, default):
    optimum = bd.optimal_breadth(prior, total_capacity, default=default, max_options=10**15)
    grid = np.r_[1:10, np.logspace(1, 15, 43), optimum.m * np.array([0.9, 0.99, 1, 1.01, 1.1])]
    utilities = bd.expected_utility(
        prior, grid.round().clip(1, 1e15), total_capacity, default=default
    )
    assert optimum.utility == pytest.approx(utilities.max(), abs=get_tolerance(prior), rel=1e-11)
