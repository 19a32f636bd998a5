"""Test the rules for the tags, sources and outputs of cells."""

import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

from booktools import sources
from booktools.lint import cell_rules


def build_equation_cell(tags=("hide-input",), output_count=1, **overrides):
    equation = {"label": "example", "mark": "exact", "mismatched_names": []} | overrides
    outputs = [new_output("display_data", {}, metadata={"equation": equation})] * output_count
    return new_code_cell("show()", outputs=outputs, metadata={"tags": list(tags)})


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (build_equation_cell(), None),
        (build_equation_cell(mark=None), "is not fully checked"),
        (build_equation_cell(mismatched_names=["rate"]), "differ from their LaTeX: ['rate']"),
        (build_equation_cell(tags=()), "the only output of a cell tagged hide-input"),
        (build_equation_cell(output_count=2), "the only output of a cell tagged hide-input"),
        (new_code_cell("x" * 81), "at most 80 columns, got 81"),
        (new_code_cell("x = 1", metadata={"tags": ["derivation"]}), "must have an output"),
        (new_code_cell("assert 1", metadata={"tags": ["check"]}), "must have an output"),
        (new_code_cell("assert_text_matches('#', 1)"), "must be in a cell tagged remove-cell"),
    ],
)
def test_cell_rules_report_violations(cell, message, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "ROOT", tmp_path)
    page = tmp_path / "page.md"
    page.write_text(cell.source)
    cell.execution_count = 1
    errors = list(cell_rules.iter_errors(page, new_notebook(cells=[cell])))
    assert message in errors[0] if message else not errors
