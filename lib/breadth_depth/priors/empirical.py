"""The empirical prior, which is a finite set of weighted values."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from .._validation.columns import validate_columns
from .base import Marginal, Prior
from .compression import EXACT_BIN_WIDTH, CompressedMarginal, PointMasses
from .mixture import MixturePrior


class Empirical(MixturePrior):
    """A prior that puts all of its mass on the given values.

    The values are treated as true drifts. Noisy measurements have a larger variance
    than the drifts themselves, and would overestimate the gain.

    No drift exceeds the largest value. The optimal number of options therefore stops growing
    once that value is found with probability 1, to within rounding; see `optimal_breadth`.

    Parameters
    ----------
    values : array_like
        The possible drifts, as one column of numbers or booleans. At least two must differ.
    weights : array_like, optional
        The relative probabilities of `values`, which are equal by default. Two pandas columns are
        aligned by label.

    Examples
    --------
    >>> import breadth_depth as bd
    >>> prior = bd.Empirical([0, 1])
    >>> prior.mean, prior.sd
    (0.5, 0.5)
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        columns = {"values": values, "weights": weights}
        values, weights = validate_columns(columns, data_name="values", weights_name="weights")
        super().__init__("values", values, np.zeros_like(values), weights)

    def __repr__(self) -> str:
        return f"<Empirical of {self.size}: mean {self.mean:g}, sd {self.sd:g}>"

    def evaluate_marginal(self, anchor: Floats, offset: Floats, noise: Floats) -> Marginal:
        return self._compressed_marginal.evaluate_marginal(anchor, offset, noise)

    def reflect(self) -> Prior:
        return Empirical(-self._centres, self._weights)

    @cached_property
    def _compressed_marginal(self) -> CompressedMarginal:
        support = self._centres[[0, -1]]
        return CompressedMarginal(self._get_point_masses, support, EXACT_BIN_WIDTH)

    def _get_point_masses(self, _bin_width: float) -> PointMasses:
        """Return the standardised values as point masses, which are exact at any bin width."""
        return PointMasses(self._centres, np.zeros(self.size), self._weights)
