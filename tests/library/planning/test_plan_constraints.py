"""Test `keep`, `cost` and `lower_is_better`, separately and in combination."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from helpers.examples import EXAMPLE_PRIORS


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("keep", [2, 7])
@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_top_k_optimum_matches_brute_force(prior_name, keep, default):
    prior, capacities, m = EXAMPLE_PRIORS[prior_name], [0.01, 4], np.arange(keep, 71)
    utilities = bd.expected_utility(prior, m[:, None], capacities, keep=keep, default=default)
    optimum = bd.optimal_breadth(prior, capacities, keep=keep, default=default, max_options=70)
    assert optimum.m.tolist() == m[utilities.argmax(axis=0)].tolist()


@pytest.mark.parametrize(
    ("m", "keep"), [(1001, 1000), (5000, 1000), (1e6, 2), (1e9, 3), (1e15, 1000)]
)
def test_top_k_gaussian_utility_matches_mpmath_at_extreme_sizes(m, keep):
    def evaluate_integrand(z):
        """Return the density of the selection threshold z, times the conditional mean above z."""
        survival = mp.ncdf(-z)
        log_density = keep * mp.log(survival) + (m - keep - 1) * mp.log1p(-survival) - log_beta
        return mp.exp(log_density) * mp.npdf(z) ** 2 / survival

    with mp.workdps(45):
        m = mp.mpf(m)
        log_beta = mp.loggamma(keep + 1) + mp.loggamma(m - keep) - mp.loggamma(m + 1)
        threshold_location = stats.norm.isf(keep / float(m))
        offsets = np.array([-6, -3, -1, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 1, 3])
        expected = float(
            mp.quad(evaluate_integrand, threshold_location + offsets, method="gauss-legendre")
            / mp.sqrt(1 + m / 1e12)
        )
    actual = bd.expected_utility(bd.Gaussian(), float(m), 1e12, keep=keep)
    assert actual == pytest.approx(expected, abs=1e-10)


def test_selecting_all_options_gives_zero_gain_without_default():
    assert bd.expected_utility(bd.Uniform(), 4, 10, keep=4) == 0.5
    single_option_utility = bd.expected_utility(bd.Uniform(), 1, 2.5, default=True)
    assert bd.expected_utility(bd.Uniform(), 4, 10, keep=4, default=True) == pytest.approx(
        single_option_utility
    )
    assert bd.optimal_breadth(bd.Uniform(), 0, keep=4) == bd.Breadth(4, 0.5)
    assert bd.optimal_breadth(bd.Uniform(), 9, keep=4, max_options=4) == bd.Breadth(4, 0.5)
    assert bd.plan_search(bd.Uniform(), 1, 9, keep=4, cost=1) == bd.Plan(4, 1, 1, 0, (4, 4))


@pytest.mark.parametrize(
    "constraints",
    [
        {"cost": 3},
        {"cost": 20, "default": True},
        {"keep": 3, "cost": 1, "lower_is_better": True},
        {"keep": 2, "default": True, "max_options": 9},
    ],
    ids=str,
)
@pytest.mark.parametrize("prior_name", ["gaussian", "uniform", "spike and slab", "three values"])
def test_constrained_plan_matches_brute_force(prior_name, constraints):
    prior, budget, cost = EXAMPLE_PRIORS[prior_name], 67, constraints.get("cost", 0)
    option_counts = np.arange(
        constraints.get("keep", 1), constraints.get("max_options", budget // (cost + 1)) + 1
    )
    plans = [bd.plan_search(prior, 2 * prior.sd, budget, m=m, **constraints) for m in option_counts]
    gains = np.array([plan.gain for plan in plans])
    assert all(plan.m * (plan.each + cost) + plan.extra == budget for plan in plans)
    optimum = bd.plan_search(prior, 2 * prior.sd, budget, **constraints)
    assert optimum == plans[gains.argmax()]
    assert optimum.near_best == tuple(option_counts[gains >= 0.99 * gains.max()][[0, -1]])


@pytest.mark.parametrize("lower_is_better", [False, True])
@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_plan_gain_with_combined_constraints_matches_simulation(prior_name, lower_is_better):
    prior = EXAMPLE_PRIORS[prior_name]
    rng = np.random.default_rng(0)
    sign = -1 if lower_is_better else 1
    noise_sd, keep = 1.5 * prior.sd, 3
    plan = bd.plan_search(
        prior, noise_sd, 30, m=8, cost=2, keep=keep, default=True, lower_is_better=lower_is_better
    )
    assert (plan.each, plan.extra) == (1, 6)
    effects = prior.sd * prior.draw_samples(rng, (40_000, plan.m))
    posterior_means = np.empty_like(effects)
    for option_index, sample_size in enumerate(plan.each + (np.arange(plan.m) < plan.extra)):
        sample_means = effects[:, option_index] + noise_sd / sample_size**0.5 * rng.standard_normal(
            len(effects)
        )
        grid = np.quantile(sample_means, np.linspace(0.001, 0.999, 40))
        grid_posterior_means = bd.posterior_mean(
            prior, sample_size * (grid + prior.mean), sample_size, noise_sd
        )
        posterior_means[:, option_index] = sign * np.interp(
            sample_means, grid, grid_posterior_means - prior.mean
        )
    selected_indices = (
        np.arange(len(effects))[:, None],
        np.argsort(-posterior_means, axis=1)[:, :keep],
    )
    gains = (sign * effects[selected_indices] * (posterior_means[selected_indices] > 0)).mean(
        axis=1
    )
    assert plan.gain == pytest.approx(gains.mean(), abs=4 * stats.sem(gains))


@pytest.mark.parametrize(
    ("prior", "negated_prior"),
    [
        (stats.gumbel_l(3, 2), stats.gumbel_r(-3, 2)),
        (stats.weibull_max(1), stats.expon()),
        (stats.poisson(2), bd.Empirical(-np.arange(60), stats.poisson(2).pmf(np.arange(60)))),
        (bd.GaussianMixture([0, -4], [1, 2], [9, 1]), bd.GaussianMixture([0, 4], [1, 2], [9, 1])),
    ],
)
def test_lower_is_better_matches_negated_prior(prior, negated_prior):
    minimising_plan = bd.plan_search(prior, 2, 10**13 // 400, m=10**9, lower_is_better=True)
    assert minimising_plan.gain == pytest.approx(
        bd.plan_search(negated_prior, 2, 10**13 // 400, m=10**9).gain
    )
