"""A prior from a discrete SciPy distribution, truncated where its tails are negligible."""

import numpy as np

from ..._typing import Floats
from ..empirical import Empirical
from ..tail_posterior import make_tail_error
from .density_fit import NEGLIGIBLE_MASS
from .distribution import DistributionAdapter, make_integration_error, validate_positive_variance

# The size of the support is limited because all of its values are held in memory.
MAX_SUPPORT_SIZE = 2**20
# The probabilities must sum to 1 within a tenth of the prior's `tolerance`.
MASS_TOLERANCE = 1e-8
# A normal tail is already negligible beyond this many standard deviations.
INITIAL_RADIUS = 16
# The posterior odds of a truncated endpoint must be below `tolerance` by this factor, because the
# endpoint represents many omitted values.
TRUNCATION_MARGIN = 1000


class DiscretePrior(Empirical):
    tolerance = 1e-7

    def __init__(self, distribution: DistributionAdapter) -> None:
        mean, variance = distribution.compute_moments()
        validate_positive_variance(variance)
        if distribution.explicit_points.size:
            values = distribution.explicit_points
            probabilities = distribution.compute_pmf(values)
        else:
            values = _enumerate_support(distribution, mean, variance**0.5)
            probabilities = distribution.compute_pmf(values)
            if not abs(probabilities.sum() - 1) < MASS_TOLERANCE:
                raise make_integration_error(
                    f"its probabilities sum to {probabilities.sum():.10g} instead of 1"
                )
        super().__init__(distribution.loc + values, probabilities)

        self._truncated_endpoint_indices = []
        if values[0] > distribution.low:
            self._truncated_endpoint_indices.append(0)
        if values[-1] < distribution.high:
            self._truncated_endpoint_indices.append(-1)

    def compute_posterior_mean(self, sample_mean: Floats, noise: Floats) -> Floats:
        posterior_mean = super().compute_posterior_mean(sample_mean, noise)
        # If a truncated endpoint has significant posterior probability, so do the omitted values.
        # It is compared with the more probable of the two values that bracket the posterior mean.
        upper_index = np.searchsorted(self._centres, posterior_mean).clip(1, self.size - 1)
        for endpoint_index in self._truncated_endpoint_indices:
            log_odds = np.minimum(
                self._compute_log_odds(endpoint_index, upper_index - 1, sample_mean, noise),
                self._compute_log_odds(endpoint_index, upper_index, sample_mean, noise),
            )
            is_inaccurate = log_odds > np.log(self.tolerance / TRUNCATION_MARGIN)
            if is_inaccurate.any():
                raise make_tail_error(
                    sample_mean[is_inaccurate][0], "the posterior exceeds the truncated support"
                )
        return posterior_mean

    def _compute_log_odds(
        self, index: int, reference_index: np.ndarray, sample_mean: Floats, noise: Floats
    ) -> Floats:
        """Return the log posterior odds of the value at `index` to that at `reference_index`."""
        drift, reference_drift = self._centres[index], self._centres[reference_index]
        midpoint = (drift + reference_drift) / 2
        log_likelihood_ratio = (drift - reference_drift) * (sample_mean - midpoint) / noise**2
        return np.log(self._weights[index] / self._weights[reference_index]) + log_likelihood_ratio


def _enumerate_support(distribution: DistributionAdapter, mean: float, sd: float) -> Floats:
    """Return the integers of non-negligible mass, found by doubling a radius around `mean`."""
    support = distribution.low, distribution.high
    radius = INITIAL_RADIUS * max(sd, 1)
    while True:
        endpoints = np.clip(np.round([mean - radius, mean + radius]), *support)
        low, high = endpoints
        if high - low > MAX_SUPPORT_SIZE:
            raise make_integration_error(
                f"more than {MAX_SUPPORT_SIZE:,} of its values have non-negligible probability"
            )
        truncated_endpoints = endpoints[endpoints != support]
        # This approximates the mass beyond each endpoint times its distance in standard deviations.
        tail_moment = distribution.compute_pmf(truncated_endpoints) * radius**2 / sd
        if (tail_moment < NEGLIGIBLE_MASS).all():
            return np.arange(low, high + 1)
        radius *= 2
