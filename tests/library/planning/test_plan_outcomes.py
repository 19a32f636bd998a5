"""Test `plan.simulate` and `plan.find_budget`."""

import re

import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from breadth_depth.planning.outcomes import simulation
from helpers.examples import EXAMPLE_PRIORS
from helpers.search_problems import build_beta_mixture

MIXTURE = build_beta_mixture([0.9, 0.1], a=[50, 8], b=[950, 90])
LARGE_PROBLEMS = [
    (bd.plan_search, (EXAMPLE_PRIORS["skewed"], 30, 5000)),
    (bd.plan_two_rounds, (bd.Uniform(), 3, 5000)),
    (bd.plan_rates, (MIXTURE, 50_000)),
    (bd.plan_two_round_rates, (MIXTURE, 50_000)),
]


@pytest.mark.parametrize(
    "keywords",
    [
        {"max_options": 70},
        {
            "keep": 4,
            "max_options": 9,
            "max_each": 700,
            "cost": 9,
            "default": True,
            "lower_is_better": True,
        },
    ],
    ids=str,
)
@pytest.mark.parametrize(("planner", "arguments"), LARGE_PROBLEMS)
def test_plan_gain_matches_simulation_at_large_budget(planner, arguments, keywords, monkeypatch):
    plan = planner(*arguments, **keywords)
    monkeypatch.setattr(simulation, "_summarise_outcomes", lambda gains, _, scale: scale * gains)
    gains = plan.simulate(rng=0, trials=1_500_000 // plan.m)
    assert stats.sem(gains) < 0.005 * plan.gain
    assert plan.gain == pytest.approx(gains.mean(), abs=4 * stats.sem(gains))


def test_simulate_matches_closed_forms_for_two_options():
    result = bd.plan_search(bd.Gaussian(7, 2), 2, 2, m=2).simulate(rng=0)
    # An effect and its observation have the correlation 1/√2, so the selected effect is
    # skew-normal with δ = 1/2, and the differences agree in sign with the probability 3/4.
    realised_gain = stats.skewnorm(3**-0.5, scale=2)
    assert result.correct_selection_probability == pytest.approx(0.75, abs=0.005)
    assert result.loss_probability == pytest.approx(realised_gain.cdf(0), abs=0.005)
    levels = np.array(list(result.gain_quantiles))
    expected = realised_gain.ppf(levels)
    assert list(result.gain_quantiles.values()) == pytest.approx(expected, abs=0.04)
    expected_errors = np.sqrt(levels * (1 - levels) / 100_000) / realised_gain.pdf(expected)
    printed_errors = list(map(float, re.findall(r"± ([\d.]+)", str(result))))
    assert printed_errors == pytest.approx([0.001, 0.001, *expected_errors], rel=0.35)


def test_simulate_counts_default_as_candidate_without_loss():
    result = bd.plan_rates(stats.beta(1, 1), 1, default=True).simulate(rng=0)
    # The option is selected after a success, when its rate is below 1/2 with the probability 1/4.
    assert result.loss_probability == pytest.approx(1 / 8, abs=0.004)
    assert result.correct_selection_probability == pytest.approx(3 / 4, abs=0.005)
    assert result.gain_quantiles[0.5] == 0


def test_simulate_counts_tied_best_options_as_correct():
    result = bd.plan_search(bd.Empirical([0, 1, 2]), 1e-3, 2, m=2).simulate(rng=0)
    assert result.correct_selection_probability == 1
    assert result.loss_probability == pytest.approx(1 / 9, abs=0.004)


def test_simulate_rejects_sizes_above_limits():
    with pytest.raises(ValueError, match="m must be at most 1,000,000"):
        bd.plan_search(bd.Gaussian(), 1, 10**9).simulate()
    with pytest.raises(ValueError, match="trials must be from 100 to 100,000 for m = 10,000"):
        bd.plan_search(bd.Gaussian(), 1, 10**5, m=10**4).simulate(trials=10**6)


@pytest.mark.parametrize("factor", [0.6, 1.3])
@pytest.mark.parametrize(
    ("planner", "model", "keywords"),
    [
        (bd.plan_search, (bd.Gaussian(sd=3), 9), {"cost": 2}),
        (bd.plan_search, (bd.Gaussian(), 4), {"m": 4}),
        (bd.plan_rates, (stats.beta(20, 50),), {"keep": 2, "lower_is_better": True}),
        (bd.plan_two_rounds, (bd.Gaussian(), 4), {"max_options": 5}),
        (bd.plan_two_round_rates, (stats.beta(20, 50),), {"max_each": 9, "default": True}),
    ],
)
def test_find_budget_returns_smallest_sufficient_budget(planner, model, keywords, factor):
    plan = planner(*model, 24, **keywords)
    gain = factor * plan.gain
    budget = plan.find_budget(gain=gain)
    assert planner(*model, budget, **keywords).gain >= gain
    assert planner(*model, budget - 1, **keywords).gain < gain


def test_find_budget_matches_closed_form_and_lower_limit():
    plan = bd.plan_search(bd.Gaussian(), 100, 50, max_options=2, cost=3)
    # Two options with the capacity c each gain √(c / (1 + c) / π), and c = 1 takes 10,000.
    assert plan.find_budget(gain=(2 * np.pi) ** -0.5 - 1e-9) == 20_006
    assert plan.find_budget(gain=1e-9) == 8
    assert bd.plan_rates(stats.beta(1, 1), 50, default=True).find_budget(gain=1e-9) == 1


@pytest.mark.parametrize(
    ("planner", "model", "keywords", "limit"),
    [
        (bd.plan_search, (bd.Gaussian(sd=2), 1), {"max_options": 2}, 2 / np.pi**0.5),
        (
            bd.plan_two_rounds,
            (bd.Gaussian(), 2),
            {"max_options": 3, "max_each": 4},
            1.5 / (2 * np.pi) ** 0.5,
        ),
        (bd.plan_rates, (stats.beta(1, 1),), {"max_options": 9, "keep": 2}, 0.35),
        (bd.plan_rates, (stats.beta(1, 1),), {"max_options": 1, "default": True}, 1 / 8),
        (bd.plan_rates, (stats.beta(1, 3),), {"lower_is_better": True}, 1 / 4),
        (bd.plan_two_round_rates, (stats.beta(1, 1),), {"max_each": 2}, 1 / 4),
    ],
)
def test_find_budget_error_gives_limit(planner, model, keywords, limit):
    plan = planner(*model, 10, **keywords)
    with pytest.raises(ValueError, match=f"gain must be at most {limit:.6g}, the limit"):
        plan.find_budget(gain=1.001 * limit)
    assert plan.find_budget(gain=0.98 * limit) > 1


def test_find_budget_error_gives_gain_at_largest_budget():
    prior = bd.rate_prior(0.5, 1e-6)
    limit = bd.plan_rates(prior, 10**8).gain
    with pytest.raises(ValueError, match=f"{limit:.6g}, the limit at .* 100,000,000 trials"):
        bd.plan_rates(prior, 10**7).find_budget(gain=1e-6)
    with pytest.raises(ValueError, match="gain must be positive, got 0"):
        bd.plan_rates(prior, 10).find_budget(gain=0)


def test_find_budget_rejects_overestimated_normal_gain():
    plan = bd.plan_search(bd.rate_prior(0.005, 0.007), 0.0705, 10**5, max_options=30)
    with pytest.raises(bd.AccuracyError, match="use plan_rates"):
        plan.find_budget(gain=0.3 * plan.gain)
