"""Evaluate one side of a formula at given points, as a ball that contains its value."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.special.polynomials import OrthogonalPolynomial

from .balls import (
    FLOAT_BITS,
    Ball,
    add_rounding_error,
    as_ball,
    as_mpmath,
    enclose_constant,
    is_rounded,
    is_supported,
)
from .compare import WORKING_DIGITS, format_number
from .enclosures import enclose_integral, enclose_series
from .errors import CheckFailed, InsufficientPrecision, Undecided, UnsupportedExpression
from .notation import SequenceMax, written_out
from .opaque_terms import Opaque, wrap_integrals_and_sums

# The initial precision exceeds that of mpmath by this many bits.
EXTRA_BITS = 28
# The precision is multiplied by these factors in turn, until a claim is decided.
PRECISION_FACTORS = 1, 2, 4, 16, 64
# Integrals and infinite sums cost too much at the higher factors.
INTEGRAL_PRECISION_FACTORS = PRECISION_FACTORS[:3]
# The arguments of a numerical routine must be enclosed to this tolerance.
ARGUMENT_TOLERANCE = 1e-12


class Point(NamedTuple):
    """An assignment of values to symbols."""

    #: This maps each symbol's name to its value.
    values: dict[str, Any]
    #: These are the values that were passed as lists, in argument order.
    varying_values: list[Any]

    def format_location(self) -> str:
        """Return a phrase such as "at x = 2", or an empty string if there are no values."""
        assignments = [f"{name} = {format_number(value)}" for name, value in self.values.items()]
        return f"at {', '.join(assignments)}" if assignments else ""

    def is_generic(self) -> bool:
        """Return whether the values differ from 0, from 1 and from each other."""
        return len({0, 1, *self.values.values()}) == len(self.values) + 2


def build_points(values: dict[str, Any]) -> list[Point]:
    """Broadcast `values`, in which a symbol has a scalar or a list with one value per point."""
    columns = {name: value for name, value in values.items() if np.ndim(value)}
    if not columns:
        return [Point(values, [])]
    points = []
    for row in zip(*columns.values(), strict=True):
        row_values = [mp.mpmathify(value) for value in row]
        points.append(Point(values | dict(zip(columns, row, strict=True)), row_values))
    if not points:
        raise CheckFailed(f"{', '.join(columns)} must have at least one value, got an empty list")
    return points


def validate_assumptions(symbol: sp.Symbol, value: Any) -> None:
    """Raise `ValueError` if `value` contradicts an assumption that sympy has simplified with."""
    ball = as_ball(value)
    is_real = ball.imag.contains(0)
    conditions = {
        "real": is_real,
        "integer": ball.contains_integer(),
        "positive": is_real and not ball.real <= 0,
        "negative": is_real and not ball.real >= 0,
        "nonnegative": is_real and not ball.real < 0,
        "nonpositive": is_real and not ball.real > 0,
        "even": (ball / 2).contains_integer(),
        "odd": ((ball + 1) / 2).contains_integer(),
    }
    for assumption, is_satisfied in conditions.items():
        if symbol.assumptions0.get(assumption) and not is_satisfied:
            raise ValueError(
                f"{symbol} must be {assumption}, as its symbol is declared, "
                f"got {format_number(value)}"
            )


def get_mpmath_digits() -> int:
    return max(WORKING_DIGITS, mp.mp.dps)


def list_precisions(*expressions: sp.Expr) -> list[int]:
    """Return the precisions, in bits, at which to evaluate `expressions` in turn."""
    has_integrals = sp.Tuple(*expressions).has(sp.Integral, sp.Sum)
    factors = INTEGRAL_PRECISION_FACTORS if has_integrals else PRECISION_FACTORS
    initial_bits = mp.libmp.dps_to_prec(get_mpmath_digits()) + EXTRA_BITS
    return [factor * initial_bits for factor in factors]


def enclose_estimate(value: Any) -> Ball:
    """Return the result of a numerical routine as a ball, with its rounding error."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    ball = as_ball(value)
    if isinstance(value, int | sp.Rational):
        return ball
    # An mpmath number with few bits may have been converted from a float.
    is_float = isinstance(value, float | complex) or (
        is_rounded(value) and ball.bits() <= FLOAT_BITS
    )
    return add_rounding_error(ball, FLOAT_BITS if is_float else mp.mp.prec)


