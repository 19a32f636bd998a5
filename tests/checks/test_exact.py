"""Test symbolic proofs and the search for counterexamples."""

import pytest
import sympy as sp

from breadth_depth.checks import CheckFailed, Formula, Named, identity

a, b, c, x = sp.symbols("a b c x", positive=True)
f = Named("f")


@pytest.mark.parametrize(
    ("left", "right", "message"),
    [
        ((a + b) ** 2, a**2 + b**2, "false at a = 1.3, b = 1.5"),
        (sp.Matrix([a, b]), sp.Matrix([a, a]), "false at a = 1.3, b = 1.5"),
        (a + sp.Rational(1, 10**40), a, "false everywhere: .* is 1e-40"),
        (a / 2, 0.5 * a, "requires exact numbers, got the float 0.5"),
        (sp.oo, sp.oo, "the difference of oo and oo is nan"),
    ],
)
def test_identity_rejects_false_or_inexact_equality(left, right, message):
    with pytest.raises(CheckFailed, match=message):
        identity(left, right)


def test_identity_raises_when_undecided():
    with pytest.raises(CheckFailed, match="undecided"):
        identity(sp.Integral(x**x, (x, 0, 1)), sp.Integral((1 - x) ** (1 - x), (x, 0, 1)))


def test_holds_refutes_formula_with_undefined_function():
    rule = {f(x).diff(x): f(x) / (2 * (c + x))}
    assert Formula("valid", "c/x = f(x)/(2*x*Derivative(f(x), x)) - 1").holds(rule)
    with pytest.raises(CheckFailed, match=r"(?s)^mutant: false at c = 1.3, x = 1.5.* differ by 2$"):
        Formula("mutant", "c/x = f(x)/(2*x*Derivative(f(x), x)) + 1").holds(rule)


def test_holds_differentiates_by_sequence_term():
    # Formula reads t from this scope.
    t = Named("t_{#1}")  # noqa: F841
    assert Formula(
        "valid", "Derivative(f(t(1)) + t(1), t(1)) = Derivative(f(t(1)), t(1)) + 1"
    ).holds()
    with pytest.raises(CheckFailed, match="false at"):
        Formula("mutant", "Derivative(f(t(1)), t(1)) = f(t(1))").holds()


@pytest.mark.parametrize("text", ["W(c)*exp(W(c)) = c", "W(c) <= c"])
def test_undecided_holds_suggests_holds_at(text):
    with pytest.raises(CheckFailed, match=r"(?s)^example: undecided.*with holds_at\(c=\[...\]\)$"):
        Formula("example", text).holds()
    assert Formula("example", text).holds_at(c=[0.5, 100])


def test_holds_refutes_but_does_not_prove_integral_numerically():
    text = "Integral(3*x*Phi(x)**2*phi(x), x, -oo, oo) = {}/(2*sqrt(pi))"
    with pytest.raises(CheckFailed, match="undecided"):
        Formula("valid", text.format(3)).holds()
    with pytest.raises(CheckFailed, match=r"(?s)false.*the left side is 0.846284"):
        Formula("mutant", text.format(2)).holds()
