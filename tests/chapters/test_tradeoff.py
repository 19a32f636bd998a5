"""Test the chapter `tradeoff` with modified settings."""

import pytest

from helpers.chapter_edits import parse_numbers, run_with_settings

pytestmark = [pytest.mark.slow, pytest.mark.chapter("tradeoff")]


def test_grid_utility_matches_library_at_max_capacity(chapter_run):
    output = run_with_settings(chapter_run, capacity=1e12)
    assert parse_numbers("# on the grid", output) == pytest.approx(
        parse_numbers("# by the library", output)
    )
