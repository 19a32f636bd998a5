"""Selection of the best k of m options: the book's equation `keep-utility`.

A sample mean is selected if fewer than k of the other m − 1 exceed it. Each exceeds it with
probability S = 1 − F, so the selection probability is a binomial tail, or incomplete beta function:

    W′(F) = (m / k) (1 − I_S(k, m − k)).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincc, betaln

from .._floating_point import MIN_EXPONENT
from .._typing import Floats
from .selection import Selection

# `MIN_POSITIVE` replaces zero as the argument of a logarithm or a beta function.
MIN_POSITIVE = 1e-300


@dataclass(frozen=True)
class TopKSelection(Selection):
    """The CDF W(F) of a sample mean drawn uniformly from the largest `keep` of `m`."""

    keep: int

    def compute_probabilities(self, log_cdf: Floats) -> Floats:
        return -np.diff(self._compute_survival(log_cdf)).clip(max=0)

    def compute_sensitivity(self, endpoint_log_cdf: Floats) -> Floats:
        left_log_cdf = endpoint_log_cdf[:, :1]
        return self._compute_survival(left_log_cdf).ravel()

    def compute_density(self, log_cdf: Floats) -> Floats:
        survival = -np.expm1(log_cdf)
        return self.m / self.keep * betaincc(self.keep, self._rejected_count, survival)

    def compute_tie_density(self, log_cdf: Floats, density: Floats) -> Floats:
        beta_density = compute_beta_density(self.keep, self._rejected_count, log_cdf)
        return self.m / self.keep * beta_density * np.exp(log_cdf)

    def differentiate_cdf(self, log_cdf: Floats) -> Floats:
        """Return V(F) by a central difference at m ± ½, which has a closed form and suffices."""
        survival = -np.expm1(log_cdf)
        selection_probability = betaincc(self.keep, self._rejected_count + 0.5, survival)
        return -self.m / self.keep * survival * selection_probability

    def differentiate_density(self, log_cdf: Floats, density: Floats) -> Floats:
        survival = -np.expm1(log_cdf)
        rejected_count = self._rejected_count + 0.5
        selection_probability = betaincc(self.keep, rejected_count, survival)
        beta_density = compute_beta_density(self.keep, rejected_count, log_cdf)
        return self.m / self.keep * (selection_probability - survival * beta_density)

    @property
    def _rejected_count(self) -> Floats:
        """The value m − k, perturbed so that it is not an integer.

        For an integer parameter, SciPy sums a series with a relative error of about m × 1e-16.
        """
        return np.nextafter(self.m - self.keep + MIN_POSITIVE, np.inf)

    def _compute_survival(self, log_cdf: Floats) -> Floats:
        """Return 1 − W = E[min(N, k)] / k, where N of the m sample means exceed the given one."""
        survival = -np.expm1(log_cdf)
        # The two terms are the contributions of N ≤ k and of N > k.
        partial_mean = survival * self.compute_density(log_cdf)
        tail_probability = betainc(self.keep + 1, self._rejected_count, survival)
        return partial_mean + tail_probability


def build_selection(m: Floats, keep: int) -> Selection:
    """Return the distribution W for selecting `keep` options out of each element of `m`."""
    return Selection(m[:, None]) if keep == 1 else TopKSelection(m[:, None], keep)


def compute_beta_density(a: float, b: Floats | float, log_cdf: Floats) -> Floats:
    """Return the density of Beta(a, b) at S = 1 − F, given `log_cdf` = ln F."""
    exponent = (a - 1) * _compute_log_survival(log_cdf) + (b - 1) * log_cdf - betaln(a, b)
    return np.exp(exponent.clip(MIN_EXPONENT, -MIN_EXPONENT))


def compute_expected_deficit(log_cdf: Floats, counts: Floats, keep: int) -> Floats:
    """Return E[(k − N)/k; 0 < N < k], where N posterior means exceed u and k is `keep`.

    `log_cdf` has one row of ln H(u) per capacity. At most two `counts` may be positive.
    """
    first_group, second_group = np.argsort(counts)[-2:]
    first_pmf = _compute_binomial_pmf(counts[first_group], log_cdf[first_group], keep)
    second_pmf = _compute_binomial_pmf(counts[second_group], log_cdf[second_group], keep)

    # Row j of `deficit` is E[(k − j − N₂)⁺], where the first group contributes j to N and the
    # second contributes N₂. That equals the sum of Pr(N₂ ≤ i) over i < k − j.
    second_cdf = second_pmf.cumsum(axis=0)
    deficit = second_cdf.cumsum(axis=0)[::-1]
    # For j = 0, the condition N > 0 excludes N₂ = 0.
    deficit[0] = np.arange(keep - 1, 0, -1) @ second_pmf[1:]
    return (first_pmf * deficit).sum(axis=0) / keep


def _compute_binomial_pmf(count: float, log_cdf: Floats, keep: int) -> Floats:
    """Return, in row j < `keep`, the probability that exactly j of `count` options exceed u."""
    j = np.arange(keep)[:, None]
    failure_count = np.maximum(count - j, 0)
    # These are ratios of consecutive binomial coefficients, which are zero for j > count.
    with np.errstate(divide="ignore"):
        log_ratios = np.log(failure_count[:-1] / j[1:])
    log_coefficients = np.cumulative_sum(log_ratios, axis=0, include_initial=True)
    return np.exp(log_coefficients + j * _compute_log_survival(log_cdf) + failure_count * log_cdf)


def _compute_log_survival(log_cdf: Floats) -> Floats:
    return np.log(np.maximum(-np.expm1(log_cdf), MIN_POSITIVE))
