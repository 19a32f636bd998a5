"""Test that following the hint in each error or warning gives a result."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import breadth_depth as bd
from helpers.hints import assert_hint_works

VALUE_WEIGHT_PAIRS = np.array([(0, 0.9), (5, 0.1)])
TABLE = pd.DataFrame({"id": [1, 2], "effect": [0.1, 0.4]})
DUPLICATE_LABEL_COLUMNS = pd.Series([1, 2, 3], list("aab")), pd.Series([1, 2, 3], list("baa"))


def compute_utility(prior, m=7):
    return bd.expected_utility(prior, m, 10)


class FailingDistribution(stats.rv_continuous):
    def _pdf(self, x):
        raise RuntimeError("no convergence")

    def _rvs(self, size=None, random_state=None):
        return random_state.normal(size=size)


def compute_empirical_utility(prior):
    return compute_utility(bd.Empirical(prior.rvs(1000, random_state=0)))


def make_example_runner(**variables):
    """Return a function that evaluates the example code after "as in" in an error message."""

    def run_example(message):
        namespace = {"stats": stats, **vars(bd), **variables}
        priors = [eval(code, namespace) for code in message.split("as in ")[1].split(" or ")]
        return [compute_utility(prior) for prior in priors]

    return run_example


def assign_mean_and_compute_utility(monkeypatch):
    prior = bd.rate_prior(0.05, 0.002)
    monkeypatch.setattr(prior, "mean", 0.02)
    return compute_utility(prior)


# Each case has a hint, a call whose message contains the hint, and a call that follows the hint.
HINT_CASES = [
    (
        "construct it again",
        lambda _: compute_utility(copy.deepcopy(stats.Normal(mu=100, sigma=15))),
        lambda _: [
            compute_utility(stats.Normal(mu=100, sigma=15)),
            compute_utility(stats.norm(100, 15)),
        ],
    ),
    ("call it with its parameters", lambda _: compute_utility(stats.norm), make_example_runner()),
    (
        "use a bounded distribution",
        lambda _: compute_utility(stats.cauchy()),
        make_example_runner(),
    ),
    (
        "use a bounded distribution",
        lambda _: compute_utility(stats.zipf(2.5)),
        make_example_runner(prior=stats.zipf(2.5)),
    ),
    (
        "use an Empirical",
        lambda _: compute_utility(stats.vonmises(4)),
        lambda _: compute_empirical_utility(stats.vonmises(4)),
    ),
    (
        "use an Empirical",
        lambda _: compute_utility(stats.zipf(4)),
        lambda _: compute_empirical_utility(stats.zipf(4)),
    ),
    (
        "use an Empirical",
        lambda _: compute_utility(FailingDistribution()()),
        lambda _: compute_empirical_utility(FailingDistribution()()),
    ),
    (
        "pass the one column",
        lambda _: bd.Empirical(TABLE),
        lambda _: bd.Empirical(TABLE["effect"]).mean,
    ),
    (
        "wrap true effects in Empirical, or pass noisy results to fit_prior",
        lambda _: compute_utility(TABLE.effect),
        lambda _: [
            compute_utility(bd.Empirical(TABLE.effect)),
            compute_utility(bd.fit_prior(TABLE.effect, 0.01)),
        ],
    ),
    (
        "pass a histogram as",
        lambda _: bd.Empirical([0, 1, 2], [5, 3]),
        lambda _: compute_utility(stats.rv_histogram(([5, 3], [0, 1, 2]))),
    ),
    (
        "create a new distribution, such as rate_prior",
        assign_mean_and_compute_utility,
        lambda _: compute_utility(bd.rate_prior(0.02, 0.002)),
    ),
    (
        "if you meant 0.2 percentage points, give",
        lambda _: bd.rate_prior(0.05, 0.2),
        lambda message: bd.rate_prior(0.05, float(message.split()[-1])).std(),
    ),
    (
        "create a new Empirical",
        lambda _: setattr(bd.Empirical([0, 1]), "values", [0, 2]),
        lambda _: bd.Empirical([0, 2]).sd,
    ),
    (
        "pass the weights as",
        lambda _: bd.Empirical(VALUE_WEIGHT_PAIRS),
        lambda _: [
            bd.Empirical(VALUE_WEIGHT_PAIRS[:, 0], weights=VALUE_WEIGHT_PAIRS[:, 1]).mean,
            bd.Empirical(np.ravel(VALUE_WEIGHT_PAIRS)).mean,
        ],
    ),
    (
        "pass each with .to_numpy",
        lambda _: bd.Empirical(*DUPLICATE_LABEL_COLUMNS),
        lambda _: bd.Empirical(*(column.to_numpy() for column in DUPLICATE_LABEL_COLUMNS)).mean,
    ),
]


@pytest.mark.parametrize(
    ("hint", "failing_call", "corrected_call"), HINT_CASES, ids=[case[0] for case in HINT_CASES]
)
def test_prior_hint_leads_to_valid_call(hint, failing_call, corrected_call, monkeypatch):
    assert_hint_works(hint, failing_call, corrected_call, monkeypatch)
