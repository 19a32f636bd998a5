"""A fitted prior whose support is a finite interval."""

from typing import Any

from ._scipy.continuous import ContinuousPrior
from ._scipy.distribution import DistributionAdapter
from .beta import BetaComponents, get_beta_components


class BoundedPrior(ContinuousPrior):
    """A continuous SciPy distribution on an interval, with the attributes `mean` and `sd`.

    As for any `Prior`, assigning `mean` or `sd` shifts or rescales it, together with its support.
    """

    def __init__(self, distribution: Any) -> None:
        super().__init__(DistributionAdapter(distribution))
        self._frozen_distribution = distribution
        self._initial_moments = self.mean, self.sd

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest possible value."""
        initial_mean, initial_sd = self._initial_moments
        scale = self.sd / initial_sd
        shift = self.mean - scale * initial_mean
        low, high = self._frozen_distribution.support()
        return float(shift + scale * low), float(shift + scale * high)

    @property
    def beta_components(self) -> BetaComponents:
        """The components for `plan_rates`, if this is a mixture of betas on [0, 1]."""
        if self.support != (0, 1) or not hasattr(self._frozen_distribution, "beta_components"):
            raise AttributeError(f"beta_components needs a beta mixture on [0, 1], got {self!r}")
        return get_beta_components(self._frozen_distribution, lower_is_better=False)

    def __repr__(self) -> str:
        low, high = self.support
        return f"<BoundedPrior on [{low:.4g}, {high:.4g}]: mean {self.mean:g}, sd {self.sd:g}>"
