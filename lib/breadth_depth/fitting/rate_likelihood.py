"""Fit one beta distribution to ungrouped counts, by maximum likelihood.

With the mean μ and the dispersion t = 1 / (a + b), a rate has the variance μ (1 − μ) t / (1 + t).
The likelihood of s successes in n trials is then B(s + a, n − s + b) / B(a, b).

Estimating μ biases t downwards. The counterpart of REML here is the Cox–Reid adjustment, which
subtracts half the logarithm of the information about μ.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma, expit, logit, xlog1py, xlogy

from .._typing import Floats
from .variance_component import maximize_likelihood

# These constants control Newton's method for the log odds of the mean.
MAX_NEWTON_ITERATIONS = 30
FINITE_DIFFERENCE_STEP = 1e-4
MIN_SLOPE = 0.01
MAX_NEWTON_STEP = 2
NEWTON_TOLERANCE = 1e-7

# A dispersion that adds less than this fraction to every row's noise variance is treated as zero.
MIN_RELATIVE_VARIANCE = 1e-3
# At this dispersion, almost every rate is 0 or 1.
MAX_DISPERSION = 1e3


class DispersionFit(NamedTuple):
    """An estimate of the dispersion, and its log-likelihood ratio against zero dispersion."""

    dispersion: float
    log_likelihood_ratio: float


class BetaBinomialModel:
    """The likelihood of `s` successes in `n` trials, which include a success and a failure."""

    def __init__(self, s: Floats, n: Floats) -> None:
        (self.s, self.n), self.row_counts = np.unique([s, n], axis=1, return_counts=True)
        self.pooled_rate = s.sum() / n.sum()

    def estimate_mean(self, t: float) -> float:
        """Return the maximum-likelihood mean for the dispersion `t`.

        At the maximum, the success term and the failure term of the score are equal.
        """
        if not t:
            return self.pooled_rate

        def compute_log_score_ratio(log_odds: float) -> float:
            a, b = expit([log_odds, -log_odds]) / t
            success_score = self.row_counts @ (digamma(self.s + a) - digamma(a))
            failure_score = self.row_counts @ (digamma(self.n - self.s + b) - digamma(b))
            return np.log(success_score / failure_score)

        # The log ratio is almost linear in the log odds, so few iterations are needed.
        log_odds = logit(self.pooled_rate)
        for _ in range(MAX_NEWTON_ITERATIONS):
            residual = compute_log_score_ratio(log_odds)
            decrement = max(
                residual - compute_log_score_ratio(log_odds + FINITE_DIFFERENCE_STEP),
                FINITE_DIFFERENCE_STEP * MIN_SLOPE,
            )
            newton_step = residual * FINITE_DIFFERENCE_STEP / decrement
            log_odds += np.clip(newton_step, -MAX_NEWTON_STEP, MAX_NEWTON_STEP)
            if abs(newton_step) < NEWTON_TOLERANCE:
                break
        return expit(log_odds)

    def compute_log_likelihood(self, t: float, reml: bool) -> float:
        """Return the profile log-likelihood of `t`, with the Cox–Reid adjustment if `reml`."""
        mu = self.estimate_mean(t)
        if t:
            a, b = mu / t, (1 - mu) / t
            row_terms = betaln(self.s + a, self.n - self.s + b) - betaln(a, b)
        else:
            row_terms = xlogy(self.s, mu) + xlog1py(self.n - self.s, -mu)
        log_likelihood = self.row_counts @ row_terms
        if reml:
            log_likelihood -= np.log(self.row_counts @ compute_effective_trials(self.n, t)) / 2
        return float(log_likelihood)

    def estimate_dispersion(self) -> DispersionFit:
        """Return the maximum-likelihood estimate, or the REML estimate if the former is zero."""
        fit = self._maximize_likelihood(reml=False)
        return fit if fit.dispersion else self._maximize_likelihood(reml=True)

    def _maximize_likelihood(self, reml: bool) -> DispersionFit:
        t = maximize_likelihood(
            lambda t: self.compute_log_likelihood(t, reml),
            MIN_RELATIVE_VARIANCE / self.n.max(),
            MAX_DISPERSION,
        )
        ratio = self.compute_log_likelihood(t, reml) - self.compute_log_likelihood(0, reml)
        return DispersionFit(t, ratio)


def compute_effective_trials(n: Floats, dispersion: float | Floats) -> Floats:
    """Return the number of independent trials that have the same information about the mean."""
    return n * (1 + dispersion) / (1 + n * dispersion)
