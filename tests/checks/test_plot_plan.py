"""Test `plot_plan`."""

import pytest
from matplotlib.figure import Figure
from scipy import stats

import breadth_depth as bd
from breadth_depth.plotting import plot_plan


@pytest.mark.parametrize(
    ("planner", "model"),
    [
        (bd.plan_search, (bd.Gaussian(), 3)),
        (bd.plan_rates, (stats.beta(4, 9),)),
        (bd.plan_two_rounds, (bd.Gaussian(), 3)),
        (bd.plan_two_round_rates, (stats.beta(4, 9),)),
    ],
)
def test_plot_plan_draws_planner_gains(planner, model):
    plan = planner(*model, 24, cost=1)
    axes = tuple(Figure().subplots(1, 2))
    assert plot_plan(plan, axes) == axes
    option_counts, gains = axes[0].lines[0].get_data()
    assert (option_counts[gains.argmax()], gains.max()) == (plan.m, pytest.approx(plan.gain))
    (band,) = axes[0].patches
    is_in_band = (option_counts > band.get_bbox().x0) & (option_counts < band.get_bbox().x1)
    assert is_in_band.tolist() == (gains >= 0.99 * plan.gain).tolist()
    budgets, gains = axes[1].lines[0].get_data()
    assert (budgets[0], budgets[-1]) == (6, 96)
    assert gains[0] == pytest.approx(planner(*model, 6, cost=1).gain)
    assert axes[1].lines[1].get_xydata().tolist() == [[24, plan.gain]]


def test_plot_plan_rejects_invalid_arguments():
    with pytest.raises(TypeError, match="axes must be a pair of Axes"):
        plot_plan(bd.plan_search(bd.Gaussian(), 1, 9), Figure().subplots())
    with pytest.raises(TypeError, match="plan must be a Plan or a TwoRoundPlan, got Breadth"):
        plot_plan(bd.optimal_breadth(bd.Gaussian(), 1))
