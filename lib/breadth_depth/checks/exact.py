"""Prove two expressions equal with sympy, or search for a counterexample."""

from collections.abc import Iterator
from typing import Any

import sympy as sp
from flint import ctx
from sympy.core.assumptions import check_assumptions
from sympy.core.function import AppliedUndef

from .balls import Ball
from .compare import SIDE_NAMES, Passed, format_number
from .errors import CheckFailed, Divergent, InsufficientPrecision, Undecided, UnsupportedExpression
from .evaluation import Evaluator, get_symbol_name
from .opaque_terms import Opaque, iter_integrals_and_sums

# The first symbol takes these values at the test points: above 1, below 1, negative and large.
BASE_VALUES = [sp.Rational(tenths, 10) for tenths in (13, 3, -17, 53)]
# A counterexample needs only disjoint enclosures, so a low precision suffices.
PRECISION_BITS = 80


def identity(left: Any, right: Any) -> Passed:
    """Prove with sympy that two expressions, or two matrices, are equal.

    Raises `CheckFailed` with a counterexample if `left` and `right` differ,
    and also if sympy cannot decide, or if an integral or a sum in them may diverge.

    Examples
    --------
    >>> import sympy as sp
    >>> x = sp.Symbol("x")
    >>> identity((x + 1) ** 2, x**2 + 2 * x + 1)
    Passed(symbolic=True)
    """
    return prove_equality(left, right, SIDE_NAMES)


def prove_equality(left: Any, right: Any, side_names: tuple[str, str]) -> Passed:
    """Implement `identity`, and use `side_names` for `left` and `right` in error messages."""
    left, right = sp.sympify(left, strict=True), sp.sympify(right, strict=True)
    if floats := sp.Tuple(left, right).atoms(sp.Float):
        raise CheckFailed(
            f"an identity requires exact numbers, got the float {format_number(min(floats))}"
        )
    if (left - right).is_Matrix:
        for left_element, right_element in zip(left, right, strict=True):
            prove_equality(left_element, right_element, side_names)
        return Passed(symbolic=True)

    difference = left - right
    if difference is sp.nan:
        raise CheckFailed(f"the difference of {left} and {right} is nan")
    if not sp.Tuple(left, right).has(sp.Integral, sp.Sum, sp.Derivative, AppliedUndef):
        # One test point refutes most false identities much faster than simplification does.
        _search_counterexample(left, right, side_names, BASE_VALUES[:1])
    residual = _simplify_difference(difference)
    if residual == 0:
        reject_divergence(sp.Tuple(left, right), require_enclosure=True)
        return Passed(symbolic=True)

    _search_counterexample(left, right, side_names, BASE_VALUES)
    if residual.is_Rational:
        left_name, right_name = side_names
        raise CheckFailed(
            f"false everywhere: {left_name} minus {right_name} is {format_number(residual)}"
        )
    raise Undecided(
        f"undecided: sympy cannot reduce the difference to zero, and no test point refutes it:\n"
        f"  {sp.sstr(residual, order='none')}"
    )


def reject_divergence(expression: sp.Basic, *, require_enclosure: bool = False) -> None:
    """Raise if an integral or a sum in `expression` diverges or has a pole at every test point.

    With `require_enclosure`, raise unless it is proved to converge at one of them. A term that
    ball arithmetic cannot express, such as one with an undefined function, is assumed to converge.
    """
    for term in iter_integrals_and_sums(expression):
        is_finite_sum = isinstance(term, sp.Sum) and not term.has(sp.oo, -sp.oo)
        if is_finite_sum or term.has(AppliedUndef):
            continue
        errors = []
        for point in _iter_test_points(term.free_symbols, BASE_VALUES):
            try:
                _enclose_at(term, point)
            except UnsupportedExpression:
                break
            except Undecided as error:
                if not (require_enclosure or isinstance(error, Divergent | InsufficientPrecision)):
                    break
                errors.append(error)
            else:
                break
        else:
            if errors:
                verdict = "undefined" if isinstance(errors[0], Divergent) else "undecided"
                raise type(errors[0])(f"{verdict}: {errors[0]}")


def _simplify_difference(difference: sp.Expr) -> sp.Expr:
    """Simplify `difference`, with each constant integral or sum replaced by a dummy symbol.

    Sympy finds the sign and the order of constants by quadrature, which can miss a peak, and can
    take minutes.
    """
    dummies = {term: sp.Dummy() for term in iter_integrals_and_sums(difference) if term.is_number}
    difference = difference.xreplace(dummies).replace(Opaque, lambda term: term)
    combined_powers = sp.powsimp(difference).replace(sp.exp, lambda x: sp.exp(sp.cancel(x)))
    if sp.expand(combined_powers.replace(sp.erfc, lambda x: 1 - sp.erf(x))) == 0:
        return sp.S.Zero
    residual = sp.simplify(difference, doit=False)
    return residual.xreplace({dummy: Opaque(term) for term, dummy in dummies.items()})


