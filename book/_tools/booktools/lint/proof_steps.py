"""Check that each proof step is defined and referenced only inside its own proof.

A proof step is a display equation whose label starts with "step-". It requires no examples.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from booktools import sources

STEP_LABEL_PATTERN = re.compile(r'(?:\$\$ \(|Formula\(\s*")(step-[\w-]+)')
STEP_REFERENCE_PATTERN = re.compile(r"\{eq\}`(step-[\w-]+)`")
PROOF_PATTERN = re.compile(r"(?ms)^\*\*Proof\.\*\*$.*?^∎$")


def find_unchecked_labels(page: Path) -> set[str]:
    """Return the labels of the proof steps on `page` that have no examples."""
    text = page.read_text()
    return {label for label in STEP_LABEL_PATTERN.findall(text) if f"({label}) on #" not in text}


def iter_errors(page: Path) -> Iterator[str]:
    """Yield a message for each step that is defined or referenced outside its proof."""
    text = page.read_text()
    for match in (*STEP_LABEL_PATTERN.finditer(text), *STEP_REFERENCE_PATTERN.finditer(text)):
        label = match[1]
        labels_in_scope = [
            step_label
            for proof in PROOF_PATTERN.finditer(text)
            if proof.start() < match.start() < proof.end()
            for step_label in STEP_LABEL_PATTERN.findall(proof[0])
        ]
        if label not in labels_in_scope:
            location = sources.format_location(page, text.count("\n", 0, match.start()))
            yield (
                f"{location}: proof step {label!r} must be defined and referenced inside one "
                "proof. To use it elsewhere, remove the step- prefix and add examples"
            )
