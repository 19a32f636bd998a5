"""Find integrals and sums in an expression, and keep sympy from estimating them.

To simplify Abs(x) or sqrt(x**2) for a constant x, sympy takes the sign of a numerical estimate.
For an integral, that estimate comes from one quadrature, which can miss a peak.
"""

from collections.abc import Iterator
from typing import Any

import sympy as sp


class Opaque(sp.Expr):
    """A wrapper that equals its argument, but that sympy does not evaluate numerically."""

    is_number = False
    is_commutative = True

    def doit(self, **hints: Any) -> sp.Expr:
        term = self.args[0].doit(**hints)
        return Opaque(term) if term.has(sp.Integral, sp.Sum) else term

    def _eval_derivative(self, variable: sp.Expr) -> sp.Expr:
        return Opaque(self.args[0].diff(variable))

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(self.args[0])}\right)"

    def _sympystr(self, printer: Any) -> str:
        return f"({printer.doprint(self.args[0])})"


def iter_integrals_and_sums(expression: sp.Basic) -> Iterator[sp.Expr]:
    """Yield the outermost integrals and sums in `expression`."""
    if isinstance(expression, sp.Integral | sp.Sum):
        yield expression
    else:
        for argument in expression.args:
            yield from iter_integrals_and_sums(argument)


def wrap_integrals_and_sums(expression: sp.Basic, *, only_constants: bool = False) -> sp.Basic:
    """Return `expression` with each outermost integral or sum wrapped once in `Opaque`."""
    replacements = {}
    for term in iter_integrals_and_sums(expression):
        if term.is_number or not only_constants:
            replacements[term] = replacements[Opaque(term)] = Opaque(term)
    return expression.xreplace(replacements)
