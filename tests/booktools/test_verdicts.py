"""Test the argument validation of verdicts and prose assertions."""

import pytest
from sympy import Symbol

from booktools.assertions import assert_text_matches
from booktools.verdicts import record_verdict
from breadth_depth.checks import CheckFailed, Formula, Named, holds

x = Symbol("x")
f = Named("f")


@pytest.mark.parametrize(
    ("verdict", "checks", "message"),
    [
        ("proved", [], "requires a check, got none"),
        ("proved", [holds(True)], "requires a symbolic check, got only numerical checks"),
        ("corrected", [True], r"checks\[0\] .* got an unchecked bool"),
        ("corrected", [Formula("example", "f(x) = x")], r"checks\[0\] .* an unchecked Formula"),
    ],
)
def test_record_verdict_rejects_insufficient_checks(verdict, checks, message):
    with pytest.raises(CheckFailed, match=message):
        record_verdict("Eq. 1", verdict, "Method.", *checks)


def test_assert_text_matches_requires_one_placeholder_per_value():
    with pytest.raises(ValueError, match="phrase must have one # placeholder per value"):
        assert_text_matches("from # to 73", 37, 73)
