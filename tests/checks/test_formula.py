"""Test the definitions, guards and display of `Formula`."""

import math

import pytest
import sympy as sp

from breadth_depth.checks import CheckFailed, Formula, Named

a, b, c, x = sp.symbols("a b c x", positive=True)
f = Named("f")
g = Named("g", sp.exp)
g_float = Named.numerical("g", math.exp)


@pytest.mark.parametrize(
    ("text", "check_formula", "message"),
    [
        ("f(x) = x", Formula.show, "example has not been checked"),
        ("a + b = a + b", Formula.holds, "the two sides must be different expressions"),
        ("f(x) ~ x", Formula.defines, "a definition must have the relation =, got ~"),
        ("g(x) = x", lambda formula: formula.holds(lambda side: 0 * side), "given must depend on"),
        ("f(x) = x", lambda formula: formula.solves(lambda rhs: sp.S.Zero), "residual must depend"),
        ("f(x) = x", lambda formula: formula.matches(abs, x=[]), "x must have at least one value"),
    ],
)
def test_formula_rejects_vacuous_check(text, check_formula, message):
    with pytest.raises(CheckFailed, match=message):
        check_formula(Formula("example", text))


@pytest.mark.parametrize(
    ("check_formula", "expected_mark"),
    [
        (lambda: Formula("eq", "g(x)**2 = g(2*x)").holds(), "exact"),
        (lambda: Formula("eq", "g(x) = exp(a)").holds({a: x}, within="one case"), "one case"),
        (lambda: Formula("eq", "g(x)**2 = g(2*x)").holds_at(x=[0.5, 3]), "enclosed"),
        (lambda: Formula("eq", "g(x) >= 1 + x").holds_at(x=[0.5, 3]), "enclosed"),
        (lambda: Formula("eq", "g(x) -> 1").holds_at(x=[0.5, 1e-4], rtol=1e-3), "limit"),
        (lambda: Formula("eq", "x**2 ∝ 5*x**2").holds_at(x=[2, 50], rtol=0.1), "limit"),
        (lambda: Formula("eq", "g(x) = 1 + x + O(x**2)").holds_at(x=[1e-3, 1e-6]), "limit"),
        (lambda: Formula("eq", "g_float(x) = exp(x)").holds_at(x=2, rtol=1e-12), "numerical"),
        (lambda: Formula("eq", "a = b*c").defines(), "definition"),
        (lambda: Formula("eq", "g(x)=1+x+o(x)").holds_at(x=[0.5, 1e-6], rtol=1e-3), "limit"),
        # These checks omit a side or the relation, so the book's build rejects them.
        (lambda: Formula("eq", "f(x) = exp(x)").equals(sp.exp(x)), None),
        (lambda: Formula("eq", "g(x)**2 <= g(2*x)").holds(), None),
    ],
)
def test_mark_names_check_method(display_output, check_formula, expected_mark):
    check_formula().show()
    assert display_output["metadata"]["equation"]["mark"] == expected_mark


def test_defines_binds_named_function():
    h = Named("h")
    Formula("square", "h(x) = x**2").defines()
    assert h(a + 1) == (a + 1) ** 2


def test_show_prints_plain_text_in_script(display_output):
    Formula("example", "g(x)**2 = g(2*x)").holds().show()
    assert display_output["printed_text"] == "g(x)**2 = g(2*x)\n✓ Checked exactly by sympy."


def test_unnumbered_formula_shows_method_without_label(display_output):
    Formula("example", "g(x)**2 = g(2*x)").holds().show()
    assert display_output["text/markdown"].endswith("$$\n\n✓ Checked exactly by sympy.")
    assert "example" not in display_output["text/markdown"] + display_output["text/plain"]


def test_numbered_formula_shows_equation_number(display_output, monkeypatch):
    monkeypatch.setattr(Formula, "numbers", {"example": "4.1"})
    Formula("example", "g(x)**2 = g(2*x)").holds().show()
    assert display_output["text/markdown"].endswith("\\tag{4.1}\n$$")
