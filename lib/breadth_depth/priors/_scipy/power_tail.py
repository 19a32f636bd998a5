"""Compute the variance of power-law tails, which extend beyond the range of any quadrature.

If the density decays as |x|^(−α − 1), the variance is infinite for α ≤ 2. Otherwise the tail beyond
X contributes f(X) |X|³ / (α − 2). For a truncated or transformed distribution, SciPy uses only
quadrature, so it can report a variance that is too small, or finite instead of infinite.
"""

import numpy as np

from .distribution import DistributionAdapter

# These points lie beyond any realistic scale, but a heavy tail does not yet underflow at them.
PROBE_POINTS = np.array([1e40, 1e55, 1e70])
# A tail is a power law if the estimates of α on the two intervals agree to this tolerance.
TAIL_INDEX_TOLERANCE = 1e-9
MAX_INFINITE_VARIANCE_INDEX = 2 + TAIL_INDEX_TOLERANCE


def estimate_tail_index(distribution: DistributionAdapter, sign: int) -> float:
    """Return α for the upper (`sign` = 1) or lower (−1) tail, or inf if it is not a power law."""
    endpoint = distribution.high if sign > 0 else distribution.low
    if np.isfinite(endpoint):
        return np.inf
    log_density = distribution.compute_log_density(sign * PROBE_POINTS)
    if not np.isfinite(log_density).all():
        return np.inf
    inner_alpha, outer_alpha = -np.diff(log_density) / np.diff(np.log(PROBE_POINTS)) - 1
    return float(outer_alpha) if abs(outer_alpha - inner_alpha) < TAIL_INDEX_TOLERANCE else np.inf


def has_infinite_variance(distribution: DistributionAdapter) -> bool:
    # A tail with α ≤ 0 is not integrable, and indicates a periodic density such as von Mises.
    return any(
        0 < estimate_tail_index(distribution, sign) <= MAX_INFINITE_VARIANCE_INDEX
        for sign in (-1, 1)
    )


def compute_tail_variance(
    distribution: DistributionAdapter, mean: float, low: float, high: float
) -> float | None:
    """Return the variance in power-law tails outside [`low`, `high`], or None if there are none."""
    tail_variances = []
    for sign, cutoff in ((-1, low), (1, high)):
        alpha = estimate_tail_index(distribution, sign)
        if np.isfinite(alpha):
            (log_density,) = distribution.compute_log_density(np.array([cutoff]))
            log_distance = np.log(abs(cutoff - mean))
            tail_variances.append(np.exp(log_density + 3 * log_distance) / (alpha - 2))
    return float(sum(tail_variances)) if tail_variances else None
