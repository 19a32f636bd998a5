"""Assertions for mathematical claims, and formulas that are displayed only after a check.

This package requires sympy, mpmath and python-flint, which the `book` extra installs.
"""

from .answers import answer
from .compare import Passed, close, follows, holds
from .errors import CheckFailed
from .exact import identity
from .formula import Formula
from .notation import Named, Normal, Phi, phi, written_out
from .quadrature import integral

__all__ = [
    "CheckFailed",
    "Formula",
    "Named",
    "Normal",
    "Passed",
    "Phi",
    "answer",
    "close",
    "follows",
    "holds",
    "identity",
    "integral",
    "phi",
    "written_out",
]
