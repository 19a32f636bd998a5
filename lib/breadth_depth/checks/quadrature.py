"""Estimate the integral of a Python function, which can be sampled but not enclosed.

Each panel is integrated with a Gauss rule and a Lobatto rule. Their nodes interlace, and the
Lobatto nodes include the ends of the panel. The panel on which they differ most is split.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath as mp
from flint import arb, ctx

from .balls import as_mpmath
from .compare import WORKING_DIGITS, format_number
from .errors import Undecided

# A standard normal density changes scale near these points, so they are good initial breakpoints.
NORMAL_BREAKPOINTS = -13, -4, 0, 4, 13
GAUSS_NODE_COUNT = 40
# An infinite panel is usually negligible, and is split if it is not, so it has fewer nodes.
INFINITE_PANEL_NODE_COUNT = 8
GUARD_BITS = 20
# The error estimate may reach this many units in the last place of the integral of |f|.
MAX_ERROR_ULPS = 1000
MAX_PANELS = 400
# An infinite panel is also sampled at this many points that double in distance, to detect a peak.
PROBE_COUNT = 16
# An asymmetric split keeps the two sides of a pole, as in 1/x on [-1, 1], from cancelling.
SPLIT_FRACTION = 0.484375


class _Panel(NamedTuple):
    lower: Any
    upper: Any
    value: Any
    error: Any
    #: This is the estimated integral of |f|.
    magnitude: Any
    #: These are the pairs (x, |f(x)|), in increasing order of x.
    samples: list[tuple[Any, Any]]


def integral(f: Callable[[Any], Any], points: Sequence[Any] = (-mp.inf, mp.inf)) -> Any:
    """Estimate the integral of `f` with mpmath, at 30 digits or more.

    `points` holds the limits, with any breakpoints between them. The range is subdivided until two
    quadrature rules agree, relative to the integral of ``|f|``, and until every peak that the
    samples indicate is resolved. Otherwise, or if every sample is zero, `CheckFailed` is raised.

    Sampling cannot detect a narrow peak that another term of `f` exceeds at every sample, so pass
    its location in `points`. An ``Integral`` in a `Formula` is enclosed, and has no such limit.

    Examples
    --------
    >>> import mpmath as mp
    >>> mp.nstr(integral(lambda z: z**4 * mp.npdf(z)), 25)
    '3.0'
    """
    with mp.workdps(max(WORKING_DIGITS, mp.mp.dps)):
        breakpoints = [mp.mpf(point) for point in points]
        if len(breakpoints) < 2 or breakpoints not in (
            sorted(breakpoints),
            sorted(breakpoints)[::-1],
        ):
            raise ValueError(f"points must be two or more numbers in order, got {points!r}")
        orientation = mp.sign(breakpoints[-1] - breakpoints[0])
        breakpoints = sorted(set(breakpoints))
        if len(breakpoints) == 1:
            return mp.mpf(0)
        if any(map(mp.isinf, breakpoints)):
            interior = (x for x in NORMAL_BREAKPOINTS if breakpoints[0] < x < breakpoints[-1])
            breakpoints = sorted({*breakpoints, *map(mp.mpf, interior)})
        rtol = MAX_ERROR_ULPS * mp.eps
        with mp.extraprec(GUARD_BITS):
            total = _integrate_adaptively(f, breakpoints, rtol)
        return orientation * total


def _integrate_adaptively(f: Callable[[Any], Any], breakpoints: list[Any], rtol: Any) -> Any:
    if len(breakpoints) == 2:
        breakpoints.insert(1, _find_split_point(*breakpoints))
    panels = [_integrate_panel(f, lower, upper) for lower, upper in pairwise(breakpoints)]
    index: int | None
    while True:
        error = mp.fsum(panel.error for panel in panels)
        tolerance = rtol * mp.fsum(panel.magnitude for panel in panels)
        if not tolerance:
            raise Undecided(
                "undecided: f is 0 at every sample. Pass the location of its peak in points"
            )
        if error > tolerance:
            errors = [panel.error for panel in panels]
            index = errors.index(max(errors))
        elif (index := _find_unresolved_peak(panels, rtol)) is None:
            return mp.fsum(panel.value for panel in panels)
        lower, upper = panels[index].lower, panels[index].upper
        if len(panels) >= MAX_PANELS + len(breakpoints) or mp.almosteq(lower, upper, mp.eps, 0):
            raise Undecided(
                f"undecided: the integral did not converge on [{format_number(lower)}, "
                f"{format_number(upper)}]: the error estimate is {format_number(error, 2)}, and "
                f"the tolerance is {format_number(tolerance, 2)}. If it exists, remove any "
                f"singularity by a change of variable, and compute f with mpmath numbers"
            )
        split_point = _find_split_point(lower, upper)
        panels[index : index + 1] = [
            _integrate_panel(f, lower, split_point),
            _integrate_panel(f, split_point, upper),
        ]


def _find_split_point(lower: Any, upper: Any) -> Any:
    if mp.isinf(upper):
        return lower + 3 * max(abs(lower), 1)
    if mp.isinf(lower):
        return upper - 3 * max(abs(upper), 1)
    return lower + SPLIT_FRACTION * (upper - lower)


def _find_unresolved_peak(panels: list[_Panel], rtol: Any) -> int | None:
    """Return the index of a panel with a local maximum of |f| far above the nearby samples.

    Such a sample may be negligible itself, and still lie on the flank of a peak that is not.
    """
    # The last sample of a panel is omitted, because it nearly coincides with the next one.
    indices = [index for index, panel in enumerate(panels) for _ in panel.samples[:-1]]
    values = [value for panel in panels for _, value in panel.samples[:-1]]
    for position in range(2, len(values) - 2):
        value = values[position]
        if not values[position - 1] <= value >= values[position + 1]:
            continue
        # Rounding error in f causes jumps, which differ from peaks in falling on one side only.
        flanks = values[position - 2 : position], values[position + 1 : position + 3]
        if all(0 < min(flank) < rtol * value for flank in flanks):
            return indices[position]
    return None


def _integrate_panel(f: Callable[[Any], Any], lower: Any, upper: Any) -> _Panel:
    samples = []

    def sample_function(x: Any) -> Any:
        value = mp.mpmathify(f(x))
        if not mp.isfinite(value):
            raise Undecided(f"undecided: f must be finite, got {value} at {format_number(x)}")
        samples.append((x, abs(value)))
        return value

    node_count = GAUSS_NODE_COUNT
    if mp.isinf(upper - lower):
        node_count = INFINITE_PANEL_NODE_COUNT
        origin, direction = (lower, 1) if mp.isinf(upper) else (upper, -1)
        scale = max(abs(origin), 1)
        for exponent in range(1, PROBE_COUNT + 1):
            sample_function(origin + direction * scale * 2**exponent)

        def evaluate_integrand(t: Any) -> Any:
            return sample_function(origin + direction * scale * (1 - t) / t) * scale / t**2
    else:

        def evaluate_integrand(t: Any) -> Any:
            return sample_function(lower + t * (upper - lower)) * (upper - lower)

    gauss_terms, lobatto_terms = (
        [weight * evaluate_integrand(node) for node, weight in rule]
        for rule in _compute_rules(node_count, mp.mp.prec)
    )
    value = mp.fsum(gauss_terms)
    error = abs(value - mp.fsum(lobatto_terms))
    return _Panel(lower, upper, value, error, mp.fsum(gauss_terms, absolute=True), sorted(samples))


@cache
def _compute_rules(n: int, precision: int) -> list[list[tuple[Any, Any]]]:
    """Return the nodes and weights on [0, 1] of the Gauss and Lobatto rules of degree 2n - 1."""
    ball_type: Any = arb
    with ctx.workprec(2 * precision):
        gauss_rule = [ball_type.legendre_p_root(n, index, weight=True) for index in range(n)]
        # The end nodes are moved inwards by less than the tolerance, where f may be undefined.
        end_node = 1 - arb(2) ** (GUARD_BITS - precision)
        end_weight = arb(2) / (n * (n + 1))
        lobatto_rule = [(-end_node, end_weight), (end_node, end_weight)]
        for (first_node, _), (second_node, _) in pairwise(gauss_rule):
            # Newton's method finds the extremum of P_n between two of its roots.
            x = (first_node + second_node) / 2
            for _ in range(precision.bit_length() + 1):
                x = (x + (x.legendre_p(n - 1) / x.legendre_p(n) - x) / (n + 1)).mid()
            lobatto_rule.append((x, end_weight / x.legendre_p(n) ** 2))
        return [
            [(as_mpmath((1 + node) / 2), as_mpmath(weight / 2)) for node, weight in rule]
            for rule in (gauss_rule, lobatto_rule)
        ]
