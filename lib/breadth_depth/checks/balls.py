"""Evaluate sympy expressions in ball arithmetic, with python-flint.

A ball is a midpoint and a radius. Each operation returns a ball that contains the exact result for
every point of its operands, and a comparison of balls is true only if it is true for all points.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from numbers import Rational
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from flint import acb, arb, fmpq

from .errors import UnsupportedExpression

# The type stubs of python-flint omit many of its methods and operand types.
type Ball = Any
type Balls = Mapping[sp.Symbol, Ball]
# This takes a point and the flag `analytic` of `acb.integral`. If the flag is set, the result
# must be non-finite unless the function is holomorphic on the whole ball.
type BallFunction = Callable[[Ball, bool], Ball]

NAN: Ball = acb(arb.nan(), arb.nan())
FLOAT_BITS = 53
# A binary number with at most this many significant bits, such as 0.75, is taken to be exact.
MAX_EXACT_BITS = 32
# A rounded number may be the result of a few operations, so its last bits are uncertain.
UNCERTAIN_BITS = 3


class _SmallErfc(sp.Function):
    """The function erfc(s*y), where s is the sign of the midpoint of the ball y."""


def _get_midpoint_sign(y: Ball) -> int:
    return -1 if y.real.mid() < 0 else 1


CONSTANTS: dict[sp.Expr, Callable[[], Ball]] = {
    sp.pi: arb.pi,
    sp.E: arb.const_e,
    sp.EulerGamma: arb.const_euler,
    sp.I: lambda: acb(0, 1),
}
# These need no test for the flag `analytic`, because a ball that contains a pole is non-finite.
MEROMORPHIC_FUNCTIONS: dict[type, Callable[..., Ball]] = {
    sp.Mul: lambda *factors: math.prod(factors),
    **{
        getattr(sp, name): getattr(acb, name)
        for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc", "gamma")
    },
    _SmallErfc: lambda y: (_get_midpoint_sign(y) * y).erfc(),
    sp.factorial: lambda n: (n + 1).gamma(),
    sp.binomial: lambda n, k: (n + 1).gamma() * (k + 1).rgamma() * (n - k + 1).rgamma(),
    sp.beta: lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(),
}
# Each function has a test of whether a ball is certainly disjoint from its branch cuts.
BRANCHED_FUNCTIONS: dict[type, tuple[str, Callable[[Ball], bool]]] = {
    sp.log: ("log", lambda z: z.imag != 0 or z.real > 0),
    sp.asin: ("asin", lambda z: z.imag != 0 or abs(z.real) < 1),
    sp.acos: ("acos", lambda z: z.imag != 0 or abs(z.real) < 1),
    sp.atan: ("atan", lambda z: z.real != 0 or abs(z.imag) < 1),
    sp.LambertW: ("lambertw", lambda z: z.imag != 0 or z.real * arb.const_e() > -1),
}


def as_ball(value: Any) -> Ball:
    """Return a complex ball that contains `value`. A float stands for its exact binary value."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    if isinstance(value, Rational):
        return acb(arb(fmpq(int(value.numerator), int(value.denominator))))
    if isinstance(value, sp.Expr) and value in (sp.oo, -sp.oo, sp.zoo, sp.nan):
        return NAN
    if isinstance(value, sp.Expr) and not value.is_Number:
        return enclose_constant(value, {})
    number = mp.mpmathify(value)
    if not mp.isfinite(number):
        return NAN
    return acb(arb(number.real), arb(number.imag))


def as_mpmath(ball: Ball) -> Any:
    """Return the midpoint of `ball`, as a real number if the imaginary part may be zero."""
    ball = acb(ball)
    if not ball.is_finite():
        return mp.nan
    real, imaginary = (
        mp.mpf(tuple(map(int, part.mid().man_exp()))) for part in (ball.real, ball.imag)
    )
    return mp.mpc(real, imaginary) if ball.imag != 0 else real


def is_rounded(value: Any) -> bool:
    """Return whether `value` is a floating-point number that may approximate another number."""
    is_floating = isinstance(value, float | complex | np.inexact | mp.mpf | mp.mpc | sp.Float)
    return is_floating and as_ball(value).bits() > MAX_EXACT_BITS


def add_rounding_error(ball: Ball, bits: int) -> Ball:
    """Widen `ball` by the error of a number that was computed with `bits` significant bits."""
    return ball * arb(1, arb(2) ** (UNCERTAIN_BITS - bits))


def get_sign(ball: Ball) -> int | None:
    """Return the sign of the real part of `ball`, or None if its points differ in sign."""
    if ball.real > 0:
        return 1
    if ball.real < 0:
        return -1
    return 0 if ball.real.is_zero() else None


def enclose_constant(expression: sp.Expr, balls: Balls) -> Ball:
    """Return a ball that contains the value of `expression`, whose symbols are all in `balls`."""
    if expression in balls:
        return balls[expression]
    if expression.is_Number or expression is sp.zoo:
        return as_ball(expression)
    if expression.is_Symbol:
        raise ValueError(f"a value must be given for {expression}")
    if expression in CONSTANTS:
        return acb(CONSTANTS[expression]())
    operation, operands = _get_operation(expression)
    return operation(False, *(enclose_constant(operand, balls) for operand in operands))


