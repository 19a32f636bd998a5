"""Test the chapter `batting` with settings other than its own."""

import numpy as np
import pytest

from helpers.gain_bounds import OPTION_COUNTS, compute_oracle_gain

pytestmark = [pytest.mark.slow, pytest.mark.chapter("batting")]


@pytest.mark.parametrize("m", OPTION_COUNTS)
def test_held_out_gain_does_not_exceed_oracle_gain(chapter_run, m):
    chapter_run.restore_state(-1)
    scope = chapter_run.scope
    test_set = scope["test_set"]
    oracle_gain = compute_oracle_gain(test_set.hits / test_set.at_bats, m)
    assert scope["compute_held_out_gain"](test_set, m, 10**6) < oracle_gain + 1e-9
    for rounds in ([(m, 10**4)], [(m, 10**4), (min(m, 2), 10**4)]):
        gain, standard_error = scope["simulate_search"](test_set, rounds)
        assert gain < oracle_gain + 4 * standard_error


@pytest.mark.parametrize("event", ["hits", "home_runs"])
def test_chronological_pmf_counts_requested_event(chapter_run, event):
    chapter_run.restore_state(-1)
    scope = chapter_run.scope
    player = scope["test_set"].iloc[:1]
    seasons = scope["seasons"]
    # A sample that consists of whole seasons has a known event count.
    first_seasons = seasons[seasons.playerID == player.index[0]].iloc[:4]
    sample_size = first_seasons.at_bats.sum()
    (count_pmf,) = scope["compute_chronological_pmf"](player, sample_size, event)
    assert count_pmf == pytest.approx(np.eye(sample_size + 1)[first_seasons[event].sum()])
