"""Test `two_round_utility` and `plan_two_rounds`."""

import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from helpers.examples import EXAMPLE_PRIORS


@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_two_round_utility_matches_simulation(prior_name):
    prior = EXAMPLE_PRIORS[prior_name]
    rng = np.random.default_rng(0)
    m, k = 9, 3
    c1, c2 = 0.4, 2
    drifts = prior.draw_samples(rng, (100_000, m))
    evidence = rng.normal(c1 * drifts, c1**0.5)
    is_finalist = evidence >= np.sort(evidence, axis=1)[:, [-k]]
    evidence += rng.normal(c2 * drifts, c2**0.5)
    selected_index = np.where(is_finalist, evidence, -np.inf).argmax(axis=1)
    selected_drifts = drifts[np.arange(len(drifts)), selected_index]
    gain = (bd.two_round_utility(prior, m, k, c1, c2) - prior.mean) / prior.sd
    assert gain == pytest.approx(selected_drifts.mean(), abs=4 * stats.sem(selected_drifts))


@pytest.mark.parametrize(("m", "k", "c"), [(3, 2, 1e-9), (40, 39, 30), (10**6, 500, 0.5)])
@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_two_round_utility_approaches_one_round_limits(prior_name, m, k, c):
    prior = EXAMPLE_PRIORS[prior_name]
    actual = bd.two_round_utility(prior, m, k, [c, c, 1e-20 * c, 0], [1e-11 * c, 0, c, c])
    expected = bd.expected_utility(prior, [m, m, k, k], c * np.array([m, m, k, k]))
    assert actual == pytest.approx(expected, abs=1e-8 * prior.sd * min(1, 1e3 * c**0.5))


def test_degenerate_finalist_counts_reduce_to_one_round():
    actual = bd.two_round_utility(bd.Uniform(), 6, [1, 6], 1, 2)
    assert actual == pytest.approx(bd.expected_utility(bd.Uniform(), 6, [6, 18]))
    assert bd.two_round_utility(bd.Uniform(), 6, 3, 0, 0) == 0.5


@pytest.mark.parametrize(
    "plan_parameters", [(10**6, 2, 1e-6, 1e3), (10**6, 999_999, 1, 1), (9, 3, 1e10, 1e9)]
)
def test_native_and_scipy_priors_match_at_extreme_parameters(plan_parameters):
    for native_prior, scipy_prior in [
        (bd.Gaussian(), stats.norm()),
        (bd.Uniform(), stats.uniform()),
    ]:
        expected = bd.two_round_utility(scipy_prior, *plan_parameters)
        assert bd.two_round_utility(native_prior, *plan_parameters) == pytest.approx(
            expected, abs=1e-8
        )


