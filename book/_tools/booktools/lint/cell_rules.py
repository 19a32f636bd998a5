"""Check the tags, sources and outputs of an executed chapter's cells."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode
from sphinx.util.console import strip_escape_sequences

from booktools import sources
from booktools.equations import list_equations
from booktools.sources import has_tag, is_import_cell

MAX_LINE_LENGTH = 80
HINTS_BY_ERROR_PATTERN = {
    "CheckFailed": "Fix the claim, or the code that computes it. Do not increase a tolerance.",
    "Undecided": "Follow the hint in the message. For holds, pass an intermediate step to `given`.",
    "NameError|ValueError: text uses": "A name bound in a build-only cell is undefined in other "
    "cells, because the exported notebook omits cells tagged remove-cell.",
}


class ExecutedCell(NamedTuple):
    """An executed cell, and the zero-based index of its first source line in the chapter."""

    start_index: int
    cell: NotebookNode


def iter_errors(chapter: Path, notebook: NotebookNode) -> Iterator[str]:
    """Yield a message for each exception and each rule violation in the executed cells."""
    start_indices = sources.iter_cell_starts(chapter, notebook)
    cells_by_count = {
        cell.execution_count: ExecutedCell(start_index, cell)
        for start_index, cell in zip(start_indices, notebook.cells, strict=True)
        if cell.get("execution_count")
    }
    for start_index, cell in cells_by_count.values():
        error_outputs = [output for output in cell.outputs if output.output_type == "error"]
        if error_outputs:
            yield from _format_traceback(error_outputs[0], chapter, cells_by_count)
            continue
        location = sources.format_location(chapter, start_index)
        for check_cell in (_check_equations, _check_tags, _check_visible_text):
            yield from (f"{location}: {message}" for message in check_cell(cell))


def _format_traceback(
    error: NotebookNode, chapter: Path, cells_by_count: dict[int, ExecutedCell]
) -> Iterator[str]:
    """Yield the traceback's frames that are in `chapter`, the exception message, and any hint."""
    traceback = strip_escape_sequences("\n".join(error.traceback))
    for execution_count, line_number in re.findall(r"Cell In\[(\d+)\], line (\d+)", traceback):
        start_index, cell = cells_by_count[int(execution_count)]
        line_index = sources.get_line_index(cell.source, int(line_number))
        source_line = cell.source.splitlines()[line_index].strip()
        yield f"{sources.format_location(chapter, start_index + line_index)}: in {source_line}"
    message = f"{error.ename}: {error.evalue}"
    yield f"  {message}"
    for pattern, hint in HINTS_BY_ERROR_PATTERN.items():
        if re.match(pattern, message):
            yield f"  {hint}"


def _check_equations(cell: NotebookNode) -> Iterator[str]:
    for equation in list_equations(cell):
        label = equation["label"]
        if not equation["mark"]:
            yield f"equation {label!r} is not fully checked. Call holds, holds_at or defines"
        if equation["mismatched_names"]:
            yield (
                f"equation {label!r} has identifiers that differ from their LaTeX: "
                f"{equation['mismatched_names']}. Rename them to match"
            )
        if len(cell.outputs) > 1 or not has_tag(cell, "hide-input"):
            yield f"equation {label!r} must be the only output of a cell tagged hide-input"


def _check_tags(cell: NotebookNode) -> Iterator[str]:
    if has_tag(cell, "derivation", "check") and not (cell.outputs or is_import_cell(cell)):
        yield "a cell tagged derivation or check must have an output, got none"
    if not has_tag(cell, "remove-cell") and re.search(r"\bassert_text_matches\b", cell.source):
        yield "assert_text_matches must be in a cell tagged remove-cell"
    has_title = list_equations(cell) or "mystnb" in cell.metadata or cell.source.startswith("#")
    if has_tag(cell, "hide-input") and not has_title:
        yield (
            "a cell tagged hide-input must start with a comment, "
            "because Jupyter displays only the first line of a collapsed cell"
        )
    if has_tag(cell, "hide-cell") and "<details>" not in str(cell.outputs[-1:]):
        yield (
            "a cell tagged hide-cell must end with answer(...), "
            "which collapses the solution's output in the notebook"
        )


def _check_visible_text(cell: NotebookNode) -> Iterator[str]:
    for line in _list_visible_lines(cell):
        if len(line) > MAX_LINE_LENGTH:
            yield (
                f"a visible line must have at most {MAX_LINE_LENGTH} columns, "
                f"got {len(line)}: {line}"
            )
    for output in cell.outputs:
        if output.get("name") == "stderr":
            yield f"a cell must not write to stderr, got: {output.text}"


def _list_visible_lines(cell: NotebookNode) -> list[str]:
    """Return the lines of source and of stdout that the page displays for `cell`."""
    if has_tag(cell, "remove-cell"):
        return []
    stdout = "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
    if has_tag(cell, "hide-input", "hide-cell"):
        return stdout.splitlines()
    return cell.source.splitlines() + stdout.splitlines()
