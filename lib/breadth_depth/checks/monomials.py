"""Orders of growth, such as x² exp(-x²/2), with bounds that hold for all x beyond a cutoff.

A monomial is the positive function exp(Σ c b(x)), with exact coefficients c. A basis function b is
x^r (ln x)^j, which is stored as (r, j), or ln ln x, which is stored as (0, 0). The lexicographic
order of these pairs is the order of growth, and each b is positive and increasing for x ≥ 16.
"""

from functools import cache

import sympy as sp
from flint import arb

from .balls import Ball, Balls, enclose_constant, get_sign

type Basis = tuple[sp.Expr, int]
type Monomial = frozenset[tuple[Basis, sp.Expr]]

LOG: Basis = (sp.S.Zero, 1)
LOG_LOG: Basis = (sp.S.Zero, 0)
ONE: Monomial = frozenset()
# This exceeds e^e, beyond which ln ln x / ln x decreases.
MIN_CUTOFF = 16


class NoBound(Exception):
    """No bound was established at this cutoff. A larger cutoff may give one."""


def build_power(exponent: sp.Expr | int, log_exponent: int = 0) -> Monomial:
    """Return the monomial x^exponent (ln x)^log_exponent."""
    coefficients = {LOG: sp.sympify(exponent), LOG_LOG: sp.Integer(log_exponent)}
    return frozenset(item for item in coefficients.items() if item[1] != 0)


@cache
def multiply_monomials(first: Monomial, second: Monomial, exponent: sp.Expr | int = 1) -> Monomial:
    """Return `first` times `second` to the power `exponent`."""
    coefficients = dict(first)
    for basis, coefficient in second:
        coefficients[basis] = sp.expand(coefficients.get(basis, 0) + exponent * coefficient)
    return frozenset(item for item in coefficients.items() if item[1] != 0)


def build_interval(lower: Ball, upper: Ball) -> Ball:
    return arb(lower).union(arb(upper))


class TailDomain:
    """The half-line x ≥ `cutoff`, with the values `balls` of the symbols in the coefficients."""

    def __init__(self, cutoff: int, balls: Balls) -> None:
        self.cutoff: Ball = arb(cutoff)
        self.balls = balls
        self._constants: dict[sp.Expr, Ball] = {}

    def enclose(self, constant: sp.Expr | Ball) -> Ball:
        """Return a finite real ball that contains `constant`."""
        if isinstance(constant, arb):
            return constant
        constant = sp.sympify(constant)
        if constant not in self._constants:
            self._constants[constant] = self.require_real(enclose_constant(constant, self.balls))
        return self._constants[constant]

    @staticmethod
    def require_real(ball: Ball) -> Ball:
        if not (ball.is_finite() and ball.imag.is_zero()):
            raise NoBound
        return ball.real

    def sort_factors(self, monomial: Monomial) -> list[tuple[Basis, Ball]]:
        """Return the basis functions with nonzero coefficients, fastest-growing first."""
        factors = [(basis, self.enclose(coefficient)) for basis, coefficient in monomial]
        return sorted(
            (factor for factor in factors if not factor[1].is_zero()),
            key=lambda factor: (float(self.enclose(factor[0][0])), factor[0][1]),
            reverse=True,
        )

    def compare(self, first: Monomial, second: Monomial = ONE) -> int:
        """Return 1, 0 or -1 as `first`/`second` tends to infinity, equals 1 or tends to 0."""
        factors = self.sort_factors(multiply_monomials(first, second, -1))
        if not factors:
            return 0
        (leading_basis, leading_coefficient), *other_factors = factors
        sign = get_sign(leading_coefficient)
        if sign is None:
            raise NoBound
        # The sort uses floats, so this confirms that the first basis function dominates.
        for basis, _ in other_factors:
            self._bound_basis_ratio(basis, leading_basis)
        return sign

    def enclose_monomial(self, monomial: Monomial) -> Ball:
        """Return a ball that contains the values of a bounded `monomial`, and its limit.

        With b₀ as the leading basis function, Σ c b ≤ b₀ (c₀ + Σ max(c, 0) sup(b/b₀)).
        If the second factor is negative, this bound is largest at the cutoff.
        """
        factors = self.sort_factors(monomial)
        if not factors:
            return arb(1)
        (leading_basis, rate), *other_factors = factors
        for basis, coefficient in other_factors:
            if not coefficient < 0:
                rate += coefficient.upper() * self._bound_basis_ratio(basis, leading_basis)
        if not rate < 0:
            raise NoBound
        log_bound = rate * self._evaluate_basis(leading_basis)
        return build_interval(0, log_bound.upper().exp().upper())

    def _evaluate_basis(self, basis: Basis) -> Ball:
        if basis == LOG_LOG:
            return self.cutoff.log().log()
        power, log_power = basis
        return self.cutoff ** self.enclose(power) * self.cutoff.log() ** log_power

    def _bound_basis_ratio(self, numerator: Basis, denominator: Basis) -> Ball:
        """Return an upper bound of the ratio of two basis functions, which must tend to zero."""
        log_cutoff = self.cutoff.log()
        if numerator == LOG_LOG:
            ratio = log_cutoff.log() / log_cutoff
            return (
                ratio if denominator == LOG else ratio * self._bound_basis_ratio(LOG, denominator)
            )
        decay_rate = self.enclose(denominator[0] - numerator[0])
        log_power = numerator[1] - denominator[1]
        if not (decay_rate > 0 or (decay_rate.is_zero() and log_power < 0)):
            raise NoBound
        # The ratio is exp(-decay_rate t) t^log_power in t = ln x, and has at most one maximum.
        t = log_cutoff.max(log_power / decay_rate) if log_power > 0 else log_cutoff
        return (-decay_rate * t).exp() * t**log_power
