"""Enclose definite integrals and infinite sums, including their tails.

Over a finite range, `acb.integral` bounds the integrand on complex balls that cover the range, so
it cannot miss a peak. A change of variable turns an infinite limit, or a singularity at a limit,
into a tail y ≥ cutoff. An asymptotic expansion with a bounded remainder encloses that tail.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb, ctx

from .balls import Ball, BallFunction, Balls, as_ball, compile_function, enclose_constant
from .errors import Divergent, InsufficientPrecision, Undecided
from .expansions import Expander
from .monomials import (
    LOG,
    MIN_CUTOFF,
    Monomial,
    NoBound,
    TailDomain,
    build_power,
    multiply_monomials,
)

# The tolerance is this many bits above the rounding error of the working precision.
GUARD_BITS = 24
# These limit the work on a range that does not converge, such as one that contains a pole.
MAX_EVALUATIONS_PER_BIT = 300
MAX_SUBINTERVALS = 4000
# Each cutoff of an integral is the square of the previous one, up to 2^1024.
INTEGRAL_CUTOFFS = [MIN_CUTOFF ** (2**step) for step in range(9)]
# The terms of a sum are added one by one, so its cutoffs end at 2^18.
SUM_CUTOFFS = [MIN_CUTOFF * 4**step for step in range(8)]
# A sum has smaller cutoffs than an integral, so its expansion needs more terms.
INTEGRAL_EXPANSION_ORDER = 3
SUM_EXPANSION_ORDER = 8

REAL_VARIABLE = sp.Dummy("y", positive=True)
INTEGER_VARIABLE = sp.Dummy("k", integer=True, nonnegative=True)


class _TailRule(NamedTuple):
    """The parts of the tail algorithm that differ between an integral and a sum."""

    variable: sp.Symbol
    cutoffs: list[int]
    expansion_order: int
    #: This encloses a function's total from a start to a stop, to an absolute tolerance.
    enclose_segment: Callable[[BallFunction, Any, Any, Ball], Ball]
    #: This returns the total of y^-q from a cutoff to infinity, given q > 1 and the cutoff.
    enclose_power_tail: Callable[[Ball, Ball], Ball]


def enclose_integral(
    integrand: sp.Expr, variable: sp.Symbol, lower: sp.Expr, upper: sp.Expr, balls: Balls
) -> Ball:
    """Return a ball that contains the integral, or raise `Undecided` with the reason."""
    if lower == upper:
        return acb(0)
    function = compile_function(integrand, variable, balls)
    finite_limits = [limit for limit in (lower, upper) if limit not in (sp.oo, -sp.oo)]
    for limit in finite_limits:
        ball = enclose_constant(limit, balls)
        if not ball.is_finite() or ball.imag != 0:
            raise Undecided(f"a limit of integration must be real, got {limit}")
    regular_limits = [
        limit
        for limit in finite_limits
        if function(enclose_constant(limit, balls), True).is_finite()
    ]
    if len(regular_limits) == 2:
        start, stop = enclose_constant(lower, balls), enclose_constant(upper, balls)
        return _integrate_segment(function, start, stop, arb(0))

    def integrate_towards(limit: sp.Expr, center: sp.Expr) -> Ball:
        y = REAL_VARIABLE
        if limit in regular_limits:
            start, stop = enclose_constant(center, balls), enclose_constant(limit, balls)
            return acb(0) if limit == center else _integrate_segment(function, start, stop, arb(0))
        if limit in finite_limits:
            position, start = limit + (center - limit) / y, 1
        else:
            position, start = center + sp.sign(limit) * y, 0
        transformed_integrand = integrand.xreplace({variable: position}) * position.diff(y)
        return _enclose_half_line(transformed_integrand, start, INTEGRAL_RULE, balls)

    if len(finite_limits) == 2:
        center = (lower + upper) / 2
    elif regular_limits:
        (center,) = regular_limits
    elif finite_limits:
        (finite_limit,) = finite_limits
        center = finite_limit + sp.sign(upper if finite_limit == lower else lower)
    else:
        # A singularity at 0 is common, and is enclosed only if 0 is a limit.
        return enclose_integral(integrand, variable, lower, sp.S.Zero, balls) + enclose_integral(
            integrand, variable, sp.S.Zero, upper, balls
        )
    return integrate_towards(upper, center) - integrate_towards(lower, center)


def enclose_series(
    summand: sp.Expr, variable: sp.Symbol, lower: sp.Expr, upper: sp.Expr, balls: Balls
) -> Ball:
    """Return a ball that contains an infinite sum, or raise `Undecided` with the reason."""
    k = INTEGER_VARIABLE
    if lower.is_Integer and upper == sp.oo:
        indices = [lower + k]
    elif lower == -sp.oo and upper.is_Integer:
        indices = [upper - k]
    elif (lower, upper) == (-sp.oo, sp.oo):
        indices = [k, -1 - k]
    else:
        raise Undecided(f"the limits of a sum must be integers or infinite, got {lower}, {upper}")
    summands = (summand.xreplace({variable: index}) for index in indices)
    return sum(_enclose_half_line(term, 0, SUM_RULE, balls) for term in summands)


def _get_relative_tolerance() -> Ball:
    return arb(2) ** (GUARD_BITS - ctx.prec)


def _integrate_segment(function: BallFunction, start: Any, stop: Any, tolerance: Ball) -> Ball:
    # The heap refines the subinterval with the largest error bound first, which locates a peak.
    integral = acb.integral(
        function,
        start,
        stop,
        rel_tol=_get_relative_tolerance(),
        abs_tol=tolerance,
        eval_limit=MAX_EVALUATIONS_PER_BIT * ctx.prec,
        depth_limit=MAX_SUBINTERVALS,
        use_heap=True,
    )
    if not integral.is_finite():
        raise InsufficientPrecision(
            "the integrand has no finite bound inside the range. If it has an integrable "
            "singularity there, split the integral so that the singularity is at a limit"
        )
    return integral


def _sum_segment(function: BallFunction, start: int, stop: int, _: Ball) -> Ball:
    return sum((function(as_ball(index), False) for index in range(start, stop)), acb(0))


def _enclose_half_line(expression: sp.Expr, start: int, rule: _TailRule, balls: Balls) -> Ball:
    """Enclose the total from `start` to infinity, extending the cutoff until the tail is small."""
    function = compile_function(expression, rule.variable, balls)
    partial_total = acb(0)
    tolerance = arb(0)
    tail = None
    for cutoff, tail in _iter_tails(expression, rule, balls):
        partial_total += rule.enclose_segment(function, start, cutoff, tolerance)
        start = cutoff
        magnitude = partial_total.abs_lower().max(tail.abs_lower())
        tolerance = tolerance.max(magnitude * _get_relative_tolerance()).upper()
        # A larger cutoff cannot reduce the error that the partial total already has.
        if not tail.rad() > tolerance.max(partial_total.rad()):
            break
    if tail is None:
        raise Undecided(
            "no bound was found at an infinite limit or an endpoint singularity, so it may diverge "
            "or converge only conditionally. Prove the formula with holds, or use a finite range"
        )
    return partial_total + tail


def _iter_tails(expression: sp.Expr, rule: _TailRule, balls: Balls) -> Iterator[tuple[int, Ball]]:
    """Yield each cutoff at which the tail can be enclosed, with that enclosure."""
    for cutoff in rule.cutoffs:
        domain = TailDomain(cutoff, balls)
        expander = Expander(rule.variable, domain, rule.expansion_order)
        try:
            expansion = expander.expand(expression)
            is_slow = expansion and domain.compare(expansion[0].monomial, build_power(-1)) >= 0
            if is_slow and expander.find_sign(expansion):
                raise Divergent("it diverges, so the formula has no value")
            tail = arb(0)
            for monomial, coefficient in expansion:
                tail += domain.enclose(coefficient) * _enclose_monomial_tail(monomial, domain, rule)
        except NoBound:
            continue
        if tail.is_finite():
            yield cutoff, tail


def _enclose_monomial_tail(monomial: Monomial, domain: TailDomain, rule: _TailRule) -> Ball:
    """Enclose the tail of `monomial`, as a bounded factor times a power y^-q with q > 1."""
    exponent = -dict(monomial).get(LOG, sp.S.Zero)
    bases = [basis for basis, _ in domain.sort_factors(monomial)]
    if not bases or bases[0] != LOG:
        exponent = sp.Integer(2)
    elif len(bases) > 1:
        # An eighth of the margin above 1 is given up to bound the power of ln y.
        exponent -= (exponent - 1) / 8
    if not domain.enclose(exponent) > 1:
        raise NoBound
    factor = domain.enclose_monomial(multiply_monomials(monomial, build_power(exponent)))
    return factor * rule.enclose_power_tail(domain.enclose(exponent), domain.cutoff)


INTEGRAL_RULE = _TailRule(
    REAL_VARIABLE,
    INTEGRAL_CUTOFFS,
    INTEGRAL_EXPANSION_ORDER,
    _integrate_segment,
    lambda q, cutoff: cutoff ** (1 - q) / (q - 1),
)
SUM_RULE = _TailRule(
    INTEGER_VARIABLE,
    SUM_CUTOFFS,
    SUM_EXPANSION_ORDER,
    _sum_segment,
    lambda q, cutoff: q.zeta(cutoff),
)
