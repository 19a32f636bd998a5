"""Test the chapter `rates` with settings other than its own."""

import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from helpers.chapter_edits import parse_numbers, run_with_settings

pytestmark = [pytest.mark.slow, pytest.mark.chapter("rates")]


@pytest.mark.parametrize(
    ("failure_rate", "rate_sd", "trial_count"), [(0.98, 0.01, 50_000), (0.5, 0.2, 2)]
)
def test_exact_gain_matches_expected_max_posterior_mean(
    chapter_run, failure_rate, rate_sd, trial_count
):
    output = run_with_settings(
        chapter_run, failure_rate=failure_rate, rate_sd=rate_sd, trial_count=trial_count
    )
    m, gain = parse_numbers("exact: +# options, predicted gain #", output)
    alpha, beta = bd.rate_prior(1 - failure_rate, rate_sd).args
    sample_size = trial_count // int(m)
    count_cdf = stats.betabinom.cdf(np.arange(sample_size), sample_size, alpha, beta)
    expected_max_count = (1 - count_cdf**m).sum()
    expected_utility = (expected_max_count + alpha) / (sample_size + alpha + beta)
    assert gain == pytest.approx(expected_utility - (1 - failure_rate), abs=6e-4)
