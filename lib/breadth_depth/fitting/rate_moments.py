"""Estimate the dispersion of rates within groups, by the method of moments.

Let the rates in a group have the mean μ and the variance ρ μ (1 − μ). An observed rate p of n
trials then has the variance μ (1 − μ) / w, where w = n / (1 + (n − 1) ρ). For a group of k rows,
with the weighted mean p̄ and the total weight W,

    Σ w (p − p̄)²    and    (k − 1) p̄ (1 − p̄) W / (W − 1)

both have the expectation (k − 1) μ (1 − μ), whatever μ is. The estimate of ρ equates their weighted
sums over the groups. It is consistent even for pairs with one event a row, where a profile
likelihood has a bias that more groups do not reduce.
"""

from typing import NamedTuple

import numpy as np
lazy from scipy.optimize import brentq

from .._typing import Floats, Indices
from .rate_likelihood import (
    MAX_DISPERSION,
    MIN_RELATIVE_VARIANCE,
    DispersionFit,
    compute_effective_trials,
)

# A group's weight depends on its mean. Shrinking that mean towards the overall rate by this many
# events keeps the weight almost independent of the group's noise, which would bias the estimate.
SHRINKAGE_EVENT_COUNT = 20


class GroupMoments(NamedTuple):
    """For each group: p̄, W, Σ w (p − p̄)², and the estimate of that sum's expectation."""

    means: Floats
    effective_trials: Floats
    observed_squares: Floats
    expected_squares: Floats


def compute_group_moments(
    s: Floats, n: Floats, group_codes: Indices, dispersion: float
) -> GroupMoments:
    w = compute_effective_trials(n, dispersion)
    W = np.bincount(group_codes, w)
    means = np.bincount(group_codes, w * (s / n)) / W
    observed_squares = np.bincount(group_codes, w * (s / n - means[group_codes]) ** 2)
    degrees_of_freedom = np.bincount(group_codes) - 1
    # W can equal 1 only in a group of one row, which has no degrees of freedom.
    expected_squares = degrees_of_freedom * means * (1 - means) * W / np.maximum(W - 1, 1)
    return GroupMoments(means, W, observed_squares, expected_squares)


def estimate_within_group_dispersion(s: Floats, n: Floats, group_codes: Indices) -> DispersionFit:
    """Return the dispersion 1 / (a + b) that the groups share, for `s` successes in `n` trials."""
    row_counts = np.bincount(group_codes)
    successes, trials = np.bincount(group_codes, s), np.bincount(group_codes, n)
    # A group has no information if it has one row, one outcome, or one trial in every row.
    is_informative = (row_counts > 1) & (successes > 0) & (successes < trials)
    is_informative &= trials > row_counts
    if not is_informative.any():
        return DispersionFit(0, 0)
    overall_rate = successes[is_informative].sum() / trials[is_informative].sum()
    prior_trials = SHRINKAGE_EVENT_COUNT / (overall_rate * (1 - overall_rate))

    def compute_weighted_squares(dispersion: float) -> tuple[Floats, Floats]:
        means, W, observed, expected = compute_group_moments(s, n, group_codes, dispersion)
        shrunk_means = (W * means + prior_trials * overall_rate) / (W + prior_trials)
        weights = is_informative * W / row_counts / (shrunk_means * (1 - shrunk_means))
        return weights * observed, weights * expected

    def compute_residual(log_dispersion: float) -> float:
        observed, expected = compute_weighted_squares(np.exp(log_dispersion))
        return observed.sum() / expected.sum() - 1

    log_bounds = np.log([MIN_RELATIVE_VARIANCE / n.max(), MAX_DISPERSION])
    if compute_residual(log_bounds[0]) <= 0:
        return DispersionFit(0, 0)
    log_dispersion = log_bounds[1]
    if compute_residual(log_dispersion) < 0:
        log_dispersion = brentq(compute_residual, *log_bounds)

    # Without dispersion, the observed sum is approximately a multiple of a chi-squared variable,
    # with Satterthwaite's degrees of freedom. Few events reduce its variance.
    observed, expected = compute_weighted_squares(0)
    event_counts = np.minimum(successes, trials - successes).clip(min=2)
    half_variances = expected**2 * (1 - 1 / event_counts) / (row_counts - 1).clip(min=1)
    degrees_of_freedom = expected.sum() ** 2 / half_variances.sum()
    ratio = observed.sum() / expected.sum()
    log_likelihood_ratio = degrees_of_freedom / 2 * (ratio - 1 - np.log(ratio))
    return DispersionFit(float(np.exp(log_dispersion)), float(log_likelihood_ratio))