class Evaluator:
    """Enclose expressions at the point `values`, at the current precision of python-flint.

    A float is taken at its exact binary value, unless `widen_floats` is set, and it then has a
    rounding error. `uses_estimates` records whether a result depends on a numerical routine or on
    a float inside the expression, whose error is unknown. Unless `allow_estimates` is set,
    a call that ball arithmetic does not implement raises `UnsupportedExpression`.
    """

    def __init__(
        self, values: dict[str, Any], *, widen_floats: bool = False, allow_estimates: bool = True
    ) -> None:
        self.values = values
        self.widen_floats = widen_floats
        self.allow_estimates = allow_estimates
        self.uses_estimates = False
        self._balls: dict[sp.Symbol, Ball] = {}

    def enclose(self, expression: sp.Expr) -> Ball:
        """Return a ball that contains the value of `expression`."""
        expression = self._substitute_indices(wrap_integrals_and_sums(expression))
        expression = _replace_sequence_terms(written_out(expression))
        symbols = {symbol: get_symbol_name(symbol) for symbol in expression.free_symbols}
        if missing_names := sorted(set(symbols.values()) - self.values.keys()):
            raise ValueError(f"values must be given for {', '.join(missing_names)}")
        for symbol, name in symbols.items():
            self._balls[symbol] = self._convert_number(self.values[name])
        return self._enclose_expression(expression)

    def _convert_number(self, value: Any) -> Ball:
        ball = as_ball(value)
        if self.widen_floats and is_rounded(value):
            return add_rounding_error(ball, max(FLOAT_BITS, ball.bits()))
        return ball

    def _substitute_indices(self, expression: sp.Expr) -> sp.Expr:
        """Substitute the integer values that set a number of terms, a subscript or a degree.

        Other symbols remain, because sympy would simplify a constant by unverified numerics.
        """
        integers = {}
        for symbol in expression.free_symbols:
            ball = as_ball(self.values.get(get_symbol_name(symbol), mp.nan))
            if ball.imag.is_zero() and ball.real.is_integer() and abs(ball.real) < 2**FLOAT_BITS:
                integers[symbol] = sp.Integer(int(ball.real.unique_fmpz()))

        def substitute_node(node: sp.Basic, bindings: dict[sp.Symbol, sp.Integer]) -> sp.Basic:
            if not bindings or node.is_Atom:
                return node
            if isinstance(node, sp.Sum | sp.Product | sp.Integral):
                # An index or a variable of integration hides a symbol of the same name.
                inner_bindings = {s: n for s, n in bindings.items() if s not in node.variables}
                limits = node.limits
                if not isinstance(node, sp.Integral):
                    limits = [(k, a.subs(bindings), b.subs(bindings)) for k, a, b in limits]
                return node.func(substitute_node(node.function, inner_bindings), *limits)
            if isinstance(node, AppliedUndef | SequenceMax):
                return node.subs({s: n for s, n in bindings.items() if s.is_integer})
            arguments = [substitute_node(argument, bindings) for argument in node.args]
            if isinstance(node, OrthogonalPolynomial):
                arguments[0] = arguments[0].subs(bindings)
            return node if tuple(arguments) == node.args else node.func(*arguments)

        return substitute_node(expression, integers)

    def _enclose_expression(self, expression: sp.Expr) -> Ball:
        return enclose_constant(self._replace_compound_constants(expression), self._balls)

    def _replace_compound_constants(self, node: sp.Basic) -> sp.Basic:
        """Replace each constant integral, sum, float or numerical call by a bound symbol."""
        if node.is_Float:
            if not is_rounded(node):
                return sp.Rational(node)
            self.uses_estimates = True
            return self._bind_ball(self._convert_number(node))
        if node.is_Atom:
            return node
        if isinstance(node, Opaque):
            return self._replace_compound_constants(node.args[0])
        if node.is_Add or node.is_Pow or is_supported(node):
            arguments = tuple(map(self._replace_compound_constants, node.args))
            return node if arguments == node.args else node.func(*arguments)
        if not node.free_symbols <= self._balls.keys():
            raise UnsupportedExpression(
                f"{_describe_operation(node)} inside an integral or an infinite sum cannot be "
                f"enclosed, and sampling could miss a peak. Write it with elementary functions, "
                f"erf and gamma, or estimate the whole integral with integral(f, points) in "
                f"Named.numerical"
            )
        if isinstance(node, sp.Integral | sp.Sum):
            return self._bind_ball(self._enclose_integral_or_sum(node))
        if node.has(sp.Product, sp.Derivative) or not isinstance(node, sp.Function):
            raise UnsupportedExpression(
                f"{node} cannot be evaluated. Rewrite it in closed form or as a sum"
            )
        return self._bind_ball(self._estimate_call(node))

    def _bind_ball(self, ball: Ball) -> sp.Dummy:
        symbol = sp.Dummy()
        self._balls[symbol] = ball
        return symbol

    def _enclose_integral_or_sum(self, node: sp.Integral | sp.Sum) -> Ball:
        *inner_limits, (original_variable, *limits) = node.limits
        if len(limits) != 2:
            raise UnsupportedExpression(f"{node} must have a lower and an upper limit")
        is_integral = isinstance(node, sp.Integral)
        variable = sp.Dummy(real=True) if is_integral else sp.Dummy(integer=True)
        body = node.func(node.function, *inner_limits) if inner_limits else node.function
        body = self._replace_compound_constants(body.xreplace({original_variable: variable}))
        lower, upper = map(self._replace_compound_constants, limits)
        enclose_total = enclose_integral if is_integral else enclose_series
        try:
            return enclose_total(body, variable, lower, upper, self._balls)
        except Undecided as error:
            noun = "integral" if is_integral else "sum"
            interval = f"{original_variable} from {limits[0]} to {limits[1]}"
            raise type(error)(f"in the {noun} over {interval}, {error}") from None

    def _estimate_call(self, node: sp.Function) -> Ball:
        """Evaluate a numerical routine, or a function that only mpmath has, at the midpoints."""
        if not self.allow_estimates:
            raise UnsupportedExpression(f"{node} cannot be enclosed")
        self.uses_estimates = True
        if isinstance(node, AppliedUndef):
            function, operands = node._imp_, node.args
        elif node.has(sp.Integral, sp.Sum):
            raise UnsupportedExpression(f"{node.func} of an integral or a sum cannot be enclosed")
        else:
            operands = tuple(node.free_symbols)
            function = _compile_with_mpmath(node, operands)
        arguments = []
        for operand in operands:
            ball = self._enclose_expression(operand)
            if not ball.rad() <= ARGUMENT_TOLERANCE * ball.abs_lower().max(1):
                raise InsufficientPrecision(f"the argument {operand} has no accurate finite value")
            arguments.append(int(operand) if operand.is_Integer else as_mpmath(ball))
        return enclose_estimate(function(*arguments))


def get_symbol_name(symbol: sp.Symbol) -> str:
    return symbol.name.lstrip("\\")


def _describe_operation(node: sp.Basic) -> str:
    return "a Named.numerical function" if isinstance(node, AppliedUndef) else node.func.__name__


def _replace_sequence_terms(expression: sp.Expr) -> sp.Expr:
    """Replace each term of an undefined sequence by a symbol, as v_{#1} at index 2 by v_2."""
    for term in expression.atoms(AppliedUndef):
        # A function from `Named.numerical` has an implementation, and needs no value.
        if not hasattr(term, "_imp_"):
            name = re.sub(r"\{?#1\}?", "".join(map(str, term.args)), term.name)
            expression = expression.subs(term, sp.Symbol(name))
    return expression


@lru_cache(maxsize=64)
def _compile_with_mpmath(expression: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Callable[..., Any]:
    return sp.lambdify(symbols, expression, "mpmath")
