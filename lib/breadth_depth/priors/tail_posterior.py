"""Compute the posterior mean at a sample mean y too improbable for `Prior.evaluate_marginal`.

    posterior mean = ∫ θ f(θ) φ((y − θ)/noise) dθ / ∫ f(θ) φ((y − θ)/noise) dθ

This is the book's equation `belief`, evaluated in log space from the prior density f itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._quadrature import ORDER, get_gauss_rule
from .._typing import Floats
from ..exceptions import AccuracyError
from .base import TRUNCATION_RADIUS

# Detail finer than this many prior standard deviations changes the utility by less than as much.
RESOLUTION = 1e-10
# This tolerance is in prior standard deviations, or is relative if the posterior mean exceeds 1.
POSTERIOR_MEAN_TOLERANCE = 1e-7
# The normal density underflows beyond this many noise standard deviations.
LIKELIHOOD_RADIUS = 40

# Each posterior mode adds a geometric grid of panels, so only the highest modes are used.
MAX_MODES = 6
# Each refinement puts this many points across two grid steps, which divides the step by 20.
REFINEMENT_POINTS = 41
# This many refinements locate a mode to rounding error.
REFINEMENT_ITERATIONS = 12

# A density underflows to zero where its logarithm is below `LOG_MIN_FLOAT`. Within
# `LOG_SUBNORMAL_RANGE` of that value, it is a subnormal float with reduced precision.
LOG_MIN_FLOAT = -745
LOG_SUBNORMAL_RANGE = 35
# The posterior is lost in rounding where its logarithm is this far below the maximum.
LOG_NEGLIGIBLE_RATIO = 40

# A pole is detected as a piece that is too narrow to bisect but has a non-negligible mass.
MAX_POLE_WIDTH = 4 * RESOLUTION
MIN_POLE_MASS = 10 * RESOLUTION


class PriorDensity(NamedTuple):
    """The density of a prior, as a function of the standardised drift.

    Attributes
    ----------
    compute_log_density
        Returns the log density per unit of the original variable, in which underflow occurs.
    sd
        The prior standard deviation, in the units of the original variable.
    support
        The lower and upper endpoints of the support.
    edges, masses
        The edges and masses of pieces that resolve the density wherever it is not negligible.
    """

    compute_log_density: Callable[[Floats], Floats]
    sd: float
    support: Floats
    edges: Floats
    masses: Floats


class TailPosterior(NamedTuple):
    """The posterior at one sample mean, on panels graded towards its modes and endpoints."""

    prior: PriorDensity
    sample_mean: float
    noise: float

    def compute_mean(self) -> float:
        """Return the posterior mean, or raise AccuracyError if bisecting the panels changes it."""
        support = self.prior.support
        geometric_grid = self._build_geometric_grid()
        z = np.arange(-TRUNCATION_RADIUS, TRUNCATION_RADIUS + 1)
        likelihood_grid = self.sample_mean + self.noise * z
        grid = np.concatenate([self.prior.edges, geometric_grid, likelihood_grid])
        grid = np.unique(grid.clip(*support))
        modes = self._find_modes(grid)
        global_mode = modes[0]

        finite_endpoints = support[np.isfinite(support)]
        graded_edges = np.add.outer(np.append(modes, finite_endpoints), geometric_grid)
        edges = np.union1d(grid, graded_edges.clip(*support))
        midpoints = (edges[1:] + edges[:-1]) / 2
        coarse_mean = self._integrate_mean(edges, global_mode)
        mean = self._integrate_mean(np.union1d(edges, midpoints), global_mode)
        if abs(mean - coarse_mean) > _compute_tolerance(mean):
            raise make_tail_error(self.sample_mean, "the quadrature does not converge")
        return mean

    def _build_geometric_grid(self) -> Floats:
        """Return 0 and ±`RESOLUTION` × 2ᵏ, extending beyond both the prior and the likelihood."""
        radius = (
            abs(self.sample_mean) + LIKELIHOOD_RADIUS * self.noise + np.abs(self.prior.edges).max()
        )
        exponents = np.arange(np.log2(radius / RESOLUTION) + 2)
        offsets = RESOLUTION * 2.0**exponents
        return np.concatenate([-offsets, [0], offsets])

    def _compute_log_likelihood_ratio(self, drift: Floats, reference_drift: float) -> Floats:
        """Return the log likelihood of `drift` minus that of a nearby `reference_drift`.

        The factored form avoids cancellation between large squares.
        """
        offset = drift - reference_drift
        return offset * (self.sample_mean - reference_drift - offset / 2) / self.noise**2

    def _compute_log_posterior(self, grid: Floats, initial_mode: float) -> Floats:
        """Return the unnormalised log posterior on `grid`, given an estimate of its mode."""
        log_density = self.prior.compute_log_density(grid)
        initial_estimate = log_density + self._compute_log_likelihood_ratio(grid, initial_mode)
        # Using the mode on the grid as the reference reduces cancellation.
        grid_mode = grid[initial_estimate.argmax()]
        return log_density + self._compute_log_likelihood_ratio(grid, grid_mode)

    def _find_modes(self, grid: Floats) -> list[float]:
        """Return the local maxima of the posterior, in descending order of density.

        If the sample mean lies in a gap of the prior, there is a mode on each side of the gap.
        """
        initial_mode = np.clip(self.sample_mean, *self.prior.support)
        log_posterior = self._compute_log_posterior(grid, initial_mode)
        padded_values = np.pad(log_posterior, 1, constant_values=-np.inf)
        left_values, right_values = padded_values[:-2], padded_values[2:]
        is_maximum = (log_posterior >= left_values) & (log_posterior > right_values)
        mode_indices = np.flatnonzero(is_maximum)
        if not mode_indices.size:
            # The density is zero at every grid point.
            return [0.0]
        mode_indices = mode_indices[np.argsort(-log_posterior[mode_indices])]
        return [self._refine_mode(grid, index) for index in mode_indices[:MAX_MODES]]

    def _refine_mode(self, grid: Floats, index: np.intp) -> float:
        """Return the location of the mode between the neighbours of `grid[index]`."""
        for _ in range(REFINEMENT_ITERATIONS):
            mode = grid[index]
            low, high = grid.take([index - 1, index + 1], mode="clip")
            grid = np.linspace(low, high, REFINEMENT_POINTS)
            index = self._compute_log_posterior(grid, mode).argmax()
        return float(grid[index])

    def _integrate_mean(self, edges: Floats, mode: float) -> float:
        """Return the posterior mean by Gauss quadrature on the panels between `edges`."""
        nodes, weights = get_gauss_rule(ORDER)
        panel_count = edges.size - 1
        panel_width = np.diff(edges).repeat(ORDER)
        drift = edges[:-1].repeat(ORDER) + panel_width * np.tile(nodes, panel_count)
        log_density = self._compute_node_log_density(drift, panel_width)
        log_posterior = log_density + self._compute_log_likelihood_ratio(drift, mode)
        log_mass = log_posterior + np.log(panel_width * np.tile(weights, panel_count))

        max_index = log_mass.argmax()
        is_significant = log_posterior > log_posterior[max_index] - LOG_NEGLIGIBLE_RATIO
        has_underflow = (is_significant & _is_underflow_boundary(log_density)).any()
        if np.isinf(log_mass[max_index]) or has_underflow:
            raise make_tail_error(self.sample_mean, "the prior density underflows")
        mass = np.exp(log_mass - log_mass[max_index])
        mean = mode + mass @ (drift - mode) / mass.sum()

        # Rounding error in a log density of large magnitude perturbs the posterior and its mean.
        sd = np.sqrt(mass @ (drift - mean) ** 2 / mass.sum())
        rounding_error = min(1, np.spacing(abs(log_density[max_index])))
        if sd * rounding_error > _compute_tolerance(mean):
            raise make_tail_error(self.sample_mean, "the log density has too much rounding error")
        return float(mean)

    def _compute_node_log_density(self, drift: Floats, panel_width: Floats) -> Floats:
        """Return the log prior density at the quadrature nodes `drift`.

        Quadrature would miss the mass at a pole, so the mean density of the piece is used there.
        """
        edges = self.prior.edges
        piece_index = np.searchsorted(edges, drift).clip(1, edges.size - 1) - 1
        piece_width = np.diff(edges)[piece_index]
        mass = self.prior.masses[piece_index]
        is_pole = (np.maximum(piece_width, panel_width) < MAX_POLE_WIDTH) & (mass > MIN_POLE_MASS)

        log_density = self.prior.compute_log_density(drift)
        log_density[is_pole] = np.log(mass[is_pole] / (self.prior.sd * piece_width[is_pole]))
        return log_density


def make_tail_error(sample_mean: float, cause: str) -> AccuracyError:
    """Return the error for a standardised `sample_mean` whose posterior mean is inaccurate."""
    return AccuracyError(
        f"evidence gives a sample mean {sample_mean:.6g} prior standard deviations from the prior "
        f"mean, where the posterior mean cannot be computed to {POSTERIOR_MEAN_TOLERANCE:g}: "
        f"{cause}"
    )


def _compute_tolerance(posterior_mean: float) -> float:
    return POSTERIOR_MEAN_TOLERANCE * max(1, abs(posterior_mean))


def _is_underflow_boundary(log_density: Floats) -> np.ndarray:
    """Return a mask of the nodes where the density is subnormal and an adjacent density is zero."""
    is_subnormal = np.abs(log_density - LOG_MIN_FLOAT) < LOG_SUBNORMAL_RANGE
    is_zero = np.isinf(log_density)
    has_zero_neighbour = np.roll(is_zero, 1) | np.roll(is_zero, -1)
    return is_subnormal & has_zero_neighbour
