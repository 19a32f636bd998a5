"""Fixtures for the tests of `breadth_depth.checks`."""

import pytest


@pytest.fixture
def display_output(monkeypatch):
    """Capture the MIME bundle, the metadata and the printed text of the last display call."""
    output = {}
    monkeypatch.setattr(
        "IPython.display.display",
        lambda bundle, **options: output.update(bundle, printed_text=str(bundle), **options),
    )
    return output
