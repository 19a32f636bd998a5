"""Test the rule that restricts a proof step to its own proof."""

import pytest

from booktools import sources
from booktools.lint import proof_steps

STEP_MARKUP = "$$\na = b\n$$ (step-example)\n\n"
REFERENCE_MARKUP = "By {eq}`step-example`.\n\n"
PROOF_TEMPLATE = "**Proof.**\n\n{}∎\n\n"


@pytest.mark.parametrize(
    ("text", "expected_locations"),
    [
        (PROOF_TEMPLATE.format(STEP_MARKUP + REFERENCE_MARKUP), []),
        (STEP_MARKUP, ["page.md:3"]),
        (PROOF_TEMPLATE.format(STEP_MARKUP) + REFERENCE_MARKUP, ["page.md:9"]),
        (
            PROOF_TEMPLATE.format(STEP_MARKUP) + PROOF_TEMPLATE.format(REFERENCE_MARKUP),
            ["page.md:11"],
        ),
    ],
    ids=["valid", "defined outside proof", "referenced after proof", "referenced in other proof"],
)
def test_step_is_valid_only_inside_own_proof(tmp_path, monkeypatch, text, expected_locations):
    monkeypatch.setattr(sources, "ROOT", tmp_path)
    page = tmp_path / "page.md"
    page.write_text(text)
    errors = proof_steps.iter_errors(page)
    locations = [error.partition(": proof step 'step-example' must be")[0] for error in errors]
    assert locations == expected_locations
