"""Numerical comparisons, and the result type of every check."""

import ast
import reprlib
import sys
from dataclasses import dataclass
from numbers import Number
from types import FrameType
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from flint import acb, arb
lazy import executing

from .balls import as_mpmath
from .errors import CheckFailed

WORKING_DIGITS = 30
SIDE_NAMES = "the left side", "the right side"
# Rounding may put a marker this far outside the x range of a line.
X_RANGE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Passed:
    """The result of a successful check. A verdict in the ledger requires at least one."""

    symbolic: bool

    def _ipython_display_(self) -> None:
        """Display nothing at the end of a cell, because a check is silent unless it fails."""


def format_number(value: Any, digits: int = 6) -> str:
    """Format a Python, NumPy, mpmath or sympy number, or a ball, to `digits` significant digits."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, arb | acb):
        value = as_mpmath(value)
    return str(mp.nstr(mp.mpmathify(value), digits)).replace(".0e", "e").removesuffix(".0")


def close(found: Any, expected: Any, *, atol: Any = 0, rtol: float = 0) -> Passed:
    """Check that ``|found - expected| <= atol + rtol * |expected|``, elementwise.

    The arguments may be floats, mpmath numbers or arrays of either. NaN and empty arrays fail.

    Examples
    --------
    >>> close([0.1 + 0.2, 1.0], [0.3, 1.0], atol=1e-15)
    Passed(symbolic=False)
    """
    # Python and sympy intern small integers, so independent results can be the same object.
    if found is expected and not isinstance(found, int | sp.Rational):
        raise CheckFailed("found and expected must be computed separately, got the same object")
    arrays = (np.asarray(argument, dtype=object) for argument in (found, expected, atol))
    elements = np.broadcast(*arrays)
    if not elements.size:
        raise CheckFailed(f"found and expected must not be empty, got shape {elements.shape}")
    for actual_value, expected_value, absolute_tolerance in elements:
        difference = abs(actual_value - expected_value)
        tolerance = absolute_tolerance + rtol * abs(expected_value)
        if not difference <= tolerance < np.inf:
            raise CheckFailed(
                f"found {format_number(actual_value)}, expected {format_number(expected_value)}: "
                f"the difference is {format_number(difference, 2)}, "
                f"and the tolerance is {format_number(tolerance, 2)}"
            )
    return Passed(symbolic=False)


def holds(condition: Any) -> Passed:
    """Check that `condition`, a boolean or an array of booleans, is true in every element.

    Examples
    --------
    >>> holds([1 < 2, 2 < 3])
    Passed(symbolic=False)
    """
    outcomes = np.asarray(condition)
    if outcomes.dtype != bool or not outcomes.size:
        raise CheckFailed(
            f"condition must be a boolean or a non-empty boolean array, got {condition!r}"
        )
    if not outcomes.all():
        source, variables = _describe_condition(sys._getframe(1))
        raise CheckFailed(f"{source} is false{_describe_false_elements(outcomes)}{variables}")
    return Passed(symbolic=False)


def _describe_false_elements(outcomes: np.ndarray) -> str:
    if outcomes.size == 1:
        return ""
    false_indices = np.flatnonzero(~outcomes)
    return f" in {false_indices.size} of {outcomes.size} cases, first at index {false_indices[0]}"


def _describe_condition(caller: FrameType) -> tuple[str, str]:
    """Return the source of the argument that `caller` passes, and the values of its variables."""
    match executing.Source.executing(caller).node:
        case ast.Call(args=[argument]) | ast.Call(keywords=[ast.keyword(value=argument)]):
            scope = caller.f_globals | dict(caller.f_locals)
            return ast.unparse(argument), _describe_variables(argument, scope)
    # There is no call node if the source is unavailable, as it is under exec.
    return "the condition", ""


def _describe_variables(tree: ast.expr, scope: dict[str, Any]) -> str:
    """Format the values of the numeric variables in `tree`, without evaluating it again.

    A call, comprehension or assignment may have modified a variable, so the result is then empty.
    """
    nodes = list(ast.walk(tree))
    if any(isinstance(node, ast.Call | ast.comprehension | ast.NamedExpr) for node in nodes):
        return ""
    names = dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name))
    return "".join(
        f"; {name} is {_format_variable(scope[name])}"
        for name in names
        if isinstance(scope.get(name), Number | np.ndarray | list | tuple)
    )


def _format_variable(value: Any) -> str:
    if isinstance(value, list | tuple):
        return reprlib.repr(value)
    return np.array2string(np.asarray(value), threshold=12)


def follows(line: Any, dots: Any, *, atol: Any = 0, rtol: float = 0) -> Passed:
    """Check that a plotted line passes through plotted markers, with the tolerances of `close`.

    Both `line` and `dots` are matplotlib lines, so the check reads the data that was drawn.
    `line` is interpolated linearly in the scale of its axes, and must span the x range of `dots`.
    """
    scale = line.axes.transScale
    line_x, line_y = scale.transform(line.get_xydata()).T
    marker_x, _ = scale.transform(dots.get_xydata()).T
    min_x, max_x = sorted(line_x[[0, -1]])
    if marker_x.min() < min_x - X_RANGE_TOLERANCE or marker_x.max() > max_x + X_RANGE_TOLERANCE:
        raise CheckFailed(
            f"line must span the x range of dots, {_format_x_range(dots)}, "
            f"got {_format_x_range(line)}"
        )
    interpolated_points = np.column_stack([marker_x, np.interp(marker_x, line_x, line_y)])
    _, interpolated_y = scale.inverted().transform(interpolated_points).T
    _, marker_y = dots.get_xydata().T
    return close(interpolated_y, marker_y, atol=atol, rtol=rtol)


def _format_x_range(line: Any) -> str:
    x, _ = line.get_xydata().T
    return f"[{x.min():g}, {x.max():g}]"
