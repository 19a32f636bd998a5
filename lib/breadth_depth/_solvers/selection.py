"""The distribution of the selected sample mean, as a function of one sample mean's CDF F.

The maximum of m sample means has the CDF W(F) = F^m: the book's equation `maximum-density`.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats

# Products of smaller probabilities would be subnormal floats, which are slow.
MIN_LOG_PROBABILITY = -200


@dataclass(frozen=True)
class Selection:
    """The CDF W(F) = F^m and its derivatives.

    `m` is a column vector, and each method takes ln F with one row per element of `m`.
    """

    m: Floats

    def compute_probabilities(self, log_cdf: Floats) -> Floats:
        """Return the increment of W between adjacent columns of `log_cdf`."""
        log_w_left, log_w_right = self.m * log_cdf[:, :-1], self.m * log_cdf[:, 1:]
        return np.exp(log_w_right) * -np.expm1(np.minimum(log_w_left - log_w_right, 0))

    def compute_sensitivity(self, endpoint_log_cdf: Floats) -> Floats:
        """Return the error in an interval's probability per unit of relative error in ln F."""
        log_w_left, log_w_right = (self.m * endpoint_log_cdf).T
        return np.minimum(-log_w_left, 1) * np.exp(log_w_right)

    def compute_density(self, log_cdf: Floats) -> Floats:
        """Return W′(F)."""
        return self.m * np.exp(np.maximum((self.m - 1) * log_cdf, MIN_LOG_PROBABILITY))

    def compute_tie_density(self, log_cdf: Floats, density: Floats) -> Floats:
        """Return F W″(F), given `density` = W′(F)."""
        return (self.m - 1) * density

    def differentiate_cdf(self, log_cdf: Floats) -> Floats:
        """Return V(F) = ∂W / ∂ ln m."""
        log_w = self.m * log_cdf
        return log_w * np.exp(log_w)

    def differentiate_density(self, log_cdf: Floats, density: Floats) -> Floats:
        """Return V′(F) = ∂W′ / ∂ ln m, given `density` = W′(F)."""
        return density * (1 + self.m * log_cdf)
