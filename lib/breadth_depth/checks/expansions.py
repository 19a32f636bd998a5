"""Asymptotic expansions whose remainder is bounded for all x beyond a cutoff.

An expansion is a list of terms, each a monomial times a coefficient, in decreasing order of growth.
A coefficient is an exact sympy constant, so that leading terms cancel in 1 - Φ(x)^M. Only the last
may be a ball, which stands for a function of x whose values all lie in that ball.
"""

from functools import cache, cmp_to_key, reduce
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from .balls import Ball, compile_function, get_sign
from .monomials import (
    LOG,
    LOG_LOG,
    ONE,
    Basis,
    Monomial,
    NoBound,
    TailDomain,
    build_interval,
    build_power,
    multiply_monomials,
)

# A power up to this one is expanded by multiplication, which is exact for a polynomial.
MAX_MULTIPLIED_POWER = 4
# This is the argument of the functions that are expanded in Taylor series.
ARGUMENT = sp.Dummy("t", real=True)


class Term(NamedTuple):
    monomial: Monomial
    coefficient: Any


type Expansion = list[Term]


@cache
def _differentiate_scaled(function: sp.Expr, order: int) -> sp.Expr:
    """Return the derivative of `function` of the given `order`, divided by the factorial."""
    return _differentiate_scaled(function, order - 1).diff(ARGUMENT) / order if order else function


