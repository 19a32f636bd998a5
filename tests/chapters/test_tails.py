"""Test the chapter `tails` with settings other than its own."""

import re

import pytest

from helpers.chapter_edits import assert_edge_setting, parse_numbers, run_with_settings

pytestmark = [pytest.mark.slow, pytest.mark.chapter("tails")]


def test_heavy_tailed_prior_reaches_max_options_at_large_capacity(chapter_run):
    output = run_with_settings(chapter_run, {"stats.t(5)": "stats.t(2.5)"}, capacity=1e4)
    assert re.search("Student t +all available options", output)
    assert parse_numbers("exponential +#", output) == [20_000]


@pytest.mark.parametrize(("assignment", "raises"), [("option_limits = 1e6", False)])
def test_edge_setting_gives_result_or_named_error(chapter_run, assignment, raises):
    assert_edge_setting(chapter_run, assignment, raises)
