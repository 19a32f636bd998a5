"""Parse LaTeX arithmetic into a sympy expression."""

import re
from collections.abc import Callable, Iterable

import sympy as sp

from breadth_depth.checks import Named, Phi, phi

STANDARD_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    r"\Phi": Phi,
    r"\varphi": phi,
    "W": sp.LambertW,
}
CONSTANTS = {r"\pi": sp.pi, r"\gamma": sp.EulerGamma, "e": sp.E}
PREFIX_FUNCTIONS = {
    r"\ln": sp.log,
    r"\tanh": lambda x: sp.tanh(x).rewrite(sp.exp),
    r"\arcsin": sp.asin,
}
# A command, such as \mu, counts as one letter.
_LETTER_PATTERN = r"(?:\\[a-zA-Z]+|[a-zA-Z])"
_SUBSCRIPT_PATTERN = r"_(?:\\[a-zA-Z]+|[a-zA-Z\d*]|\{\w+\})"
# A token is a letter with an optional hat and subscript, star or prime, or any other character.
TOKEN_PATTERN = rf"(?:\\hat ?)?{_LETTER_PATTERN}(?:{_SUBSCRIPT_PATTERN}|\^\*|')?|\S"
SPACING_PATTERN = re.compile(r"\\(left|right|[bB]ig[lr]|q?quad|[,;! ])")
CLOSING_BRACKETS = {"(": ")", "{": "}", "[": "]"}


def _normalize_name(latex: str) -> str:
    """Return `latex` without braces and whitespace."""
    return re.sub(r"[{}\s]", "", latex)


def strip_spacing(latex: str) -> str:
    """Return `latex` without the commands that affect only spacing or size."""
    return SPACING_PATTERN.sub(" ", latex.replace("tfrac", "frac"))


class LatexParser:
    """A recursive-descent parser for LaTeX arithmetic.

    Implicit multiplication has higher precedence than division, so ``a/bc`` divides by ``bc``.
    """

    PRODUCT_TERMINATORS: tuple[str, ...] = ("", "+", "-", "/", *CLOSING_BRACKETS.values())

    def __init__(
        self, latex: str, symbols: Iterable[sp.Symbol], functions: Iterable[Named]
    ) -> None:
        self.tokens = re.findall(TOKEN_PATTERN, strip_spacing(latex))
        self.symbols = CONSTANTS | {_normalize_name(sp.latex(symbol)): symbol for symbol in symbols}
        self.functions = STANDARD_FUNCTIONS | {
            _normalize_name(function.template): function for function in functions
        }

    def peek_token(self) -> str:
        """Return the next token without consuming it, or "" at the end of the input."""
        return self.tokens[0] if self.tokens else ""

    def consume_token(self, *expected_tokens: str) -> str:
        """Remove and return the next token, which must be in `expected_tokens` if any are given."""
        if not self.tokens:
            raise SyntaxError("unexpected end of input")
        if expected_tokens and self.peek_token() not in expected_tokens:
            raise SyntaxError(f"expected one of {expected_tokens}, got {self.peek_token()!r}")
        return self.tokens.pop(0)

    def parse_expression(self) -> sp.Expr:
        """Parse the entire input as one expression."""
        expression = self.parse_sum()
        if self.tokens:
            raise SyntaxError(f"expected the end of input, got {self.peek_token()!r}")
        return expression

    def parse_sum(self) -> sp.Expr:
        total = sp.S.Zero if self.peek_token() in ("+", "-") else self.parse_quotient()
        while self.peek_token() in ("+", "-"):
            if self.consume_token() == "+":
                total += self.parse_quotient()
            else:
                total -= self.parse_quotient()
        return total

    def parse_quotient(self) -> sp.Expr:
        quotient = self.parse_product()
        while self.peek_token() == "/":
            self.consume_token()
            quotient /= self.parse_product()
        return quotient

    def parse_product(self) -> sp.Expr:
        product = self.parse_power()
        while self.peek_token() not in self.PRODUCT_TERMINATORS:
            product *= self.parse_power()
        return product

    def parse_power(self) -> sp.Expr:
        digits = ""
        while self.peek_token().isdigit() or self.peek_token() == ".":
            digits += self.consume_token()
        base = sp.Rational(digits) if digits else self.parse_atom()
        if self.peek_token() == "^":
            self.consume_token()
            return base ** self.parse_atom()
        return base

    def parse_atom(self) -> sp.Expr:
        token = self.consume_token()
        if token.isdigit():
            return sp.Integer(token)
        if token in CLOSING_BRACKETS:
            expression = self.parse_sum()
            self.consume_token(CLOSING_BRACKETS[token])
            return expression
        if token == r"\frac":
            return self.parse_atom() / self.parse_atom()
        if token == r"\sqrt":
            return sp.sqrt(self.parse_atom())
        if token in PREFIX_FUNCTIONS:
            return PREFIX_FUNCTIONS[token](self.parse_power())
        name = _normalize_name(token)
        if name in self.symbols:
            return self.symbols[name]
        if name in self.functions:
            function = self.functions[name]
            return function(self.parse_atom()) if self.peek_token() == "(" else function()
        base_name, _, subscript = name.partition("_")
        # The subscript of a sequence is the argument of its function.
        if f"{base_name}_#1" in self.functions:
            return self.functions[f"{base_name}_#1"](self.symbols.get(subscript, subscript))
        raise SyntaxError(f"undefined symbol “{token}”")