class Expander:
    """Expand expressions in `variable` on `domain`, with Taylor series of `order` terms.

    Each method raises `NoBound` if it cannot bound the remainder.
    """

    def __init__(self, variable: sp.Symbol, domain: TailDomain, order: int) -> None:
        self.variable = variable
        self.domain = domain
        self.order = order
        self._expansions: dict[sp.Expr, Expansion] = {variable: [Term(build_power(1), sp.S.One)]}

    def expand(self, node: sp.Expr) -> Expansion:
        if node not in self._expansions:
            self._expansions[node] = self._expand_node(node)
        return self._expansions[node]

    def find_sign(self, expansion: Expansion) -> int | None:
        """Return the sign that `expansion` has on the whole domain, or None if it is unknown."""
        return get_sign(self._enclose_range(self._factor_leading(expansion)[1]))

    def _expand_node(self, node: sp.Expr) -> Expansion:
        if not node.has(self.variable):
            return self._collect([Term(ONE, node)])
        match node:
            case sp.Add():
                return self._collect([term for arg in node.args for term in self.expand(arg)])
            case sp.Mul():
                return reduce(self._multiply, map(self.expand, node.args))
            case sp.Pow(args=(base, exponent)) if exponent.has(self.variable):
                return self._expand_variable_power(base, exponent)
            case sp.Pow(args=(base, exponent)):
                return self._expand_power(self.expand(base), exponent)
            case sp.factorial() | sp.binomial() | sp.beta():
                return self.expand(node.rewrite(sp.gamma))
            case sp.sinh() | sp.cosh() | sp.tanh():
                return self.expand(node.rewrite(node.func, sp.exp))
            case sp.Max() | sp.Min():
                return self._expand_extremum(node)
            case sp.Heaviside():
                return self.expand((1 + sp.sign(node.args[0])) / 2)
            case sp.Function(args=(argument,)):
                return self._expand_function(node.func, argument)
        raise NoBound

    def _expand_function(self, function: Any, argument: sp.Expr) -> Expansion:
        expansion = self.expand(argument)
        if function is sp.exp:
            return self._expand_exp(expansion)
        if function is sp.log:
            return self._expand_log(expansion)
        if function is sp.Abs:
            return self._expand_abs(expansion)
        if function is sp.sign:
            return [Term(ONE, sp.Integer(self._require_sign(expansion)))]
        if not expansion or self.domain.compare(expansion[0].monomial) <= 0:
            return self._compose_expansion(function(ARGUMENT), expansion)
        # The remaining cases have an unbounded argument.
        if function in (sp.sin, sp.cos):
            return [Term(ONE, build_interval(-1, 1))]
        sign = self._require_sign(expansion)
        if function is sp.atan:
            arctangent = self._compose_expansion(
                -sp.atan(ARGUMENT), self._expand_power(expansion, -sp.S.One)
            )
            return self._collect([Term(ONE, sign * sp.pi / 2), *arctangent])
        if function in (sp.erf, sp.erfc):
            upper_tail = self._expand_erfc(self._scale(expansion, sign))
            limit, factor = (sign, -sign) if function is sp.erf else (1 - sign, sign)
            return self._collect([Term(ONE, sp.Integer(limit)), *self._scale(upper_tail, factor)])
        if function is sp.gamma and sign > 0:
            return self._expand_gamma(expansion)
        raise NoBound

    def _expand_abs(self, expansion: Expansion) -> Expansion:
        if (sign := self.find_sign(expansion)) is not None:
            return self._scale(expansion, sign)
        monomial, cofactor = self._factor_leading(expansion)
        return [Term(monomial, build_interval(0, self._enclose_range(cofactor).abs_upper()))]

    def _expand_extremum(self, node: sp.Expr) -> Expansion:
        direction = 1 if isinstance(node, sp.Max) else -1
        extremum, *candidates = node.args
        for candidate in candidates:
            if self._require_sign(self.expand(candidate - extremum)) == direction:
                extremum = candidate
        return self.expand(extremum)

    def _expand_erfc(self, y: Expansion) -> Expansion:
        """Use 1 - 1/(2y²) ≤ √π y exp(y²) erfc(y) ≤ 1, which holds for y > 0."""
        monomial, cofactor = self._factor_leading(y)
        inverse_cofactor = 1 / self._enclose_range(cofactor)
        inverse_monomial = multiply_monomials(ONE, monomial, -1)
        max_inverse = (inverse_cofactor * self.domain.enclose_monomial(inverse_monomial)).upper()
        coefficient = build_interval(1 - max_inverse**2 / 2, 1) * inverse_cofactor / arb.pi().sqrt()
        gaussian = self._expand_exp(self._scale(self._multiply(y, y), -1))
        return self._multiply(gaussian, [Term(inverse_monomial, coefficient)])

    def _expand_gamma(self, y: Expansion) -> Expansion:
        """Use Stirling's ln Γ(y) = (y - 1/2) ln y - y + ln √(2π) + θ/(12y), with 0 < θ < 1."""
        shifted_y = self._collect([*y, Term(ONE, -sp.S.Half)])
        log_gamma = [
            *self._multiply(shifted_y, self._expand_log(y)),
            *self._scale(y, -1),
            Term(ONE, sp.log(2 * sp.pi) / 2),
            *self._scale(self._expand_power(y, -sp.S.One), build_interval(0, 1) / 12),
        ]
        return self._expand_exp(self._collect(log_gamma))

    def _expand_variable_power(self, base: sp.Expr, exponent: sp.Expr) -> Expansion:
        base_expansion = self.expand(base)
        sign = self._require_sign(base_expansion)
        if sign < 0 and not exponent.is_integer:
            raise NoBound
        log_base = self._expand_log(self._scale(base_expansion, sign))
        magnitude = self._expand_exp(self._multiply(self.expand(exponent), log_base))
        return magnitude if sign > 0 else self._scale(magnitude, build_interval(-1, 1))

    def _expand_power(self, base: Expansion, exponent: sp.Expr) -> Expansion:
        if exponent.is_Integer and 0 < exponent <= MAX_MULTIPLIED_POWER:
            return reduce(self._multiply, [base] * int(exponent))
        monomial, cofactor = self._factor_leading(base)
        leading_power = [Term(multiply_monomials(ONE, monomial, exponent), sp.S.One)]
        return self._multiply(leading_power, self._compose_expansion(ARGUMENT**exponent, cofactor))

    def _expand_log(self, expansion: Expansion) -> Expansion:
        monomial, cofactor = self._factor_leading(expansion)
        terms = self._compose_expansion(sp.log(ARGUMENT), cofactor)
        for basis, coefficient in monomial:
            if basis == LOG_LOG:
                # This uses 0 < ln ln x < ln x.
                bound = build_interval(0, 1) * self.domain.enclose(coefficient)
                terms.append(Term(build_power(*LOG), bound))
            else:
                terms.append(Term(build_power(*basis), coefficient))
        return self._collect(terms)

    def _expand_exp(self, exponent: Expansion) -> Expansion:
        """Move the unbounded terms of `exponent` into a monomial, and expand the rest."""
        unbounded_terms = [term for term in exponent if self.domain.compare(term.monomial) > 0]
        factors = [(self._find_basis(monomial), value) for monomial, value in unbounded_terms]
        if any(basis is None or isinstance(value, arb) for basis, value in factors):
            return self._bound_exp(exponent)
        monomial = multiply_monomials(ONE, frozenset(factors))
        bounded_factor = self._compose_expansion(sp.exp(ARGUMENT), exponent[len(unbounded_terms) :])
        return self._multiply([Term(monomial, sp.S.One)], bounded_factor)

    def _bound_exp(self, exponent: Expansion) -> Expansion:
        """Bound exp(`exponent`) between 0 and exp(c b), for a constant c and a basis function b."""
        monomial, cofactor = self._factor_leading(exponent)
        rate = self._enclose_range(cofactor).upper()
        basis = self._find_basis(monomial)
        if basis is None:
            # An exponent such as -exp(x) is below a negative multiple of any power of x.
            basis = (sp.Integer(MAX_MULTIPLIED_POWER), 0)
            ratio = multiply_monomials(build_power(*basis), monomial, -1)
            if not rate < 0:
                raise NoBound
            # The limit of 1 keeps the exact coefficient below to a few digits.
            rate = (rate / self.domain.enclose_monomial(ratio).upper().max(1)).upper()
        if not arb(2) ** -1024 < abs(rate) < arb(2) ** 1024:
            raise NoBound
        mantissa, binary_exponent = map(int, rate.man_exp())
        coefficient = mantissa * sp.Integer(2) ** binary_exponent
        return [Term(frozenset({(basis, coefficient)}), build_interval(0, 1))]

    def _find_basis(self, monomial: Monomial) -> Basis | None:
        """Return the basis function that equals the unbounded `monomial`, if there is one."""
        coefficients = dict(monomial)
        power, log_power = coefficients.pop(LOG, sp.S.Zero), coefficients.pop(LOG_LOG, sp.S.Zero)
        if coefficients or not (log_power.is_Integer and log_power >= 0):
            return None
        return power, int(log_power)

    def _compose_expansion(self, function: sp.Expr, argument: Expansion) -> Expansion:
        """Apply `function` to a bounded `argument`, by Taylor's theorem with Lagrange remainder."""
        argument_range = self._enclose_range(argument)
        if argument and isinstance(argument[0].coefficient, arb) and argument[0].monomial == ONE:
            return [Term(ONE, self._enclose_image(function, argument_range))]
        center, increment = sp.S.Zero, argument
        if argument and argument[0].monomial == ONE:
            (_, center), *increment = argument
        if not increment:
            return self._collect([Term(ONE, function.xreplace({ARGUMENT: center}))])
        # Taylor's theorem requires a smooth function between the center and the argument.
        argument_range = argument_range.union(self.domain.enclose(center))
        self._enclose_image(function, argument_range)
        order = 1 if isinstance(increment[0].coefficient, arb) else self.order
        terms = []
        increment_power = [Term(ONE, sp.S.One)]
        for degree in range(order):
            coefficient = _differentiate_scaled(function, degree).xreplace({ARGUMENT: center})
            terms += self._scale(increment_power, coefficient)
            increment_power = self._multiply(increment_power, increment)
        remainder = self._enclose_image(_differentiate_scaled(function, order), argument_range)
        return self._collect([*terms, *self._scale(increment_power, remainder)])

    def _enclose_image(self, function: sp.Expr, argument_range: Ball) -> Ball:
        """Enclose the values of `function`, which must be analytic on `argument_range`."""
        evaluate_function = compile_function(function, ARGUMENT, self.domain.balls)
        return self.domain.require_real(evaluate_function(acb(argument_range), True))

    def _enclose_range(self, expansion: Expansion) -> Ball:
        """Return a ball that contains all the values of a bounded `expansion`."""
        total = arb(0)
        for monomial, coefficient in expansion:
            total += self.domain.enclose(coefficient) * self.domain.enclose_monomial(monomial)
        return total

    def _require_sign(self, expansion: Expansion) -> int:
        if not (sign := self.find_sign(expansion)):
            raise NoBound
        return sign

    def _factor_leading(self, expansion: Expansion) -> tuple[Monomial, Expansion]:
        """Return the leading monomial, and `expansion` divided by it."""
        leading_monomial = expansion[0].monomial if expansion else ONE
        return leading_monomial, [
            Term(multiply_monomials(monomial, leading_monomial, -1), coefficient)
            for monomial, coefficient in expansion
        ]

    def _scale(self, expansion: Expansion, factor: Any) -> Expansion:
        return self._multiply(expansion, [Term(ONE, factor)])

    def _multiply(self, first: Expansion, second: Expansion) -> Expansion:
        terms = []
        for first_monomial, a in first:
            for second_monomial, b in second:
                if isinstance(a, arb) or isinstance(b, arb):
                    coefficient = self.domain.enclose(a) * self.domain.enclose(b)
                else:
                    coefficient = a * b
                terms.append(Term(multiply_monomials(first_monomial, second_monomial), coefficient))
        return self._collect(terms)

    def _collect(self, terms: list[Term]) -> Expansion:
        """Combine like terms, sort them, and merge the smallest ones into a single remainder."""
        exact_coefficients: dict[Monomial, sp.Expr] = {}
        nonzero_terms = []
        for monomial, coefficient in terms:
            if isinstance(coefficient, arb):
                nonzero_terms.append(Term(monomial, coefficient))
            elif monomial in exact_coefficients:
                exact_coefficients[monomial] = sp.expand(exact_coefficients[monomial] + coefficient)
            else:
                exact_coefficients[monomial] = coefficient
        nonzero_terms += map(Term._make, exact_coefficients.items())
        nonzero_terms = [
            term for term in nonzero_terms if not self.domain.enclose(term.coefficient).is_zero()
        ]
        # The sort is stable, so a ball precedes an exact term of the same order, and absorbs it.
        growth_key = cmp_to_key(self.domain.compare)
        nonzero_terms.sort(key=lambda term: growth_key(term.monomial), reverse=True)
        for index, term in enumerate(nonzero_terms):
            if isinstance(term.coefficient, arb) or index > max(self.order, MAX_MULTIPLIED_POWER):
                monomial, cofactor = self._factor_leading(nonzero_terms[index:])
                return [*nonzero_terms[:index], Term(monomial, self._enclose_range(cofactor))]
        return nonzero_terms
