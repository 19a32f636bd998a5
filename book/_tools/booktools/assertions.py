"""Record assertions that the prose of a chapter states the values that its code computes."""

import sys
from typing import Any, NamedTuple

from breadth_depth.checks import Named


class TextAssertion(NamedTuple):
    """The arguments and the call site of one call of `assert_text_matches`.

    `functions` lists the `Named` functions that a formula in `phrase` may use.
    `line_number` is one-based, and counts from the start of the cell that is named `filename`.
    """

    phrase: str
    values: tuple[Any, ...]
    functions: list[Named]
    filename: str
    line_number: int


# A cell cannot read the prose, so `lint.prose_check` evaluates these after the last cell.
ASSERTIONS: list[TextAssertion] = []


def assert_text_matches(phrase: str, *values: Any) -> None:
    r"""Assert that the page contains `phrase`, with `values` at its placeholders.

    Each ``#`` in `phrase` is a placeholder for one value: a number, which the page may round or
    spell out, or a sympy expression, which it may typeset in any equivalent form.
    `make check` and `make book` fail on a mismatch. Exported notebooks omit the assertion.

    Examples
    --------
    This accepts ``two steps of $\sqrt{2}$ or 1.41``:

    >>> import sympy as sp
    >>> assert_text_matches("# steps of $#$ or #", 2, sp.sqrt(2), 2**0.5)
    """
    if not values or phrase.count("#") != len(values):
        raise ValueError(
            "phrase must have one # placeholder per value, and at least one, "
            f"got phrase={phrase!r} and {len(values)} values"
        )
    caller = sys._getframe(1)
    functions = [value for value in caller.f_globals.values() if isinstance(value, Named)]
    ASSERTIONS.append(
        TextAssertion(phrase, values, functions, caller.f_code.co_filename, caller.f_lineno)
    )
