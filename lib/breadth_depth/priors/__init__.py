"""Prior distributions of drifts.

A prior computes the marginal distribution of an option's sample mean and the posterior of its
drift. It does not depend on the allocation. The module `base` defines the interface.
"""

from typing import Any

from .base import Prior
from .empirical import Empirical
from .mixture import Gaussian, GaussianMixture
from .uniform import Uniform
lazy from ._scipy import convert_scipy_distribution

__all__ = ["Empirical", "Gaussian", "GaussianMixture", "Prior", "PriorLike", "Uniform", "as_prior"]

# SciPy has no public type that covers its distributions.
type PriorLike = Prior | Any


def as_prior(prior: PriorLike) -> Prior:
    """Return `prior` unchanged if it is a `Prior`, or else convert it from a SciPy distribution."""
    if isinstance(prior, Prior):
        return prior
    return convert_scipy_distribution(prior)
