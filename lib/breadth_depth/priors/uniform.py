"""The uniform prior, whose support in standard units is [−h, h] with h = `HALF_WIDTH`.

Given a sample mean y, the standardised noise (y − θ) / s is a normal truncated to
[a, b] = [(y − h) / s, (y + h) / s]. Therefore

    p(y) = [Q(a) − Q(b)] / (2h),      posterior mean = y − s [φ(a) − φ(b)] / (2h p(y)),

where s is the noise standard deviation and Q(z) = Φ(−z). These are the book's equations
`uniform-density` and `uniform-belief`. For large s they suffer cancellation, so a Hermite series is
used instead.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtr

from .._floating_point import BLOCK_SIZE, SQRT_2PI
from .._quadrature import get_gauss_rule, iter_blocks
from .._typing import Floats
from .._validation import arguments
from .base import TRUNCATION_RADIUS, Marginal, Prior, validate_sd
from .convolution import compute_log_cdf, evaluate_by_case, evaluate_in_blocks

# A uniform distribution with this half-width has unit variance.
HALF_WIDTH = np.sqrt(3)
# Above this noise level the closed forms suffer cancellation, and a Hermite series of
# `SERIES_TERM_COUNT` terms is accurate to rounding error.
SERIES_NOISE_THRESHOLD = 8.0
SERIES_TERM_COUNT = 22
# z-scores are clipped to this value, at which the normal density does not yet underflow.
MAX_Z_SCORE = 35
# The temporary arrays of the closed forms have one row for each endpoint.
ENDPOINT_COUNT = 2
# The posterior is truncated where it has decayed as much as a normal density at this z-score, and
# is integrated by a Gauss rule of the order below.
POSTERIOR_RADIUS = 9
POSTERIOR_QUADRATURE_ORDER = 64

# The breakpoints are offsets from an endpoint of the support, in noise standard deviations.
LOWER_TAIL_OFFSET = -3
LOWER_ENDPOINT_OFFSETS = np.array([-9, LOWER_TAIL_OFFSET, 8])
# The maximum of many sample means may lie at any of these scales from the upper endpoint.
UPPER_ENDPOINT_OFFSETS = np.array([-1125, -225, -45, -9, -3.5, -0.5, 2, 5, 9, TRUNCATION_RADIUS])

# Entry n is E[θⁿ].
RAW_MOMENTS = np.array(
    [0 if n % 2 else HALF_WIDTH**n / (n + 1) for n in range(SERIES_TERM_COUNT + 3)]
)
# Term n of the series has the weight E[θⁿ⁺ᵏ] for the k-th posterior moment, and the weight
# E[θⁿ⁺¹] / (n + 1) for the tail probability.
MOMENT_WEIGHTS = [RAW_MOMENTS[k : k + SERIES_TERM_COUNT] for k in range(4)]
TAIL_WEIGHTS = RAW_MOMENTS[1 : SERIES_TERM_COUNT + 1] / np.arange(1, SERIES_TERM_COUNT + 1)
SERIES_WEIGHTS = np.array([*MOMENT_WEIGHTS, TAIL_WEIGHTS])


class Uniform(Prior):
    """A uniform distribution of drifts on an interval.

    Parameters
    ----------
    low, high : float
        The endpoints of the interval, with ``low < high``.

    Examples
    --------
    >>> import breadth_depth as bd
    >>> bd.Uniform(low=0, high=3).mean
    1.5
    """

    low: float
    high: float

    def __init__(self, low: float = 0.0, high: float = 1.0) -> None:
        low, high = arguments.as_scalar("low", low), arguments.as_scalar("high", high)
        if low >= high:
            raise ValueError(f"low must be below high, got low={low!r}, high={high!r}")
        sd = (high - low) / 12**0.5
        validate_sd("low and high", sd)
        # This bypasses `__setattr__`, which would recompute each attribute from the others.
        vars(self).update(low=low, high=high, mean=low / 2 + high / 2, sd=sd)

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an attribute, and keep `low` and `high` consistent with `mean` and `sd`."""
        if name in ("low", "high"):
            endpoints = {"low": self.low, "high": self.high} | {name: value}
            Uniform.__init__(self, **endpoints)
            return
        super().__setattr__(name, value)
        if name in ("mean", "sd"):
            half_width = float(HALF_WIDTH) * self.sd
            vars(self).update(low=self.mean - half_width, high=self.mean + half_width)

    def __repr__(self) -> str:
        return f"Uniform(low={self.low!r}, high={self.high!r})"

    def evaluate_marginal(self, anchor: Floats, offset: Floats, noise: Floats) -> Marginal:
        uses_series = noise > SERIES_NOISE_THRESHOLD
        cases = (
            (partial(evaluate_in_blocks, _evaluate_hermite_series, ENDPOINT_COUNT), uses_series),
            (partial(evaluate_in_blocks, _evaluate_closed_form, ENDPOINT_COUNT), ~uses_series),
        )
        return evaluate_by_case(cases, anchor, offset, noise)

    def get_breakpoints(self, noise: Floats) -> Floats:
        noise = noise[:, None]
        lower_breakpoints = noise * LOWER_ENDPOINT_OFFSETS - HALF_WIDTH
        upper_breakpoints = noise * UPPER_ENDPOINT_OFFSETS + HALF_WIDTH
        # For large noise, the offsets from one endpoint would extend far beyond the other.
        lower_limit = noise * LOWER_TAIL_OFFSET - HALF_WIDTH
        return np.hstack(
            [np.minimum(lower_breakpoints, 0), np.maximum(upper_breakpoints, lower_limit)]
        )

    def compute_posterior_mean(self, sample_mean: Floats, noise: Floats) -> Floats:
        magnitude = np.empty_like(sample_mean)
        for block in iter_blocks(sample_mean.size, BLOCK_SIZE // POSTERIOR_QUADRATURE_ORDER):
            magnitude[block] = _integrate_posterior_mean(
                np.abs(sample_mean[block, None]), noise[block, None]
            )
        return np.sign(sample_mean) * magnitude

    def draw_samples(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.uniform(-HALF_WIDTH, HALF_WIDTH, shape)

    def reflect(self) -> Prior:
        return self


def _integrate_posterior_mean(sample_mean: Floats, noise: Floats) -> Floats:
    """Return the posterior mean at a column of non-negative sample means, by Gauss quadrature.

    At a distance d below its mode, the posterior is smaller by the factor
    exp(−d (d/2 + excess) / noise²), where `excess` is max(`sample_mean` − `HALF_WIDTH`, 0).
    """
    mode = np.minimum(sample_mean, HALF_WIDTH)
    excess = np.maximum(sample_mean - HALF_WIDTH, 0)
    # `radius` solves d (d/2 + excess) = normal_radius² / 2, in a form that avoids cancellation.
    normal_radius = POSTERIOR_RADIUS * noise
    radius = normal_radius**2 / (excess + np.hypot(excess, normal_radius))
    low = -np.minimum(radius, HALF_WIDTH - mode)
    high = np.minimum(radius, HALF_WIDTH + mode)

    nodes, weights = get_gauss_rule(POSTERIOR_QUADRATURE_ORDER)
    distance = low + (high - low) * nodes
    mass = weights * np.exp(-distance * (distance / 2 + excess) / (noise * noise))
    mean_distance = (mass * distance).sum(axis=1) / mass.sum(axis=1)
    return mode.ravel() - mean_distance


def _evaluate_hermite_series(anchor: Floats, offset: Floats, noise: Floats) -> Marginal:
    """Return the marginal distribution by averaging the likelihood's Hermite series over θ.

    The series is φ(z − θ/s) = φ(z) Σ θⁿ Heₙ(z) / (sⁿ n!), with z = y / s.
    """
    z = (anchor + offset) / noise
    # mₖ is the unnormalised k-th posterior moment.
    m0, m1, m2, m3, tail_correction = SERIES_WEIGHTS @ _compute_hermite_terms(z, noise)
    mean = m1 / m0
    variance, third_moment = _convert_to_central_moments(mean, m2 / m0, m3 / m0)
    noise_density = np.exp(-0.5 * z * z) / (SQRT_2PI * noise)
    tail_probability = ndtr(-np.abs(z)) + noise_density * np.abs(tail_correction)
    log_cdf = compute_log_cdf(*_convert_tail_to_cdf_and_sf(tail_probability, z > 0))
    return Marginal(log_cdf, noise_density * m0, mean, variance, third_moment)


def _compute_hermite_terms(z: Floats, noise: Floats) -> Floats:
    """Return Heₙ(z) / (noiseⁿ n!) in row n, by the recurrence Heₙ = z Heₙ₋₁ − (n − 1) Heₙ₋₂."""
    scaled_z = z / noise
    precision = 1 / (noise * noise)
    terms = np.empty((SERIES_TERM_COUNT, z.size))
    terms[0] = 1
    terms[1] = scaled_z
    for n in range(2, SERIES_TERM_COUNT):
        terms[n] = (scaled_z * terms[n - 1] - precision * terms[n - 2]) / n
    return terms


def _evaluate_closed_form(anchor: Floats, offset: Floats, noise: Floats) -> Marginal:
    """Return the marginal distribution from the closed forms, using symmetry for y < 0."""
    sample_mean = anchor + offset
    sign = np.where(sample_mean < 0, -1.0, 1.0)
    endpoint_distance = sign * anchor - HALF_WIDTH + sign * offset
    a = np.minimum(endpoint_distance / noise, MAX_Z_SCORE)
    b = a + 2 * HALF_WIDTH / noise

    z = np.stack([a, b])
    phi = np.exp(-0.5 * z * z) / SQRT_2PI
    # `smaller_tail` is Q(|z|), and `upper_tail` is Q(z).
    smaller_tail = phi * (SQRT_2PI / 2) * erfcx(np.abs(z) / np.sqrt(2))
    upper_tail = np.where(z > 0, smaller_tail, 1 - smaller_tail)

    # mₖ is the k-th raw moment of the normal truncated to [a, b].
    mass = _subtract_rows(upper_tail)
    m1 = _subtract_rows(phi) / mass
    m2 = _subtract_rows(z * phi) / mass + 1
    m3 = _subtract_rows((z * z + 2) * phi) / mass
    variance, third_moment = _convert_to_central_moments(m1, m2, m3)

    # The normal loss function is the integral of Q from z to infinity.
    normal_loss = phi - z * upper_tail
    tail_probability = noise / (2 * HALF_WIDTH) * _subtract_rows(normal_loss)
    return Marginal(
        log_cdf=compute_log_cdf(*_convert_tail_to_cdf_and_sf(tail_probability, sign > 0)),
        density=mass / (2 * HALF_WIDTH),
        mean=(sample_mean - sign * noise * m1).clip(-HALF_WIDTH, HALF_WIDTH),
        variance=noise * noise * variance,
        third=-sign * noise * noise * noise * third_moment,
    )


def _subtract_rows(values: Floats) -> Floats:
    """Return g(a) − g(b), where the two rows of `values` are g(a) and g(b)."""
    return values[0] - values[1]


def _convert_to_central_moments(m1: Floats, m2: Floats, m3: Floats) -> tuple[Floats, Floats]:
    """Return the second and third central moments, given the raw moments `m1`, `m2` and `m3`."""
    return m2 - m1 * m1, m3 - m1 * (3 * m2 - 2 * m1 * m1)


def _convert_tail_to_cdf_and_sf(
    tail_probability: Floats, is_upper_tail: np.ndarray
) -> tuple[Floats, Floats]:
    """Return F and 1 − F, where `tail_probability` is 1 − F if `is_upper_tail` and F otherwise."""
    complement = 1 - tail_probability
    cdf = np.where(is_upper_tail, complement, tail_probability)
    sf = np.where(is_upper_tail, tail_probability, complement)
    return cdf, sf
