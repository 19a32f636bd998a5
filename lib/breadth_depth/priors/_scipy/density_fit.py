"""Fit a piecewise polynomial to a density, refining towards its endpoints, jumps and poles.

The initial edges form a geometric grid around the mean. Each piece gets the Legendre series that
interpolates the density at the Gauss nodes, and is bisected until its error is small relative to
the mass from its left edge upwards. A piece that has not converged at the minimum width is replaced
by a constant with the same mass.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._quadrature import ORDER, bisect_intervals, build_legendre_transform, get_gauss_rule
from ..._typing import Floats
from ..piecewise import PiecewiseDensity
from ..tail_posterior import RESOLUTION
from .distribution import DistributionAdapter, make_integration_error

# A mass below this value is negligible even among 1e15 options.
NEGLIGIBLE_MASS = 1e-32
# Each piece spans at least this many floats, so that its outer nodes differ from its edges.
MIN_FLOATS_PER_PIECE = 256

# The initial edges lie this many standard deviations from the mean. For any finite variance, the
# tail beyond the last edge contributes less than `NEGLIGIBLE_MASS` to the mean.
EDGE_DISTANCES = 2.0 ** np.arange(-1, 110)
# This many edges are kept even where the density is zero, as it may be between modes.
CENTRAL_EDGE_COUNT = 4
# SciPy may be slow or fail in a far tail, so the density is probed in small batches.
PROBE_BATCH_SIZE = 4
# A finite endpoint is at least this many times as far from the mean as the last geometric edge.
ENDPOINT_MARGIN = 1.25
# These factors reduce the largest of `EDGE_DISTANCES` to below `RESOLUTION`.
BISECTION_FACTORS = 2.0 ** -np.arange(1, 150)

# With `use_quantiles`, edges are added at `QUANTILE_OFFSETS` standard deviations from the quantile
# at each of `QUANTILE_LEVELS`.
TAIL_PROBABILITIES = 10.0 ** np.arange(-12, -2, 0.5)
QUANTILE_LEVELS = np.concatenate(
    [TAIL_PROBABILITIES, np.arange(1, 64) / 64, 1 - TAIL_PROBABILITIES]
)
QUANTILE_OFFSETS = np.outer([-1, 1], 8.0 ** np.arange(-7, 3))

# The tolerance on the mass of a piece is this fraction of the mass from its left edge upwards.
MASS_RTOL = 1e-11
# Near a finite upper endpoint, the tolerance grows by at most this much, about the rounding of 1.
UPPER_ENDPOINT_ATOL = 1e-15
# This relative rounding error is accepted in SciPy's density, but only in pieces narrower than
# sd / `NARROW_PIECES_PER_SD`. In a wider piece, the error may come from the fit itself.
DENSITY_RTOL = 1e-8
NARROW_PIECES_PER_SD = 20
# A piece is replaced by a constant unless its mass exceeds its error by this factor.
MIN_MASS_TO_ERROR_RATIO = 1000

# Bisection leaves the number of unconverged pieces constant at jumps, but doubles it if the density
# has numerical noise. The density is rejected as noisy if the number of pieces with an error below
# `NOISE_ERROR_THRESHOLD` exceeds `MAX_NOISY_PIECES` and grows by more than `MAX_GROWTH_FACTOR`.
NOISE_ERROR_THRESHOLD = MASS_RTOL / 10
MAX_NOISY_PIECES = 100
MAX_GROWTH_FACTOR = 1.3
# One iteration bisects at most this many pieces.
MAX_UNCONVERGED_PIECES = 10_000

# The solvers' Lobatto nodes are unsuitable here, because the density may be infinite at an edge.
GAUSS_NODES, _ = get_gauss_rule(ORDER)
INTERPOLATION_MATRIX = build_legendre_transform(GAUSS_NODES)
DERIVATIVE_MATRIX = 2 * legendre.legval(2 * GAUSS_NODES - 1, legendre.legder(np.eye(ORDER)))


class Pieces(NamedTuple):
    """Polynomial pieces of a density.

    Attributes
    ----------
    left, right
        The edges of each piece.
    coefficients
        The Legendre coefficients of each piece, in the format of `PiecewiseDensity`.
    error
        The estimated error in the mass of each piece, or infinity if the density is undefined.
    """

    left: Floats
    right: Floats
    coefficients: Floats
    error: Floats

    @property
    def masses(self) -> Floats:
        return np.where(np.isfinite(self.error), self.coefficients[:, 0], 0).clip(min=0)

    def select_pieces(self, selector: np.ndarray) -> Pieces:
        return Pieces(*(field[selector] for field in self))

    def merge_pieces(self, other_pieces: Pieces) -> Pieces:
        """Return these pieces and `other_pieces` together, sorted by left edge."""
        all_pieces = Pieces(*map(np.concatenate, zip(self, other_pieces, strict=True)))
        return all_pieces.select_pieces(np.argsort(all_pieces.left))


class DensityFitter(NamedTuple):
    """An adaptive fitter for the density of `distribution`, standardised by `mean` and `sd`."""

    distribution: DistributionAdapter
    mean: float
    sd: float

    def fit_density(self, use_quantiles: bool) -> PiecewiseDensity:
        """Return the fitted density. `use_quantiles` adds edges that can detect a narrow mode."""
        edge_arrays = [
            self._build_geometric_edges(self.distribution.low),
            self._build_geometric_edges(self.distribution.high),
            self.distribution.explicit_points,
        ]
        # Each component of a mixture gets its own grid, so that a remote mode cannot be missed.
        for component in self.distribution.components:
            fitter = DensityFitter(component, *component.estimate_location_and_scale())
            if fitter.sd > 0:
                edge_arrays += map(fitter._build_geometric_edges, (component.low, component.high))
        if use_quantiles:
            edge_arrays.append(self._build_quantile_edges())
        initial_edges = self._deduplicate_edges(np.concatenate(edge_arrays))
        return self._build_density(self._refine_pieces(initial_edges))

    def _compute_min_width(self, x: Floats | float) -> Floats:
        """Return the minimum width of a piece at `x`."""
        return np.maximum(RESOLUTION * self.sd, MIN_FLOATS_PER_PIECE * np.spacing(np.abs(x)))

    def _build_geometric_edges(self, endpoint: float) -> Floats:
        """Return edges from the mean towards `endpoint`, stopping where the tail is negligible."""
        signed_sd = np.sign(endpoint - self.mean) * self.sd
        endpoint_distance = (endpoint - self.mean) / signed_sd
        distances = EDGE_DISTANCES[endpoint_distance > ENDPOINT_MARGIN * EDGE_DISTANCES]
        cutoff_index = self._find_tail_cutoff(distances, signed_sd)
        if cutoff_index is not None:
            distances = distances[: cutoff_index + 1]
        edges = self.mean + np.append(0, distances) * signed_sd
        if cutoff_index is not None or np.isinf(endpoint):
            return edges

        # Repeatedly halve the distance to the endpoint, where the density may be infinite.
        offsets = (endpoint - edges[-1]) * BISECTION_FACTORS
        offsets = offsets[np.abs(offsets) > self._compute_min_width(endpoint)]
        return np.concatenate([edges, endpoint - offsets, [endpoint]])

    def _find_tail_cutoff(self, distances: Floats, signed_sd: float) -> int | None:
        """Return the index of the first of `distances` at which the tail is negligible, if any."""
        for start_index in range(CENTRAL_EDGE_COUNT, distances.size, PROBE_BATCH_SIZE):
            batch = distances[start_index : start_index + PROBE_BATCH_SIZE]
            log_density = self.distribution.compute_log_density(self.mean + batch * signed_sd)
            # The width of a piece equals its distance, so this approximates ln(mass × distance).
            log_moment = log_density + np.log(self.sd * batch**2)
            # The comparison is false where the density is NaN.
            is_significant = log_moment > np.log(NEGLIGIBLE_MASS)
            if not is_significant.all():
                return start_index + int(is_significant.argmin())
        return None

    def _build_quantile_edges(self) -> Floats:
        """Return edges graded towards the quantiles, which locate the mass of every mode."""
        quantiles = self.distribution.compute_quantiles(QUANTILE_LEVELS)
        quantiles = quantiles[np.isfinite(quantiles)]
        return np.add.outer(quantiles, self.sd * QUANTILE_OFFSETS).ravel()

    def _deduplicate_edges(self, edges: Floats) -> Floats:
        """Return `edges` sorted and clipped to the support, without near-duplicates."""
        edges = np.unique(edges.clip(self.distribution.low, self.distribution.high))
        # This spacing is well below any that `_build_geometric_edges` produces.
        min_spacing = self._compute_min_width(edges[1:]) / 4
        is_separated = np.diff(edges) > min_spacing
        interior_edges = edges[1:-1]
        interior_edges = interior_edges[is_separated[:-1] & is_separated[1:]]
        return np.concatenate([edges[:1], interior_edges, edges[-1:]])

    def _fit_pieces(self, left: Floats, right: Floats) -> Pieces:
        """Return the pieces between `left` and `right`, with coefficients and error estimates."""
        with np.errstate(over="ignore", invalid="ignore"):
            coefficients = self._compute_coefficients(left, right)
            truncation_error = np.abs(coefficients[:, -2:]).sum(axis=1)
            error = truncation_error + self._estimate_edge_error(left, right, coefficients)
        return Pieces(left, right, coefficients, np.where(np.isfinite(error), error, np.inf))

    def _compute_coefficients(self, left: Floats, right: Floats) -> Floats:
        """Return the Legendre coefficients of the density times the width, one row per piece."""
        width = (right - left)[:, None]
        x = left[:, None] + width * GAUSS_NODES
        values = np.exp(self.distribution.compute_log_density(x)) * width
        coefficients = values @ INTERPOLATION_MATRIX
        # The rounding of `x` is significant in a narrow piece, so the values get a first-order
        # correction. The second pass uses the slopes that the first pass corrected.
        node_error = (x - left[:, None]) / width - GAUSS_NODES
        for _ in range(2):
            slopes = coefficients @ DERIVATIVE_MATRIX
            coefficients = (values - slopes * node_error) @ INTERPOLATION_MATRIX
        return coefficients

    def _estimate_edge_error(self, left: Floats, right: Floats, coefficients: Floats) -> Floats:
        """Estimate the mass error from a jump between an edge of a piece and the nearest node."""
        width = right - left
        # The density is evaluated just inside each edge, which may itself be a jump or a pole.
        inset = self._compute_min_width(right) / 16
        x = np.stack([left + inset, right - inset])
        fitted_values = legendre.legval(2 * (x - left) / width - 1, coefficients.T, tensor=False)
        exact_values = np.exp(self.distribution.compute_log_density(x)) * width
        nearest_node_distance = GAUSS_NODES[0]
        return nearest_node_distance * np.abs(fitted_values - exact_values).sum(axis=0)

    def _exceeds_tolerance(self, pieces: Pieces) -> np.ndarray:
        """Return a mask of the pieces whose error exceeds their tolerance."""
        masses = pieces.masses
        # The best of many options comes from the upper tail, which needs relative accuracy.
        upper_mass = masses[::-1].cumsum()[::-1]
        # Far below the mean, an error in mass shifts the mean in proportion to its distance.
        leverage = 1 + np.maximum(self.mean - pieces.left, 0) / self.sd
        tolerance = MASS_RTOL * upper_mass / leverage + NEGLIGIBLE_MASS
        # Near a finite upper endpoint all drifts are nearly equal, so less accuracy is needed.
        endpoint_distance = (self.distribution.high - pieces.left) / self.sd
        tolerance += UPPER_ENDPOINT_ATOL * np.minimum(upper_mass / endpoint_distance**2, 1)
        is_narrow = pieces.right - pieces.left < self.sd / NARROW_PIECES_PER_SD
        tolerance += np.where(is_narrow, DENSITY_RTOL * masses, 0)
        return pieces.error > tolerance

    def _refine_pieces(self, edges: Floats) -> Pieces:
        """Bisect the pieces between `edges` until each converges or reaches the minimum width."""
        pieces = self._fit_pieces(edges[:-1], edges[1:])
        previous_count = edges.size - 1
        while True:
            is_divisible = pieces.right - pieces.left > 2 * self._compute_min_width(pieces.right)
            needs_refinement = self._exceeds_tolerance(pieces) & is_divisible
            if not needs_refinement.any():
                return pieces
            unconverged_pieces = pieces.select_pieces(needs_refinement)
            self._validate_convergence(unconverged_pieces, previous_count)
            previous_count = unconverged_pieces.left.size
            left, right = bisect_intervals(unconverged_pieces.left, unconverged_pieces.right)
            bisected_pieces = self._fit_pieces(left, right)
            pieces = pieces.select_pieces(~needs_refinement).merge_pieces(bisected_pieces)

    def _validate_convergence(self, unconverged_pieces: Pieces, previous_count: int) -> None:
        """Raise AccuracyError if bisection is not converging.

        `previous_count` is the number of pieces that the previous iteration bisected.
        """
        noisy_count = (unconverged_pieces.error < NOISE_ERROR_THRESHOLD).sum()
        is_diverging = noisy_count > max(MAX_NOISY_PIECES, MAX_GROWTH_FACTOR * previous_count)
        if is_diverging or unconverged_pieces.left.size > MAX_UNCONVERGED_PIECES:
            x = np.median(unconverged_pieces.left)
            location = self.distribution.loc + self.distribution.scale * x
            raise make_integration_error(
                f"SciPy's density is noisy or undefined near {location:.6g}"
            )

    def _build_density(self, pieces: Pieces) -> PiecewiseDensity:
        """Return the density in standard units, without leading or trailing pieces of zero mass.

        A piece that has not converged is a minimum-width piece at a jump or a pole, so only its
        mass is kept.
        """
        masses = pieces.masses
        is_pole = self._exceeds_tolerance(pieces) & (pieces.error > MASS_RTOL)
        if is_pole.any():
            masses[is_pole] = self._compute_interval_mass(
                pieces.left[is_pole], pieces.right[is_pole]
            )
        is_resolved = ~is_pole & (pieces.error < masses / MIN_MASS_TO_ERROR_RATIO)
        coefficients = np.where(is_resolved[:, None], pieces.coefficients, 0)
        coefficients[:, 0] = masses

        nonzero_indices = np.flatnonzero(masses > 0)
        if not nonzero_indices.size or not np.isfinite(masses).all():
            raise make_integration_error(
                f"SciPy's density gives a total mass of {masses.sum():g} instead of 1"
            )
        first_index, last_index = nonzero_indices[[0, -1]]
        support_slice = slice(first_index, last_index + 1)
        edges = np.append(pieces.left[support_slice], pieces.right[last_index])
        return PiecewiseDensity(
            (edges - self.mean) / self.sd, coefficients[support_slice], validate_variance=False
        )

    def _compute_interval_mass(self, left: Floats, right: Floats) -> Floats:
        """Return the mass between `left` and `right`, from the nearer tail to keep precision."""
        edges = np.stack([left, right])
        left_cdf, right_cdf = self.distribution.compute_cdf(edges)
        left_sf, right_sf = self.distribution.compute_sf(edges)
        mass = np.where(left < self.mean, right_cdf - left_cdf, left_sf - right_sf)
        return mass.clip(min=0)
