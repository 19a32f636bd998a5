"""Test the parser, the LaTeX output and the spelling of names."""

import pytest
import sympy as sp

from breadth_depth.checks import Formula, Named

a, b, c, x = sp.symbols("a b c x", positive=True)
f = Named("f")


@pytest.mark.parametrize(
    ("text", "expected_latex", "expected_rhs"),
    [
        ("b + a", "b + a", a + b),
        ("a - (b - c)", "a - (b - c)", a - b + c),
        ("a - (-b)", "a - (-b)", a + b),
        ("-(a + b)*c", r"-(a + b)\,c", -((a + b) * c)),
        ("a*(-b)", r"a\,(-b)", -a * b),
        ("a/b*c", r"\frac{a}{b}\,c", a * c / b),
        ("2*(1/3)", r"2 \cdot \frac{1}{3}", sp.Rational(2, 3)),
        ("a/(b/c)", r"\frac{a}{b/c}", a * c / b),
        ("(a + b)/c/x", r"\frac{(a + b)/c}{x}", (a + b) / c / x),
        ("a*2", r"a \cdot 2", 2 * a),
        ("(a/b)**2", r"\left(\frac{a}{b}\right)^{2}", a**2 / b**2),
        ("(-a)**2", "(-a)^{2}", a**2),
        ("(a**b)**c", r"\left(a^{b}\right)^{c}", (a**b) ** c),
        ("x**(a/(b*c))", "x^{a/(b c)}", x ** (a / (b * c))),
        ("x**(a/b*c)", r"x^{(a/b)\,c}", x ** (a * c / b)),
        ("log(a)*b", r"(\ln a)\,b", b * sp.log(a)),
        ("c*log(a)*b", r"(c\,\ln a)\,b", b * c * sp.log(a)),
        ("exp(a)**2", r"\left(e^{a}\right)^{2}", sp.exp(2 * a)),
        ("Derivative(x + a, x)", r"\frac{\partial}{\partial x} (x + a)", 1),
    ],
)
def test_latex_and_expression_match_text(text, expected_latex, expected_rhs):
    formula = Formula("example", f"f(x) = {text}")
    assert formula.latex == f"f(x) = {expected_latex}"
    assert formula.rhs == expected_rhs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f(x) = y", "uses 'y', which is neither"),
        ("f(x) = 0.5", "must be exact arithmetic, got '0.5'"),
        ("f(x)", "must have exactly one relation"),
        ("a = x^2", r"must .* Write a power with \*\*"),
        ("a = 2x", r"must .* write each product with \*"),
        ("a = b(x + 1)", r"calls 'b', which is not a function. A product requires \*"),
        ("a = Integral(x, (x, 0, 1))", "must .* Give the limits without parentheses"),
        ("a = b = c", "must have exactly one relation"),
        ("a = x.real", "must be exact arithmetic, got 'x.real'"),
    ],
)
def test_parser_rejects_invalid_text(text, message):
    with pytest.raises(ValueError, match=f"text {message}"):
        Formula("example", text)


@pytest.mark.parametrize(
    ("template", "is_mismatched"),
    [
        (r"\hat\mu", False),
        (r"\hat{\mu}(#1 \mid #2)", False),
        (r"\mu", True),
        (r"\hat\hat\mu", True),
        (r"\hat\sigma", True),
        (r"\hat\mu^2", True),
        (r"\hat\mu(#2 \mid #1)", True),
        (r"\frac{\partial \hat\mu}{\partial t}", True),
    ],
)
def test_metadata_lists_mismatched_names(display_output, template, is_mismatched):
    # Formula reads mu_hat from this scope.
    mu_hat = Named(template)  # noqa: F841
    Formula("example", "mu_hat(a, b) = a + b").defines().show()
    assert display_output["metadata"]["equation"]["mismatched_names"] == ["mu_hat"] * is_mismatched
