"""Compute statistics of rows that belong to groups, such as past experiments.

`group_codes` number the groups from zero. A group mean is the mean of the group's true effects.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices


class Contrasts(NamedTuple):
    """Leave-one-out contrasts, for the `rows` whose group has at least two rows.

    Each of the `differences` is a result minus the weighted mean of the other results in its
    group. Its `variance` is the sum of the noise variance and the error variance of that mean.
    """

    rows: Indices
    differences: Floats
    variance: Floats


def estimate_group_means(
    results: Floats, precision: Floats, group_codes: Indices
) -> tuple[Floats, Floats]:
    """Return the precision-weighted mean of each group, and its information."""
    information = np.bincount(group_codes, precision).astype(float)
    return np.bincount(group_codes, precision * results) / information, information


def compute_grand_mean(group_means: Floats, information: Floats) -> float:
    """Return the average of `group_means`, whose error variances are ``1 / information``.

    The weights are equal, except that a group whose error variance exceeds the between-group
    variance is weighted by its `information`.
    """
    capped_information = information.clip(max=np.median(information))
    between_group_variance = np.cov(group_means, aweights=capped_information, ddof=0)
    weights = 1 / np.maximum(between_group_variance, 1 / information)
    return float(np.average(group_means, weights=weights))


def compute_contrasts(
    results: Floats, noise_variance: Floats, prior_sd: float, group_codes: Indices
) -> Contrasts:
    """Return each result minus the precision-weighted mean of the other results in its group."""
    precision = 1 / (prior_sd**2 + noise_variance)
    weighted_results = precision * results
    leave_one_out_precision = np.bincount(group_codes, precision)[group_codes] - precision
    leave_one_out_sum = np.bincount(group_codes, weighted_results)[group_codes] - weighted_results
    rows = np.flatnonzero(leave_one_out_precision > 0)
    leave_one_out_mean = leave_one_out_sum[rows] / leave_one_out_precision[rows]
    return Contrasts(
        rows,
        differences=results[rows] - leave_one_out_mean,
        variance=noise_variance[rows] + 1 / leave_one_out_precision[rows],
    )