def _search_counterexample(
    left: sp.Expr, right: sp.Expr, side_names: tuple[str, str], base_values: list[Any]
) -> None:
    """Raise `CheckFailed` if `left` and `right` differ at a test point from `base_values`."""
    left, right = sides = _replace_derivative_variables(sp.Tuple(left, right))
    undefined_terms = sides.atoms(AppliedUndef)
    # The error of a numerical routine could be mistaken for a difference between the sides.
    if any(hasattr(term, "_imp_") for term in undefined_terms):
        return
    # A test function need not satisfy an assumption such as positivity.
    if any(
        term.is_nonnegative or term.is_nonpositive or term.is_integer for term in undefined_terms
    ):
        return
    test_functions = _build_test_functions(undefined_terms)
    for function, polynomial in test_functions.items():
        left, right = left.replace(function, polynomial), right.replace(function, polynomial)
    left, right = _evaluate_derivatives(left), _evaluate_derivatives(right)

    for point in _iter_test_points(left.free_symbols | right.free_symbols, base_values):
        left_value, right_value = _enclose_side(left, point), _enclose_side(right, point)
        if left_value is None or right_value is None or left_value.overlaps(right_value):
            continue
        assignments = [f"{symbol} = {format_number(value)}" for symbol, value in point.items()]
        assignments += [
            f"{function(*polynomial.variables)} = {polynomial.expr}"
            for function, polynomial in test_functions.items()
        ]
        location = f" at {', '.join(assignments)}" if assignments else ""
        left_name, right_name = side_names
        raise CheckFailed(
            f"false{location}:\n  {left_name} is {format_number(left_value)}, "
            f"and {right_name} is {format_number(right_value)};\n"
            f"  they differ by {format_number(abs(left_value - right_value))}"
        )


def _replace_derivative_variables(sides: sp.Tuple) -> sp.Tuple:
    """Replace by a symbol each term, such as t(1), that is a variable of differentiation."""
    derivatives = sides.atoms(sp.Derivative)
    variables = {variable for derivative in derivatives for variable in derivative.variables}
    terms = variables & sides.atoms(AppliedUndef)
    return sides.xreplace({term: sp.Symbol(str(term)) for term in terms})


def _build_test_functions(undefined_terms: set[AppliedUndef]) -> dict[Any, sp.Lambda]:
    """Map each undefined function to a distinct cubic: an identity must hold for any function."""
    test_functions: dict[Any, sp.Lambda] = {}
    for term_index, term in enumerate(sorted(undefined_terms, key=str)):
        arguments = sp.symbols(f"x:{len(term.args)}") if len(term.args) != 1 else (sp.Symbol("x"),)
        cubic = sum(coefficient * x**3 for coefficient, x in enumerate(arguments, start=1))
        test_functions.setdefault(term.func, sp.Lambda(arguments, cubic + term_index + 2))
    return test_functions


def _evaluate_derivatives(side: sp.Expr) -> sp.Expr:
    """Evaluate the derivatives in `side`, and leave its integrals to ball arithmetic."""
    return side.replace(
        lambda node: isinstance(node, sp.Derivative | sp.Subs), lambda node: node.doit(deep=False)
    )


def _iter_test_points(
    symbols: set[sp.Symbol], base_values: list[Any]
) -> Iterator[dict[sp.Symbol, Any]]:
    """Yield points at which the symbols have distinct values that satisfy their assumptions."""
    for base_value in base_values:
        point = {}
        for index, symbol in enumerate(sorted(symbols, key=str)):
            fraction = base_value + sp.Rational(index, 5)
            integer = abs(sp.ceiling(base_value)) + 2 * index
            candidates = fraction, -fraction, integer, integer + 1, -integer, -integer - 1
            valid_values = [value for value in candidates if check_assumptions(value, symbol)]
            if not valid_values:
                break
            point[symbol] = valid_values[0]
        else:
            yield point


def _enclose_side(side: sp.Expr, point: dict[sp.Symbol, Any]) -> Ball | None:
    """Return a rigorous enclosure of `side`, or None if it has none or is not real."""
    try:
        ball = _enclose_at(side, point)
    except Undecided:
        return None
    return ball if ball.is_finite() and ball.imag.contains(0) else None


def _enclose_at(expression: sp.Expr, point: dict[sp.Symbol, Any]) -> Ball:
    values = {get_symbol_name(symbol): value for symbol, value in point.items()}
    if len(values) < len(point):
        raise UnsupportedExpression(f"the symbols {list(point)} must have distinct names")
    with ctx.workprec(PRECISION_BITS):
        return Evaluator(values, allow_estimates=False).enclose(expression)
