"""Test that an asymptotic expansion contains its function beyond the cutoff."""

import random

import pytest
import sympy as sp
from flint import arb, ctx

from breadth_depth.checks.balls import as_ball, enclose_constant
from breadth_depth.checks.expansions import Expander
from breadth_depth.checks.monomials import LOG_LOG, NoBound, TailDomain

x = sp.Symbol("x", positive=True)
LEAVES = [x, 1 / x, x - 20, 3 - x / 7, sp.sqrt(x), sp.log(x), sp.Rational(3, 2), 5 / (x + 2)]
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: sp.exp(-a) * b,
    lambda a, b: sp.log(1 + a**2) - b,
    lambda a, b: sp.sqrt(a**2 + b**2 + 1),
    lambda a, b: 1 - ((1 + sp.erf(a)) / 2) ** 7,
    lambda a, b: sp.erfc(a) * b,
    lambda a, b: sp.Abs(a - b),
    lambda a, b: sp.sin(a) * b,
    lambda a, b: sp.atan(a) + sp.tanh(b),
    lambda a, b: a / sp.gamma(1 + x),
    lambda a, b: (1 + 1 / x) ** a,
]


def generate_expression(rng, depth):
    if not depth:
        return rng.choice(LEAVES)
    operands = generate_expression(rng, depth - 1), generate_expression(rng, rng.randrange(depth))
    return rng.choice(OPERATIONS)(*operands)


def evaluate_expansion(expansion, domain, point):
    log_point = arb(point).log()
    total = arb(0)
    for monomial, coefficient in expansion:
        log_monomial = arb(0)
        for basis, factor in monomial:
            power, log_power = basis
            basis_value = arb(point) ** domain.enclose(power) * log_point**log_power
            log_monomial += domain.enclose(factor) * (
                log_point.log() if basis == LOG_LOG else basis_value
            )
        total += domain.enclose(coefficient) * log_monomial.exp()
    return total


@pytest.mark.parametrize("cutoff", [16, 256])
def test_expansion_contains_random_expression(cutoff, expression_count=40, depth=2):
    rng = random.Random(cutoff)
    comparison_count = 0
    for _ in range(expression_count):
        expression = generate_expression(rng, depth)
        with ctx.workprec(200):
            domain = TailDomain(cutoff, {})
            try:
                expansion = Expander(x, domain, order=3).expand(expression)
            except NoBound:
                continue
            for point in (cutoff, cutoff + 5, 3 * cutoff, 1000 * cutoff):
                expected = enclose_constant(expression, {x: as_ball(point)}).real
                actual = evaluate_expansion(expansion, domain, point)
                assert actual.overlaps(expected), (expression, point)
                comparison_count += actual.is_finite() and expected.is_finite()
    assert comparison_count > 2 * expression_count
