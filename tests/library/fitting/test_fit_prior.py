"""Test `fit_prior` on ungrouped results."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import breadth_depth as bd
from breadth_depth.priors import as_prior

TRUE_PRIORS = {
    "normal": bd.Gaussian(3, 2),
    "skewed": as_prior(stats.gamma(2)),
    "mixture": bd.GaussianMixture([0, 4], [1, 2], [9, 1]),
    "heavy-tailed": as_prior(stats.laplace()),
}


def simulate_results(prior, row_count, seed):
    rng = np.random.default_rng(seed)
    standard_errors = prior.sd * rng.uniform(0.4, 1.2, row_count)
    effects = prior.mean + prior.sd * prior.draw_samples(rng, (row_count,))
    return effects + rng.normal(0, standard_errors), standard_errors


def test_gaussian_fit_maximizes_likelihood():
    results, standard_errors = simulate_results(TRUE_PRIORS["skewed"], 200, 0)

    def compute_loss(parameters):
        mean, sd = parameters
        return -stats.norm.logpdf(results, mean, np.hypot(sd, standard_errors)).sum()

    solution = optimize.minimize(
        compute_loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-9}
    )
    fit = bd.fit_prior(results, standard_errors, shape="gaussian")
    assert [fit.mean, fit.sd] == pytest.approx(np.abs(solution.x), rel=1e-6)


@pytest.mark.parametrize("prior_name", TRUE_PRIORS)
def test_predicted_gain_is_calibrated_across_seeds(prior_name):
    true_prior = TRUE_PRIORS[prior_name]
    optimal_gain = bd.plan_search(true_prior, 5 * true_prior.sd, 750).gain
    calibration_ratios, efficiencies = [], []
    for seed in range(20):
        fit = bd.fit_prior(*simulate_results(true_prior, 1000, seed))
        plan = bd.plan_search(fit, 5 * true_prior.sd, 750)
        realized_gain = bd.expected_utility(true_prior, plan.m, 30) - true_prior.mean
        calibration_ratios.append(plan.gain / realized_gain)
        efficiencies.append(realized_gain / optimal_gain)
    assert np.mean(calibration_ratios) == pytest.approx(1, abs=0.07)
    assert np.std(calibration_ratios) < 0.12
    assert np.mean(efficiencies) > 0.98


@pytest.mark.parametrize("prior_name", TRUE_PRIORS)
def test_fit_prior_recovers_prior_from_large_sample(prior_name):
    true_prior = TRUE_PRIORS[prior_name]
    fit = bd.fit_prior(*simulate_results(true_prior, 100_000, 0))
    true_moments = [true_prior.mean, true_prior.sd]
    assert [fit.mean, fit.sd] == pytest.approx(true_moments, abs=0.015 * true_prior.sd)
    actual, expected = (
        bd.expected_utility(prior, [2, 10, 100], 1e9) for prior in (fit, true_prior)
    )
    assert actual == pytest.approx(expected, abs=0.06 * true_prior.sd)


@pytest.mark.parametrize("seed", range(10))
def test_smooth_fit_approximates_gaussian_for_small_sample(seed):
    results, standard_errors = simulate_results(TRUE_PRIORS["normal"], 15, seed)
    smooth_gain, gaussian_gain = (
        bd.plan_search(bd.fit_prior(results, standard_errors / 2, shape=shape), 5, 200).gain
        for shape in ("smooth", "gaussian")
    )
    assert smooth_gain == pytest.approx(gaussian_gain, rel=0.05)


@pytest.mark.parametrize("shape", ["smooth", "gaussian"])
def test_fit_prior_downweights_extreme_results_with_large_errors(shape):
    results, standard_errors = simulate_results(TRUE_PRIORS["normal"], 300, 0)
    extended_data = np.append(results, [250, -130, 180]), np.append(standard_errors, [100, 150, 90])
    actual, expected = (
        bd.plan_search(bd.fit_prior(*columns, shape=shape), 5, 2000).gain
        for columns in (extended_data, (results, standard_errors))
    )
    assert actual == pytest.approx(expected, rel=0.02)


def test_fit_prior_detects_sparse_effects():
    results = np.append(np.random.default_rng(0).normal(0, 0.09, 200), [6, 7])
    standard_errors = np.append(np.full(200, 0.1), [1, 1])
    assert bd.fit_prior(results, standard_errors).sd > 0.3


@pytest.mark.parametrize("shape", ["smooth", "gaussian"])
def test_fit_prior_uses_reml_if_one_precise_result_hides_variance(shape):
    x, errors = np.array([0, 0.3, -0.25, 0.35, -0.3, 0.05]), np.array([0.005] + [0.15] * 5)

    def compute_loss(sd):
        # The differences from the first result do not depend on the mean.
        covariance = np.diag(sd**2 + errors[1:] ** 2) + sd**2 + errors[0] ** 2
        return -stats.multivariate_normal.logpdf(x[1:] - x[0], cov=covariance)

    expected = optimize.minimize_scalar(compute_loss, bounds=(0.05, 1)).x
    assert bd.fit_prior(x, errors, shape=shape).sd == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("shape", ["smooth", "gaussian"])
@pytest.mark.parametrize("results", [[5, 5, 5], np.random.default_rng(0).normal(0, 0.8, 500)])
def test_fit_prior_rejects_zero_variance(results, shape):
    with pytest.raises(ValueError, match="no variance"):
        bd.fit_prior(results, 1, shape=shape)


def test_fit_prior_limits_false_positives_for_pure_noise():
    def is_fitted_without_warning(result_sd, seed):
        with warnings.catch_warnings(action="error"), suppress(ValueError, UserWarning):
            return bd.fit_prior(np.random.default_rng(seed).normal(0, result_sd, 30), 1).sd > 0
        return False

    assert sum(is_fitted_without_warning(1, seed) for seed in range(60)) <= 6
    # With result_sd = 3, the variance exceeds that of the noise, and must be accepted.
    assert all(is_fitted_without_warning(3, seed) for seed in range(5))
    with pytest.warns(UserWarning, match="not significantly above"):
        bd.fit_prior([-1.2, 1.2] * 5, 1)


def test_fit_prior_is_equivariant_under_permutation_and_affine_transform():
    results, standard_errors = simulate_results(TRUE_PRIORS["mixture"], 500, 1)
    plan = bd.plan_search(bd.fit_prior(results, standard_errors), 5, 500)
    assert plan == bd.plan_search(bd.fit_prior(results, standard_errors), 5, 500)
    transformed_fit = bd.fit_prior(1e3 - 1e-6 * results[::-1], 1e-6 * standard_errors[::-1])
    transformed_plan = bd.plan_search(transformed_fit, 5e-6, 500, lower_is_better=True)
    assert transformed_plan.gain == pytest.approx(1e-6 * plan.gain, rel=1e-3)


@pytest.mark.parametrize(
    ("results", "standard_errors", "message"),
    [
        ([1, "n/a", 3], 1, "results in row 1 must be made of real numbers, got 'n/a'"),
        (np.array([np.inf, 2]), 1, "results in row 0 must be finite"),
        ([1, 2, 3], [1, 0, 1], "standard_errors in row 1 must be positive"),
        ([1, 2], pd.Series([1, -1], [10, 20]), "standard_errors in row 20 must be positive"),
    ],
)
def test_fit_prior_reports_invalid_row(results, standard_errors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bd.fit_prior(results, standard_errors)


def test_fitted_mixture_can_be_reconstructed_from_parameters():
    rng = np.random.default_rng(0)
    fit = bd.fit_prior(rng.normal(rng.choice([10, 16], 400, p=[0.8, 0.2]), 1), 0.5)
    fit.mean = 3
    fit.sd = 2
    reconstruction = bd.GaussianMixture(fit.means, fit.sds, fit.weights)
    assert fit.weights.sum() == pytest.approx(1)
    expected = bd.expected_utility(fit, 9, 5)
    assert bd.expected_utility(reconstruction, 9, 5) == pytest.approx(expected)
    with pytest.raises(ValueError, match="read-only"):
        fit.weights[0] = 1
