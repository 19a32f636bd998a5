"""Validate the files that GitHub reads against their schemas."""

import subprocess
import sys

import pytest

from helpers.examples import ROOT


@pytest.mark.parametrize(
    ("schema", "file"),
    [("github-workflows", ".github/workflows/book.yml"), ("citation-file-format", "CITATION.cff")],
)
def test_github_file_matches_schema(schema, file):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}"]
    subprocess.run([*command, file], cwd=ROOT, check=True)
