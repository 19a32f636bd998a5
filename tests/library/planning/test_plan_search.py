"""Test `plan_search` and the printed form of plans."""

import numpy as np
import pytest

import breadth_depth as bd


@pytest.mark.parametrize(
    ("prior", "noise_sd", "budget", "max_options", "default"),
    [
        (bd.Gaussian(), 4, 200, None, False),
        (bd.Gaussian(3, 0.4), 0.5, 100, 60, False),
        (bd.Gaussian(), 0.05, 30, None, False),
        (bd.Gaussian(), 1, 333, None, True),
        (bd.Gaussian(), 0.6, 500, None, False),
        (bd.Gaussian(), 30, 7, None, True),
        (bd.Gaussian(), 1, 1, None, False),
        (bd.Gaussian(), 1, 1000, 4, False),
        (bd.Uniform(), 0.3, 50, None, False),
        (bd.GaussianMixture([0, 1], [0, 2], [9, 1]), 1, 40, None, False),
    ],
)
def test_plan_search_matches_brute_force(prior, noise_sd, budget, max_options, default):
    def compute_gain(m):
        sample_sizes = np.full(m, budget // m) + (np.arange(m) < budget % m)
        capacities = bd.capacity(prior, sample_sizes, noise_sd)
        return bd.allocation_utility(prior, capacities, default=default) - prior.mean

    gains = np.array([compute_gain(m) for m in range(1, (max_options or budget) + 1)])
    plan = bd.plan_search(prior, noise_sd, budget, max_options=max_options, default=default)
    assert plan.m == gains.argmax() + 1
    assert plan.gain == pytest.approx(gains.max(), abs=1e-9)
    assert plan.each >= 1 and 0 <= plan.extra < plan.m
    assert plan.m * plan.each + plan.extra == budget
    near_optimal_m = np.flatnonzero(gains >= 0.99 * gains.max()) + 1
    assert plan.near_best == (near_optimal_m[0], near_optimal_m[-1])


def test_plan_search_approaches_optimal_breadth_at_large_budget():
    plan = bd.plan_search(bd.Gaussian(), noise_sd=1000, observations=10**13)
    assert plan.m == pytest.approx(bd.optimal_breadth(bd.Gaussian(), 1e7).m, rel=1e-4)


def test_plan_str_formats_sentences():
    plan = bd.Plan(1, 1200, 0, 1.2345e-7, (1, 1))
    assert repr(plan) == "Plan(m=1, each=1200, extra=0, gain=1.2345e-07, near_best=(1, 1))"
    assert str(plan) == (
        "Test 1 option, with 1,200 observations each. Expect to beat the average by 0.000000123."
    )
    assert "best number is from 12 to 19" in str(bd.plan_search(bd.Gaussian(), 4, 200, m=3))
    assert "best number is 4." in str(bd.plan_search(bd.Gaussian(), 4, 200, max_options=4, m=2))
    assert "then give the best 7 another 16." in str(bd.TwoRoundPlan(44, 2, 7, 16, 1.4))


@pytest.mark.parametrize(
    ("prior", "noise_sd", "budget", "constraints"),
    [
        (bd.Gaussian(), 4, 200, {"max_each": 6}),
        (bd.Gaussian(), 4, 200, {"max_each": 13}),
        (bd.Gaussian(), 9, 101, {"max_each": 7, "cost": 2, "keep": 3}),
        (bd.Uniform(), 2, 150, {"max_each": 1, "default": True}),
        (bd.Gaussian(), 4, 200, {"max_each": 6, "max_options": 20}),
        # The constrained and unconstrained optima are at different local maxima.
        (bd.GaussianMixture([0, 30], 1, [9999, 1]), 13.5, 400, {"max_each": 15}),
    ],
)
def test_plan_with_max_each_is_feasible_and_optimal(prior, noise_sd, budget, constraints):
    plan = bd.plan_search(prior, noise_sd, budget, **constraints)
    cost, keep = constraints.get("cost", 0), constraints.get("keep", 1)
    assert plan.each + (plan.extra > 0) <= constraints["max_each"]
    spent_budget = plan.m * (plan.each + cost) + plan.extra
    assert spent_budget == budget or (
        spent_budget < budget and plan.each == constraints["max_each"]
    )

    # A plan with unspent budget equals the unconstrained plan for the budget that it spends.
    other_constraints = {name: value for name, value in constraints.items() if name != "max_each"}
    max_m = min(budget // (cost + 1), constraints.get("max_options", budget))
    gains = [
        bd.plan_search(
            prior,
            noise_sd,
            min(budget, m * (constraints["max_each"] + cost)),
            m=m,
            **other_constraints,
        ).gain
        for m in np.unique([plan.m, *np.geomspace(keep + 1, max_m, 20).round()])
    ]
    assert plan.gain == pytest.approx(max(gains), rel=1e-9)


def test_non_binding_max_each_preserves_plan():
    assert bd.plan_search(bd.Gaussian(), 4, 200, max_each=50) == bd.plan_search(
        bd.Gaussian(), 4, 200
    )
    with pytest.raises(ValueError, match="max_each must be from 1"):
        bd.plan_search(bd.Gaussian(), 4, 200, max_each=0)
