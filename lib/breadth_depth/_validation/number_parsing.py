"""Parse the numbers in a table's cells, whose decimal mark may be a point or a comma."""

import math
import re
from typing import NamedTuple

MISSING_VALUE_MARKERS = frozenset({"", "na", "n/a", "#n/a", "nan", "null"})
# The keys are the minus sign, the full-width point and comma, and the typographic apostrophe.
ASCII_PUNCTUATION = str.maketrans("−．，’", "-.,'")
NUMBER_PATTERNS = {
    decimal_mark: re.compile(
        rf"""[+-]?
        (\d* | (?!0)\d{{1,3}} (?P<separator>[{thousands_mark}'\s]) \d{{3}} ((?P=separator)\d{{3}})*)
        ([{decimal_mark}]\d*)? ([eE][+-]?\d+)?""",
        re.VERBOSE,
    )
    for decimal_mark, thousands_mark in (".,", ",.")
}


class Cell(NamedTuple):
    """The text of one cell, and its position in the file."""

    text: str
    column: str
    line_number: int

    def __str__(self) -> str:
        return f"{self.text!r} in column {self.column!r} on line {self.line_number}"


def parse_numbers(cells: list[Cell], decimal: str | None, delimiter: str) -> list[float]:
    """Return the number in each cell, or NaN for a missing value.

    All the cells have one decimal mark, which is inferred if `decimal` is None.
    """
    # Each distinct text is parsed once, and an error reports the first cell that contains it.
    cell_by_text: dict[str, Cell] = {}
    for cell in cells:
        cell_by_text.setdefault(cell.text, cell)
    values_by_cell = {cell: _parse_with_each_mark(cell) for cell in cell_by_text.values()}
    decimal = decimal or _infer_decimal_mark(values_by_cell, delimiter)
    for cell, values in values_by_cell.items():
        if decimal not in values:
            raise ValueError(f"{cell} is not a number with the decimal mark {decimal!r}")
    return [values_by_cell[cell_by_text[cell.text]][decimal] for cell in cells]


def _parse_with_each_mark(cell: Cell) -> dict[str, float]:
    """Return the value of `cell` for each decimal mark with which it is a valid number."""
    text = cell.text.translate(ASCII_PUNCTUATION)
    if text.casefold() in MISSING_VALUE_MARKERS:
        return dict.fromkeys(NUMBER_PATTERNS, math.nan)
    values = {}
    for mark, pattern in NUMBER_PATTERNS.items():
        if (match := pattern.fullmatch(text)) and re.match(r"[+-]?[.,]?\d", text):
            values[mark] = float(text.replace(match["separator"] or "", "").replace(mark, "."))
    if not values or not all(map(math.isfinite, values.values())):
        raise ValueError(
            f"{cell} is not a finite number; correct it, or leave the cell empty if it is missing"
        )
    return values


def _infer_decimal_mark(values_by_cell: dict[Cell, dict[str, float]], delimiter: str) -> str:
    """Return the decimal mark that the cells imply, or raise ValueError if it is ambiguous."""
    decisive_cells = [cell for cell, values in values_by_cell.items() if len(values) == 1]
    example_by_mark = {next(iter(values_by_cell[cell])): cell for cell in reversed(decisive_cells)}
    if len(example_by_mark) > 1:
        raise ValueError(
            f"numbers must have one decimal mark, but {example_by_mark['.']} implies a point and "
            f"{example_by_mark[',']} implies a comma"
        )
    decimal = next(iter(example_by_mark), ".")
    # A mark's role is known only from a cell that contains that mark. Otherwise one mistyped "8.5"
    # would turn a column of values such as "8,010" into thousands.
    decisive_text = "".join(cell.text for cell in decisive_cells).translate(ASCII_PUNCTUATION)
    known_marks = {*decisive_text}
    if delimiter == "," and decimal == ".":
        known_marks.add(".")
    for cell, values in values_by_cell.items():
        marks = {*cell.text.translate(ASCII_PUNCTUATION)} & {*NUMBER_PATTERNS}
        if len(values) > 1 and marks - known_marks:
            raise ValueError(
                f"{cell} is ambiguous; pass decimal='.' to read it as {values['.']:.15g}, "
                f"or decimal=',' to read it as {values[',']:.15g}"
            )
    return decimal
