"""Parse a number or a formula in the prose, and compare it with a computed value."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import sympy as sp

from booktools.lint.latex_parser import LatexParser
from breadth_depth.checks import CheckFailed, Named, identity

DIGIT_WORDS = "zero one two three four five six seven eight nine"
TEEN_WORDS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
TENS_WORDS = "twenty thirty forty fifty sixty seventy eighty ninety"
FRACTION_WORDS = "half third fourth fifth sixth seventh eighth ninth tenth"
CARDINALS = {word: value for value, word in enumerate(f"{DIGIT_WORDS} {TEEN_WORDS}".split())}
CARDINALS |= {"a": 1, "twice": 2}
CARDINALS |= {word: 10 * digit for digit, word in enumerate(TENS_WORDS.split(), start=2)}
MULTIPLIERS = {"dozen": 12, "hundred": 100, "thousand": 1000, "million": 10**6, "billion": 10**9}
ORDINALS = {"second": 2, "third": 3, "fourth": 4}
DENOMINATORS = {word: value for value, word in enumerate(FRACTION_WORDS.split(), start=2)}
DENOMINATORS |= {"quarter": 4}
DENOMINATORS |= {f"{word}th": value for word, value in MULTIPLIERS.items()}
WORD_VALUES = (
    CARDINALS | MULTIPLIERS | {word: Fraction(1, value) for word, value in DENOMINATORS.items()}
)

# These three patterns match "1,754.5"; "million" or "fifths"; and "forty-two".
DECIMAL_PATTERN = r"-?\d+(?:,\d{3})*(?:\.\d+)?"
_FACTOR_PATTERN = rf"(?:{'|'.join([*MULTIPLIERS, *DENOMINATORS])})s?\b"
_COMPOUND_PATTERN = rf"(?:{TENS_WORDS.replace(' ', '|')})-(?:{DIGIT_WORDS.replace(' ', '|')})"
_INTEGER_WORD_PATTERN = rf"(?:{'|'.join([_COMPOUND_PATTERN, *CARDINALS, *ORDINALS])})\b"
_DIGITS_PATTERN = (
    rf"(?<![\w.]){DECIMAL_PATTERN}"
    r"(?:e-?\d+|/\d+)?"  # An exponent or a denominator may follow.
    r"(?!\.?\d)"  # The match must include the last digit.
    rf"(?: {_FACTOR_PATTERN})?"
)
_WORDS_PATTERN = rf"(?i:\b(?:{_INTEGER_WORD_PATTERN}|{_FACTOR_PATTERN})(?: {_FACTOR_PATTERN})*)"
NUMBER_PATTERN = f"{_DIGITS_PATTERN}|{_WORDS_PATTERN}"
# This relative tolerance allows for floating-point error in the computed value.
FLOAT_RTOL = 1e-9


def matches_value(text: str, value: Any, functions: Iterable[Named] = ()) -> bool:
    """Return whether `text` states `value`.

    A decimal may be rounded, and every other form must be exact. Unparsable text never matches.
    """
    value = sp.sympify(value)
    text = text.replace("{,}", ",").strip()
    if text.lower() in ORDINALS:
        return bool(value == ORDINALS[text.lower()])
    try:
        if re.fullmatch(NUMBER_PATTERN, text) and text != "a":
            number, rounding_error = parse_number(text)
            tolerance = rounding_error + FLOAT_RTOL * abs(number)
            return bool(value.is_number and abs(value - number) <= tolerance)
        expression = LatexParser(text, value.free_symbols, functions).parse_expression()
        if value.has(sp.Float):
            return bool(expression.is_number and abs(expression - value) <= FLOAT_RTOL * abs(value))
        identity(expression, value)
    except CheckFailed, SyntaxError, TypeError, KeyError, ValueError, ZeroDivisionError:
        return False
    return True


def parse_number(text: str) -> tuple[Fraction, Fraction]:
    """Return the value of text such as "1,754" or "a third", and its maximum rounding error."""
    number = Fraction(1)
    rounding_error = Fraction(0)
    for word in text.lower().replace(",", "").split():
        if word[-1].isdigit():
            factor = Fraction(word)
        else:  # A compound such as "thirty-two" is the sum of its parts.
            factor = Fraction(sum(WORD_VALUES[part] for part in word.removesuffix("s").split("-")))
        number *= factor
        rounding_error *= factor
        # A decimal is accurate to half a unit of its last digit.
        if re.fullmatch(DECIMAL_PATTERN, word):
            rounding_error = Fraction(1, 2) / 10 ** len(word.partition(".")[2])
    return number, rounding_error
