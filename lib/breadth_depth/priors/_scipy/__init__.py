"""Convert a SciPy distribution to a `Prior`, or raise an error that names the cause."""

from typing import Any

import numpy as np
from scipy import stats

from ..base import Prior, reject_assigned_parameters
from ..mixture import GaussianMixture
from .continuous import ContinuousPrior
from .discrete import DiscretePrior
from .distribution import DistributionAdapter


def convert_scipy_distribution(distribution: Any) -> Prior:
    if isinstance(distribution, stats.gaussian_kde):
        if distribution.d != 1:
            raise ValueError(
                f"prior must be a density of one variable, got {distribution.d} variables"
            )
        reject_assigned_parameters(distribution)
        (points,) = distribution.dataset
        bandwidth = np.sqrt(distribution.covariance.item())
        return GaussianMixture(points, bandwidth, distribution.weights)
    adapter = DistributionAdapter(distribution)
    if _is_normal_mixture(distribution):
        means, variances = np.transpose([item.compute_moments() for item in adapter.components])
        return GaussianMixture(means, np.sqrt(variances), distribution.weights)
    return DiscretePrior(adapter) if adapter.is_discrete else ContinuousPrior(adapter)


def _is_normal_mixture(distribution: Any) -> bool:
    return isinstance(distribution, stats.Mixture) and all(
        isinstance(component, stats.Normal) for component in distribution.components
    )
