"""Test the chapter `five` with modified settings."""

import pytest

from helpers.chapter_edits import run_with_settings

pytestmark = [pytest.mark.slow, pytest.mark.chapter("five")]


def test_heavy_tailed_prior_selects_max_options(chapter_run):
    output = run_with_settings(
        chapter_run, {"stats.expon()}": 'stats.expon(), "heavy": stats.t(2.5)}'}
    )
    assert "'exponential': 5, 'heavy': 'all available options'" in output
