"""Test the chapter `planning-ahead` with settings other than its own."""

import numpy as np
import pytest

import breadth_depth as bd
from helpers.chapter_edits import assert_edge_setting
from helpers.gain_bounds import GAIN_TOLERANCE, OPTION_COUNTS, TRIAL_COUNT, compute_oracle_gain

pytestmark = [pytest.mark.slow, pytest.mark.chapter("planning-ahead")]


@pytest.mark.parametrize("m", OPTION_COUNTS)
@pytest.mark.parametrize("function_name", ["simulate_halving", "simulate_knowledge_gradient"])
def test_adaptive_policy_gain_approaches_oracle_gain_from_below(chapter_run, function_name, m):
    chapter_run.restore_state(-1)
    gain = chapter_run.scope[function_name](100, m, TRIAL_COUNT, np.random.default_rng(0)).mean()
    assert 0.8 * bd.expected_max(m) - GAIN_TOLERANCE < gain < bd.expected_max(m) + GAIN_TOLERANCE


@pytest.mark.parametrize("m", OPTION_COUNTS)
def test_leader_policy_gain_does_not_exceed_oracle_gain(chapter_run, m):
    chapter_run.restore_state(-1)
    scope = chapter_run.scope
    posterior_leader_gain = scope["simulate_policy_gain"](
        m, 100, lambda posterior_means, _: posterior_means.argmax(axis=1), trial_count=TRIAL_COUNT
    )
    assert posterior_leader_gain < bd.expected_max(m) + GAIN_TOLERANCE
    evidence_leader_gain, _ = scope["simulate_evidence_leader"](
        scope["skewed_prior"], m, 100, trial_count=TRIAL_COUNT
    )
    assert (
        evidence_leader_gain < compute_oracle_gain([2, -0.5, -0.5, -0.5, -0.5], m) + GAIN_TOLERANCE
    )


@pytest.mark.parametrize("prior", [bd.Gaussian(3, 2), bd.Uniform(-5, -4)], ids=repr)
def test_evidence_leader_draws_drifts_from_given_prior(chapter_run, prior):
    chapter_run.restore_state(-1)
    # With one option, the posterior mean averages to the prior mean. At large capacity, its
    # variance is close to the prior variance.
    gain, standard_error = chapter_run.scope["simulate_evidence_leader"](
        prior, 1, 1e4, trial_count=TRIAL_COUNT
    )
    assert abs(gain) < GAIN_TOLERANCE
    assert standard_error == pytest.approx(TRIAL_COUNT**-0.5, rel=0.05)


def test_oversized_simulation_raises_before_allocating(chapter_run):
    assert_edge_setting(chapter_run, "option_count = 1_000_000", raises=True)
