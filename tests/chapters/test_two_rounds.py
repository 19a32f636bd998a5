"""Test the chapter `two-rounds` with modified settings."""

import pytest
from scipy import integrate, stats

from helpers.chapter_edits import parse_numbers, run_with_settings

pytestmark = [pytest.mark.slow, pytest.mark.chapter("two-rounds")]


def test_chapter_runs_at_large_screening_breadth(chapter_run):
    output = run_with_settings(chapter_run, noise_sd=1, budget=1_000_000)
    breadth, gain = parse_numbers("one round: +# options, gain #", output)
    expected_max = integrate.quad(lambda z: 1 - stats.norm.cdf(z) ** breadth, 0, 9)[0]
    assert gain == pytest.approx(expected_max / (1 + breadth / 1e6) ** 0.5, abs=0.01)
    assert parse_numbers("two rounds: #", output)[0] > 1e6 / 8
