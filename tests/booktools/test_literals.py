"""Test the comparison of numbers and LaTeX in the prose with computed values."""

import pytest
import sympy as sp

from booktools.lint.literals import matches_value
from breadth_depth.checks import Named, Phi

C, M, alpha, mu_0, sigma, t = sp.symbols("C M alpha mu_0 sigma t", positive=True)
expected_max = Named("I")
kappa = Named(r"\kappa_{#1}")


@pytest.mark.parametrize(
    ("text", "equal_value", "unequal_value"),
    [
        ("1.76", 1.7649, 1.7651),
        ("-0.5", -0.5, 0.5),
        ("1,754", 1754, 1755),
        ("1{,}000{,}000", 1e6, 1e3),
        ("16 million", 16.4e6, 16.6e6),
        ("1e-12", 1e-12, 1.1e-12),
        ("Five", 5, 5.2),
        ("a hundred thousand", 1e5, 1e4),
        ("four fifths", 0.8, 0.75),
        ("half", 0.5, 0.45),
        ("Thirty", 30, 13),
        ("forty-two", 42, 80),
        ("fifteen dozen", 180, 15),
        ("a third", 1 / 3, 3),
        ("two sevenths", 2 / 7, 2 / 9),
        ("a millionth", 1e-6, 1e6),
        ("1/12", 1 / 12, 0.083),
        ("10^{-4}", 1e-4, 1e4),
        (r"\sigma^2 t", sigma**2 * t, sigma ** (2 * t)),
        (r"(C - \mu_0 t)/\sigma\sqrt{t}", (C - mu_0 * t) / sigma / sp.sqrt(t), (C - mu_0) / sigma),
        (r"C^{\alpha/(\alpha + 2)}", C ** (alpha / (alpha + 2)), C ** (alpha / (alpha - 2))),
        (r"\sqrt{2\ln M/M}", sp.sqrt(2 * sp.log(M) / M), sp.sqrt(sp.log(M) / M)),
        (r"I(M)/\sqrt{M}", expected_max(M) / sp.sqrt(M), expected_max(M) / M),
        (r"\tfrac12 \kappa_3\,\Phi(-t)", kappa(3) * Phi(-t) / 2, kappa(3) * Phi(t) / 2),
        ("C/W(C)", C / sp.LambertW(C), C / sp.log(C)),
    ],
)
def test_matches_value_parses_numbers_and_latex(text, equal_value, unequal_value):
    assert matches_value(text, equal_value, [expected_max, kappa])
    assert not matches_value(text, unequal_value, [expected_max, kappa])


@pytest.mark.parametrize("text", ["", "(C", "C)", "C +", r"\int C", "x", "C = C"])
def test_matches_value_rejects_unparsable_latex(text):
    assert not matches_value(text, C)


@pytest.mark.parametrize("text", ["second half", "1.5/2", "1/0"])
def test_matches_value_rejects_malformed_number(text):
    assert not matches_value(text, 1)


@pytest.mark.parametrize(("text", "value"), [("Second", 2), ("Third", 3), ("Fourth", 4)])
def test_matches_value_accepts_capitalized_ordinal(text, value):
    assert matches_value(text, value)
    assert not matches_value(text, sp.Rational(1, value))
