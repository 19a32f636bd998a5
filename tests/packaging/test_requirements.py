"""Test that the declared requirements are consistent and sufficient."""

import subprocess
import sys

import pytest

from helpers.examples import ROOT


@pytest.mark.slow
def test_library_tests_do_not_import_book_dependencies():
    blocked_modules = ["booktools", "jupytext", "nbformat", "sphinx", "sympy", "matplotlib", "yaml"]
    program = f"""
import sys, pytest
class ImportBlocker:
    def find_spec(name, *_):
        if name in {blocked_modules}:
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, ImportBlocker)
sys.exit(pytest.main(["tests/library", "--collect-only", "-qq", "-p", "no:nbval"]))
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


@pytest.mark.slow
def test_installed_requirements_are_consistent():
    subprocess.run([sys.executable, "-m", "pip", "check"], check=True)
