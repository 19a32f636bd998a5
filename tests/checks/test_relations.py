"""Test the numerical criterion of each relation."""

import math

import pytest
import sympy as sp

from breadth_depth.checks import CheckFailed, Formula, Named

a, x = sp.symbols("a x", positive=True)
g = Named("g", sp.exp)
g_float = Named.numerical("g", math.exp)


@pytest.mark.parametrize(
    ("text", "points", "rtol", "message"),
    [
        ("g(2*x) = exp(x)", 2, 1e-24, "the left side is 54.5982, and the right side is 7.38906"),
        ("g(x) = exp(x) + 1/10**15", 2, 1e-24, "(?s)false at x = 2.*difference is 1.4e-16"),
        ("g_float(x) = exp(x)", 2, 1e-24, "(?s)undecided.*accuracy of the numerical routine"),
        ("g_float(x) = exp(x) + 1/10**11", 2, 1e-13, "(?s)undecided.*error of a numerical routine"),
        ("g_float(x) = 1 + x", 2, 1e-12, "false at x = 2"),
        ("g_float(x) - 1 = 0", 1e-20, 1e-12, "(?s)undecided.*move a term"),
        ("20*x = 1", 0.05, 1e-24, "(?s)undecided.*rounding of a float"),
        ("1 - Phi(x)**2 = 0", 40, 1e-24, "(?s)false.*the left side is 7.31179e-350"),
        ("1/(x - 2) >= 0", 2, 1e-24, "(?s)undecided.*infinite or undefined"),
        ("sqrt(1 - x) <= 5", 2, 1e-24, "an inequality requires real numbers"),
        ("1 + 1/ln(x) -> 1", [10, 1e9], 1e-3, "(?s)undecided.*add a point closer"),
        ("g(x) >= 3*x", [0.25, 0.9], 1e-24, "example: false at x = 0.9"),
        ("g(x) <= 1 + x", [0.5, 2], 1e-24, "left side exceeds the right side, and rtol is 1e-24"),
        ("g(x) <= exp(x)", [0.5, 2], 1e-24, "an inequality must be strict at one point or more"),
        ("g(x) ~ exp(x)", [2, 50], 1e-3, "the points do not show convergence"),
        ("g(x) ~ 1 + x", [1e-3, 0.5], 0.2, "the points do not show convergence"),
        ("g(x) -> 1 + x", [0.5, 1e-3], 1e-3, "the right side of -> must be constant"),
        ("x**2 ∝ 5*x**3", [2, 50], 0.1, "as the right side to the power 0.666667"),
        ("g(x) = 1 + x + O(x)", [1e-3, 1e-6], 1e-24, "error to order are 0.0005, 5e-7"),
        ("g(x) = 1 + x + O(x**3)", [1e-3, 1e-6], 1e-24, "error to order are 500, 5e.5"),
        ("g(x) = 1 + x + O(x**3)", [1e-3, 1.1e-3], 1e-24, "must vary by a factor of 10"),
        ("g(x) = 1 + o(x)", [0.5, 1e-6], 1e-3, "(?s)undecided.*must decrease from above"),
        ("g(x) = 1 + x + o(x)", [1e-5, 1e-6], 1e-3, "(?s)undecided.*must decrease from above"),
        ("g(x) >= 1 + x + O(x**2)", [1e-3, 1e-6], 1e-24, "a remainder requires the relation ="),
    ],
)
def test_holds_at_rejects_unsupported_relation(text, points, rtol, message):
    with pytest.raises(CheckFailed, match=message):
        Formula("example", text).holds_at(x=points, rtol=rtol)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("g(x) = 1", {"x": 0}),
        ("g(x) = exp(a*x)", {"x": 2, "a": 1}),
        ("g(x) = exp(a)", {"x": 2, "a": 2}),
    ],
)
def test_holds_at_rejects_degenerate_point(text, values):
    with pytest.raises(CheckFailed, match="values must differ from 0, 1 and each other"):
        Formula("example", text).holds_at(**values)


def test_holds_at_avoids_cancellation_in_upper_tail():
    assert Formula("mills", "1 - Phi(x) ~ phi(x)/x").holds_at(x=[2, 20, 1000], rtol=1e-5)


def test_holds_at_raises_precision_after_cancellation():
    assert Formula("example", "(g(x) - 1 - x)/x**2 -> 1/2").holds_at(x=[0.1, 1e-100], rtol=1e-20)


def test_holds_at_accepts_zero_limit():
    assert Formula("example", "x*ln(x) -> 0").holds_at(x=[0.1, 1e-9], rtol=1e-6)


def test_holds_at_rejects_value_contradicting_assumption():
    with pytest.raises(ValueError, match="x must be positive, as its symbol is declared, got -2"):
        Formula("example", "Abs(x) = x").holds_at(x=-2)


def test_holds_at_accepts_correct_remainder():
    formula = Formula("taylor", "g(x) = 1 + x + O(x**2)").holds_at(x=[1e-3, 1e-6])
    assert formula.check_results
