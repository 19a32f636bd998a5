"""Test SciPy distributions whose reported parameters or moments are wrong, and invalid types."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from breadth_depth.priors import as_prior

PARETO, STUDENT_T = map(stats.make_distribution, (stats.pareto, stats.t))


@pytest.mark.parametrize(
    "copy_prior", [copy.deepcopy, lambda prior: pickle.loads(pickle.dumps(prior))]
)
@pytest.mark.parametrize(
    "make_prior",
    [
        lambda normal_prior: normal_prior,
        lambda normal_prior: stats.truncate(normal_prior, lb=-50),
        lambda normal_prior: stats.Mixture([normal_prior, stats.Uniform(a=0, b=1)]),
    ],
)
def test_copied_normal_raises_value_error(copy_prior, make_prior):
    prior = make_prior(stats.Normal(mu=100, sigma=15))
    with pytest.raises(ValueError, match="copied or pickled"):
        bd.plan_search(copy_prior(prior), 60, 200)


@pytest.mark.parametrize("normal_prior", [stats.Normal(), stats.Normal(mu=0, sigma=1)])
def test_copied_standard_normal_is_accepted(normal_prior):
    assert bd.mean_and_sd(copy.deepcopy(normal_prior)) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    "prior",
    [
        *(stats.truncate(PARETO(b=tail_index), lb=2) for tail_index in (1.2, 1.9, 2)),
        *(stats.abs(STUDENT_T(df=tail_index)) for tail_index in (1, 2)),
        stats.truncate(STUDENT_T(df=1.5), ub=3),
    ],
    ids=str,
)
def test_infinite_variance_raises_despite_finite_scipy_variance(prior):
    with pytest.raises(ValueError, match="infinite or undefined variance"):
        bd.mean_and_sd(prior)


@pytest.mark.parametrize("tail_index", [2.01, 2.03, 2.5])
def test_prior_variance_includes_power_law_tail(tail_index):
    actual = bd.expected_utility(stats.truncate(PARETO(b=tail_index), lb=2), 5, 100)
    frozen_prior = stats.pareto(tail_index, scale=2)
    assert actual == pytest.approx(
        bd.expected_utility(frozen_prior, 5, 100), abs=1e-7 * frozen_prior.std()
    )


@pytest.mark.parametrize("name", ["mean", "sd", "std", "var", "loc", "scale"])
@pytest.mark.parametrize(
    "make_prior",
    [
        lambda: stats.beta(30, 70),
        lambda: stats.poisson(3),
        lambda: stats.Normal(mu=1, sigma=0.1),
        lambda: stats.rv_histogram(([1, 2], [0, 1, 2]), density=False),
        lambda: stats.gaussian_kde([0, 1, 3]),
    ],
)
def test_assigned_parameter_raises_value_error(name, make_prior):
    prior = make_prior()
    setattr(prior, name, 0.5)
    with pytest.raises(ValueError, match=rf"prior\.{name} was set to 0\.5"):
        bd.plan_search(prior, 0.46, 30)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("mode", "mode_sd"), [(20, 0.01), (25, 1), (9, 1e-4)])
@pytest.mark.parametrize(
    "make_component",
    # A scaled standard normal is not a stats.Normal, so its density is fitted.
    [stats.Normal, lambda mu, sigma: sigma * stats.Normal() + mu],
    ids=["exact", "fitted"],
)
def test_mixture_includes_remote_mode(make_component, mode, mode_sd, sign):
    weights = [1 - 1e-10, 1e-10]
    components = [stats.Normal(), make_component(mu=sign * mode, sigma=mode_sd)]
    prior = as_prior(stats.Mixture(components, weights=weights))
    if sign < 0:
        reflection = prior.reflect()
        reflection.mean, reflection.sd = -prior.mean, prior.sd
        prior = reflection
    actual = bd.expected_utility(prior, 1e10, 1e12)
    expected = bd.expected_utility(bd.GaussianMixture([0, mode], [1, mode_sd], weights), 1e10, 1e12)
    assert actual == pytest.approx(expected, abs=1e-7)
    # The search samples the remote mode with probability 1 − 1/e.
    assert actual > 0.63 * mode + 0.37 * 6


def test_mixture_includes_remote_bounded_component():
    components = [stats.Uniform(a=0, b=1), stats.Uniform(a=5, b=5.001)]
    prior = stats.Mixture(components, weights=[1 - 1e-10, 1e-10])
    histogram = stats.rv_histogram(([1 - 1e-10, 0, 1e-10], [0, 1, 5, 5.001]), density=False)
    actual = bd.expected_utility(prior, 1e10, 1e12)
    assert actual == pytest.approx(bd.expected_utility(histogram, 1e10, 1e12), abs=1e-7)
    assert actual == pytest.approx(5 - 4 / np.e, abs=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "attributes",
    [
        {name: getattr(stats.Normal(), name) for name in ("icdf", "logpdf", "sample", "support")},
        {"dist": stats.norm},
        {"xk": [0, 1]},
        {"mean": 0, "sd": 1},
    ],
    ids=["new-style", "frozen", "explicit values", "moments"],
)
def test_duck_typed_distribution_raises_type_error(attributes):
    with pytest.raises(TypeError, match=r"or scipy\.stats distribution, got SimpleNamespace$"):
        bd.mean_and_sd(SimpleNamespace(**attributes))