@pytest.mark.parametrize(
    ("prior_name", "noise", "budget", "cost", "max_options"),
    [
        ("gaussian", 3, 4, 0, 99),
        ("gaussian", 3, 9, 0, 99),
        ("gaussian", 0.3, 17, 0, 99),
        ("gaussian", 2, 41, 0, 5),
        ("bimodal", 18, 28, 4, 99),
        ("uniform", 1, 35, 1, 99),
        ("spike and slab", 2, 23, 0, 99),
        ("skewed", 4, 22, 2, 99),
    ],
)
def test_plan_two_rounds_matches_brute_force(prior_name, noise, budget, cost, max_options):
    prior, unit_capacity = EXAMPLE_PRIORS[prior_name], noise**-2
    m, k, first_sample_size, second_sample_size = np.transpose(
        [
            (m, k, sample_size, (budget - m * (sample_size + cost)) // k)
            for m in range(1, min(budget, max_options) + 1)
            for sample_size in range(1, budget // m - cost + 1)
            for k in range(1, m + 1)
        ]
    )
    utilities = bd.two_round_utility(
        prior, m, k, unit_capacity * first_sample_size, unit_capacity * second_sample_size
    )
    one_round_plan = bd.plan_search(
        prior, noise * prior.sd, budget, cost=cost, max_options=max_options
    )
    max_gain = max(utilities.max() - prior.mean, one_round_plan.gain)
    plan = bd.plan_two_rounds(prior, noise * prior.sd, budget, cost=cost, max_options=max_options)
    assert plan.gain == pytest.approx(max_gain, rel=1e-3)
    assert plan.m * (plan.each + cost) + plan.finalists * plan.more <= budget
    if plan.extra:
        assert plan.gain == one_round_plan.gain
        return
    recomputed_utility = bd.two_round_utility(
        prior, plan.m, plan.finalists, unit_capacity * plan.each, unit_capacity * plan.more
    )
    assert plan.gain == pytest.approx(recomputed_utility - prior.mean, abs=1e-9)


@pytest.mark.parametrize("lower_is_better", [False, True])
@pytest.mark.parametrize("prior_name", ["gaussian", "three values", "skewed"])
def test_second_round_increases_gain(prior_name, lower_is_better):
    arguments = EXAMPLE_PRIORS[prior_name], 4 * EXAMPLE_PRIORS[prior_name].sd, 300
    two_round_plan = bd.plan_two_rounds(*arguments, cost=2, lower_is_better=lower_is_better)
    one_round_plan = bd.plan_search(*arguments, cost=2, lower_is_better=lower_is_better)
    assert 1.02 < two_round_plan.gain / one_round_plan.gain < 1.5


@pytest.mark.parametrize(
    ("prior", "budget", "max_options", "m"),
    [(bd.Gaussian(), 100, 2, 2), (bd.Gaussian(), 1, 9, 1), (bd.Empirical([0, 1]), 10**5, 10, 10)],
)
def test_plan_two_rounds_omits_second_round_without_improvement(prior, budget, max_options, m):
    plan = bd.plan_two_rounds(prior, 1, budget, max_options=max_options)
    assert (plan.m, plan.each, plan.finalists, plan.more) == (m, budget // m, 1, 0)
    assert plan.gain == pytest.approx(
        bd.plan_search(prior, 1, budget, max_options=max_options).gain
    )


def test_plan_two_rounds_gains_at_least_one_round():
    for budget in range(2, 14):
        for max_options in (2, 3):
            arguments = bd.Gaussian(), 30, budget
            plan = bd.plan_two_rounds(*arguments, max_options=max_options)
            assert plan.gain >= bd.plan_search(*arguments, max_options=max_options).gain
    plan = bd.plan_two_rounds(bd.Gaussian(), 3, 3, max_options=2)
    # The two posterior means have the variances 1/10 and 2/11.
    expected_gain = ((1 / 10 + 2 / 11) / (2 * np.pi)) ** 0.5
    assert plan == bd.TwoRoundPlan(2, 1, 1, 0, pytest.approx(expected_gain), extra=1)


def test_breeding_plan_respects_site_limit():
    prior, noise_sd = bd.Gaussian(sd=0.572), 0.851
    constraints = {"max_options": 55, "keep": 5, "max_each": 9}
    plan = bd.plan_two_rounds(prior, noise_sd, 300, **constraints)
    assert (plan.m, plan.each, plan.finalists, plan.more) == (55, 3, 22, 6)
    assert plan.gain == pytest.approx(0.895, abs=5e-4)
    assert bd.plan_search(prior, noise_sd, 300, **constraints).gain == pytest.approx(
        0.844, abs=5e-4
    )


@pytest.mark.parametrize(("m", "k", "keep"), [(9, 4, 3), (3000, 1001, 1000), (10**5, 900, 40)])
def test_two_round_utility_with_keep_approaches_one_round_limits(m, k, keep):
    prior = bd.Uniform()
    actual = bd.two_round_utility(prior, m, k, [2, 1e-20], [1e-11, 2], keep=keep)
    expected = bd.expected_utility(prior, [m, k], [2 * m, 2 * k], keep=keep)
    assert actual == pytest.approx(expected, abs=1e-8)