def compile_function(expression: sp.Expr, variable: sp.Symbol, balls: Balls) -> BallFunction:
    """Compile `expression` as a function of the real `variable`, continued to complex balls.

    Constants are evaluated once, and a repeated subexpression once per call.
    """
    initial_registers: list[Ball] = [None]
    register_indices = {variable: 0}
    instructions = []

    def compile_node(node: sp.Expr) -> int:
        if node in register_indices:
            return register_indices[node]
        value = None
        if node.has(variable):
            operation, operands = _get_operation(node)
            operand_indices = [compile_node(operand) for operand in operands]
            instructions.append((len(initial_registers), operation, operand_indices))
        else:
            value = enclose_constant(node, balls)
            # The continuations of Abs, Max and sign are valid only for real operands.
            if value.imag != 0:
                raise UnsupportedExpression(
                    f"an integrand or summand must be real, but {node} is complex. "
                    "Check the real and imaginary parts separately"
                )
        register_indices[node] = len(initial_registers)
        initial_registers.append(value)
        return register_indices[node]

    result_index = compile_node(expression)

    def evaluate_function(point: Ball, analytic: bool) -> Ball:
        registers = [point, *initial_registers[1:]]
        for index, operation, operand_indices in instructions:
            registers[index] = operation(analytic, *[registers[i] for i in operand_indices])
        return registers[result_index]

    return evaluate_function


def is_supported(node: sp.Basic) -> bool:
    """Return whether ball arithmetic implements the outermost function of `node`."""
    if node.func in BRANCHED_FUNCTIONS:
        return len(node.args) == 1
    return node.func in MEROMORPHIC_FUNCTIONS or node.func in PIECEWISE_FUNCTIONS


def _get_operation(node: sp.Expr) -> tuple[Callable[..., Ball], tuple[sp.Expr, ...]]:
    """Return a function of the flag `analytic` and of some operands, and those operands."""
    if node.is_Add:
        return _get_sum_operation(node)
    if node.is_Pow:
        return _compute_power, node.args
    if not is_supported(node):
        raise UnsupportedExpression(
            f"{node} cannot be enclosed. Write it with elementary functions, erf and gamma"
        )
    if node.func in MEROMORPHIC_FUNCTIONS:
        function = MEROMORPHIC_FUNCTIONS[node.func]
        return lambda _, *operands: function(*operands), node.args
    if node.func in BRANCHED_FUNCTIONS:
        return partial(_apply_branched, *BRANCHED_FUNCTIONS[node.func]), node.args
    return PIECEWISE_FUNCTIONS[node.func], node.args


def _get_sum_operation(node: sp.Add) -> tuple[Callable[..., Ball], tuple[sp.Expr, ...]]:
    """Return an addition that keeps the relative accuracy of normal tails, as in 1 - Phi(z).

    A term k*erf(y) equals k*s - k*s*erfc(s*y) for s = ±1. With s as the sign of y, the erfc is
    small, and the constants k*s cancel in rational arithmetic.
    """
    constant, terms = node.as_coeff_add()
    erf_terms = [term for term in terms if isinstance(term.as_coeff_Mul(True)[1], sp.erf)]
    other_terms = [term for term in terms if term not in erf_terms]
    factors = [term.as_coeff_Mul(True) for term in erf_terms]
    coefficients = [fmpq(coefficient.p, coefficient.q) for coefficient, _ in factors]
    rational_constant = fmpq(constant.p, constant.q)

    def add_terms(_: bool, *operands: Ball) -> Ball:
        exact_total = rational_constant
        total = sum(operands[2 * len(coefficients) :], acb(0))
        for index, coefficient in enumerate(coefficients):
            y, erfc = operands[2 * index : 2 * index + 2]
            signed_coefficient = _get_midpoint_sign(y) * coefficient
            exact_total += signed_coefficient
            total -= erfc * arb(signed_coefficient)
        return total + arb(exact_total)

    arguments = [erf.args[0] for _, erf in factors]
    erf_operands = [operand for y in arguments for operand in (y, _SmallErfc(y, evaluate=False))]
    return add_terms, (*erf_operands, *other_terms)


def _compute_power(analytic: bool, base: Ball, exponent: Ball) -> Ball:
    if exponent.imag.is_zero() and exponent.real.is_integer():
        return base**exponent
    if not analytic and base.contains(0) and exponent.imag.is_zero() and exponent.real > 0:
        radius = (base.abs_upper() ** exponent.real).abs_upper()
        return acb(arb(0, radius), arb(0, radius))
    return base.pow(exponent, analytic=analytic)


def _apply_branched(
    method_name: str, avoids_cut: Callable[[Ball], bool], analytic: bool, z: Ball
) -> Ball:
    return NAN if analytic and not avoids_cut(z) else getattr(z, method_name)()


def _compute_abs(analytic: bool, z: Ball) -> Ball:
    return z.real_abs(analytic=True) if analytic else acb(abs(z))


def _apply_real(method_name: str, analytic: bool, *operands: Ball) -> Ball:
    """Apply a unary method, or reduce with a binary one, that is defined only for real numbers."""
    if not analytic and any(operand.imag != 0 for operand in operands):
        return NAN
    method = partial(getattr(acb, method_name), analytic=analytic)
    return reduce(method, operands) if len(operands) > 1 else method(*operands)


def _compute_heaviside(analytic: bool, z: Ball, value_at_zero: Ball) -> Ball:
    step = _apply_real("real_heaviside", analytic, z)
    return step.union(value_at_zero) if z.real.contains(0) else step


PIECEWISE_FUNCTIONS: dict[type, Callable[..., Ball]] = {
    sp.Abs: _compute_abs,
    sp.Heaviside: _compute_heaviside,
    sp.sign: partial(_apply_real, "real_sgn"),
    sp.floor: partial(_apply_real, "real_floor"),
    sp.ceiling: partial(_apply_real, "real_ceil"),
    sp.Max: partial(_apply_real, "real_max"),
    sp.Min: partial(_apply_real, "real_min"),
}
