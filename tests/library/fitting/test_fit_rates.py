"""Test `fit_rates` on ungrouped counts."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import breadth_depth as bd
from helpers.examples import collect_warnings


def simulate_counts(mean, sd, row_count, typical_trials, seed):
    rng = np.random.default_rng(seed)
    trials = rng.integers(typical_trials // 2, 2 * typical_trials, row_count)
    return rng.binomial(trials, bd.rate_prior(mean, sd).rvs(row_count, random_state=rng)), trials


@pytest.mark.parametrize(
    ("mean", "sd", "trials"),
    [(0.05, 0.002, 20_000), (0.7, 0.15, 20), (0.005, 0.006, 200), (0.4, 0.4, 6)],
)
def test_fit_rates_recovers_prior_without_warnings(mean, sd, trials):
    with warnings.catch_warnings(action="error"):
        fits = [bd.fit_rates(*simulate_counts(mean, sd, 300, trials, seed)) for seed in range(8)]
    moment_ratios = np.array([[fit.mean() / mean, fit.std() / sd] for fit in fits])
    assert moment_ratios.mean(axis=0) == pytest.approx([1, 1], abs=0.06)
    assert (moment_ratios.std(axis=0) < 0.16).all()


def test_fit_rates_maximizes_likelihood_and_aligns_by_label():
    successes, trials = simulate_counts(0.1, 0.15, 60, 8, 0)
    successes, trials = np.append(successes, [5, 0]), np.append(trials, [5, 0])

    def compute_loss(log_shapes):
        return -stats.betabinom.logpmf(successes, trials, *np.exp(log_shapes)).sum()

    solution = optimize.minimize(
        compute_loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-9}
    )
    row_labels = [f"row {row}" for row in range(successes.size)]
    fit = bd.fit_rates(pd.Series(successes, row_labels), pd.Series(trials, row_labels)[::-1])
    assert fit.args == pytest.approx(np.exp(solution.x), rel=1e-5)


@pytest.mark.parametrize(
    ("row_count", "mean_successes"), [(300, 0.02), (300, 0.5), (20, 0.3), (10, 30)]
)
def test_fit_rates_limits_false_positives_for_identical_options(row_count, mean_successes):
    datasets = np.random.default_rng(0).binomial(100, mean_successes / 100, (50, row_count))
    assert sum(not collect_warnings(bd.fit_rates, successes, 100) for successes in datasets) <= 4


def test_fit_rates_warns_when_variance_depends_on_single_success():
    assert "very uncertain" in collect_warnings(bd.fit_rates, [0] * 50 + [1], [100] * 50 + [1])


def test_fit_rates_accepts_counts_with_rounding_error():
    assert bd.fit_rates(np.array([0.07, 0.29, 0.57]) * 100, 100).mean() > 0.25


def test_fit_rates_detects_variance_despite_dominant_row():
    assert bd.fit_rates([500_000, 65, 37, 67, 35, 52], [10**6] + [100] * 5).std() > 0.08


def test_fit_rates_warns_when_significance_depends_on_one_row():
    assert "only with row 5" in collect_warnings(bd.fit_rates, [100] * 5 + [170], 10_000)


@pytest.mark.parametrize("mean", [0.001, 0.05, 0.5, 0.9])
def test_rate_prior_raises_only_when_mass_concentrates_at_endpoints(mean):
    for sd in (mean * (1 - mean)) ** 0.5 * np.geomspace(0.01, 0.99, 20):
        try:
            prior, is_rejected = bd.rate_prior(mean, sd), False
        except ValueError as error:
            shapes = re.search(r"stats.beta\((.+?), (.+?)\)", str(error)).groups()
            prior, is_rejected = stats.beta(*map(float, shapes)), True
        assert (prior.mean(), prior.std()) == pytest.approx((mean, sd), rel=1e-5)
        endpoint_mass = prior.cdf(mean / 10) + prior.sf(1 - (1 - mean) / 10)
        assert endpoint_mass > 0.5 if is_rejected else endpoint_mass < 0.62


def test_rate_prior_rejects_sd_in_percentage_points():
    with pytest.raises(ValueError, match=r"stats.beta\(0.009375, 0.178125\).* give 0.002$"):
        bd.rate_prior(0.05, 0.2)


def test_fit_rates_detects_variance_among_four_rows():
    rng = np.random.default_rng(0)
    datasets = rng.binomial(3000, rng.beta(12, 700, (25, 4)))
    significant_datasets = [
        s for s in datasets if stats.chi2_contingency([s, 3000 - s]).pvalue < 1e-3
    ]
    assert len(significant_datasets) >= 5
    for successes in significant_datasets:
        messages = collect_warnings(bd.fit_rates, successes, 3000)
        assert messages != "rejected" and "not significantly above" not in messages
