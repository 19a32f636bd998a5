"""Test a first build on a machine that has no Matplotlib font cache."""

import os

import pytest

from helpers.minimal_book import build_book, format_cell

pytestmark = pytest.mark.slow


def test_check_passes_with_slow_font_discovery(tmp_path, monkeypatch):
    stub_path = tmp_path / "bin/fc-list"
    stub_path.parent.mkdir()
    # Matplotlib logs a warning to stderr if font discovery takes more than 5 s.
    stub_path.write_text(f"#!/bin/sh\ntouch '{tmp_path}/stub-called'\nsleep 6\n")
    stub_path.chmod(0o755)
    monkeypatch.setenv("PATH", f"{stub_path.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path / "fonts"))
    process = build_book(tmp_path, {"index": format_cell("import matplotlib.pyplot")}, "check")
    assert (tmp_path / "stub-called").exists()
    assert process.returncode == 0, process.stdout + process.stderr
