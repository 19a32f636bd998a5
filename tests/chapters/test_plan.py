"""Test the chapter `plan` with settings other than its own."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import breadth_depth as bd
from helpers.chapter_edits import (
    parse_numbers,
    run_with_file,
    run_with_settings,
)
from helpers.gain_bounds import compute_oracle_gain

pytestmark = [pytest.mark.slow, pytest.mark.chapter("plan")]


@pytest.mark.parametrize(
    ("base_rate", "effect_sd", "budget"),
    [(0.03, 0.005, 10_000), (0.7, 0.15, 100_000), (0.9, 0.05, 30_000), (0.05, 0.01, 2_000_000)],
)
def test_predicted_gain_matches_simulation(chapter_run, base_rate, effect_sd, budget):
    tracemalloc.start()
    output = run_with_settings(chapter_run, base_rate=base_rate, effect_sd=effect_sd, budget=budget)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 300e6  # Binder guarantees 1 GB, which includes the Jupyter server.
    m, sample_size, predicted_gain = parse_numbers(
        r"(?s)Test # options, with # trials.*?average\sby\s#", output
    )
    rng = np.random.default_rng(0)
    rates = bd.rate_prior(base_rate, effect_sd).rvs((2000, int(m)), random_state=rng)
    lifts = rates[np.arange(2000), rng.binomial(int(sample_size), rates).argmax(axis=1)] - base_rate
    assert predicted_gain == pytest.approx(
        lifts.mean(), abs=4 * stats.sem(lifts) + 0.005 * predicted_gain
    )
    # The chapter prints two significant digits, so the prediction is compared before rounding.
    simulated_gain = chapter_run.scope["lifts"].mean()
    printed_gain, standard_error = parse_numbers(r"# points \(standard error #", output)
    assert printed_gain == float(f"{simulated_gain:.2g}")
    assert simulated_gain == pytest.approx(
        100 * predicted_gain, abs=4 * standard_error + 0.5 * predicted_gain
    )
    assert chapter_run.scope["grouped_prior"].std() == pytest.approx(effect_sd, rel=0.12)
    # Only the gain under shifted_prior is printed on a line that begins with "expect".
    gain_matches = re.findall(r"(\nexpect )?([\d.]+) points", output)
    assert any(shifted_prefix for shifted_prefix, _ in gain_matches)
    for shifted_prefix, gain_points in gain_matches:
        assert base_rate * (0.6 if shifted_prefix else 1) + float(gain_points) / 100 < 1


def test_csv_input_yields_accurate_fit_and_plan(chapter_run, tmp_path):
    rng = np.random.default_rng(0)
    line_indices, site_indices = np.indices((300, 4)).reshape(2, -1)
    results = rng.normal(rng.normal(900, 30, 300)[line_indices] + 100 * site_indices, 20)
    plots = pd.DataFrame({"site": np.array([*"wxy", "NA"])[site_indices], "yield": results})
    # The labels "1.1" and "1.10" must be read as different lines.
    plots["line"] = [f"1.{line_index}" for line_index in line_indices]
    plots.to_csv(tmp_path / "trial.csv", index=False)
    output = run_with_file(chapter_run, tmp_path / "trial.csv")
    assert parse_numbers("of # options in # blocks", output) == [300, 4]
    assert parse_numbers(r"a standard deviation of # \(95", output) == [pytest.approx(30, rel=0.1)]
    expected_gain = bd.plan_search(bd.Gaussian(sd=30), 20, 100, max_each=5).gain
    assert parse_numbers("beat the average by #", output) == [
        pytest.approx(expected_gain, rel=0.15)
    ]


def test_missing_column_error_lists_expected_and_actual_columns(chapter_run, tmp_path):
    (tmp_path / "trial.csv").write_text("line,site,mass\na,x,1\n")
    with pytest.raises(ValueError, match=r"must have the columns \['yield'\], got .*'mass'"):
        run_with_file(chapter_run, tmp_path / "trial.csv")


def test_two_round_gain_matches_simulation_for_rare_events(chapter_run):
    run_with_settings(chapter_run, base_rate=0.005, effect_sd=0.007, budget=20_000)
    prior, plan = chapter_run.scope["design_prior"], chapter_run.scope["two_round_plan"]
    rng = np.random.default_rng(0)
    rates = prior.rvs((1000, plan.m), random_state=rng)
    # The uniform jitter breaks ties at random.
    scores = rng.binomial(plan.each, rates) + rng.random(rates.shape)
    finalist_indices = np.argsort(-scores)[:, : plan.finalists]
    finalist_rates = np.take_along_axis(rates, finalist_indices, axis=1)
    total_scores = np.take_along_axis(scores, finalist_indices, axis=1)
    total_scores += rng.binomial(plan.more, finalist_rates)
    gains = finalist_rates[np.arange(len(rates)), total_scores.argmax(axis=1)] - prior.mean()
    assert plan.gain == pytest.approx(gains.mean(), abs=4 * stats.sem(gains))


def test_simulated_gain_does_not_exceed_oracle_gain(chapter_run):
    chapter_run.restore_state(-1)
    scope = chapter_run.scope
    rates = scope["design_prior"].ppf((np.arange(10_000) + 0.5) / 10_000)
    gains = scope["lifts"] / 100
    assert gains.mean() < compute_oracle_gain(rates, scope["plan"].m) + 4 * stats.sem(gains)
