"""Fit a normal prior by maximising the marginal likelihood (the book's equation `marginal`).

A result x with standard error s, in a group with mean μ, has the density N(x | μ, τ² + s²).
For a fixed standard deviation τ, the maximum-likelihood group means are weighted means, so the
search is over τ only.

Restricted maximum likelihood (REML) integrates over the group means instead of estimating them.
This subtracts half the logarithm of each group mean's information from the log-likelihood.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices
from .groups import compute_grand_mean, estimate_group_means
from .variance_component import maximize_likelihood

# A prior sd below the minimum standard error divided by this ratio is treated as zero.
MAX_ERROR_TO_SD_RATIO = 100


class NormalFit(NamedTuple):
    """A fitted normal prior, and its log-likelihood ratio against sd = 0."""

    mean: float
    sd: float
    log_likelihood_ratio: float


def fit_normal(x: Floats, noise_variance: Floats, group_codes: Indices, reml: bool) -> NormalFit:
    """Return the maximum-likelihood normal prior, or the REML estimate if `reml` is true."""
    log_likelihood = partial(_compute_log_likelihood, x, noise_variance, group_codes, reml)
    min_sd = noise_variance.min() ** 0.5 / MAX_ERROR_TO_SD_RATIO
    sd = maximize_likelihood(log_likelihood, min_sd, min_sd + np.ptp(x))
    mean = compute_grand_mean(*estimate_group_means(x, 1 / (sd**2 + noise_variance), group_codes))
    return NormalFit(mean, sd, log_likelihood(sd) - log_likelihood(0))


def compute_max_log_likelihood(x: Floats, noise_variance: Floats, group_codes: Indices) -> float:
    """Return the maximum of the restricted log-likelihood, up to a constant."""
    sd = fit_normal(x, noise_variance, group_codes, reml=True).sd
    return _compute_log_likelihood(x, noise_variance, group_codes, reml=True, sd=sd)


def _compute_log_likelihood(
    x: Floats, noise_variance: Floats, group_codes: Indices, reml: bool, sd: float
) -> float:
    precision = 1 / (sd**2 + noise_variance)
    group_means, information = estimate_group_means(x, precision, group_codes)
    residuals = x - group_means[group_codes]
    log_likelihood = (np.log(precision) - precision * residuals**2).sum() / 2
    if reml:
        log_likelihood -= np.log(information).sum() / 2
    return float(log_likelihood)
