"""Test that equivalent priors agree across code paths, and with independent reference values."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import breadth_depth as bd
from breadth_depth.priors.piecewise import PiecewiseDensity
from helpers import scipy_catalogue
from helpers.triangle import Triangle

LOGNORMAL_SAMPLES = np.random.default_rng(1).lognormal(size=40)
# A shifted standard normal is not a stats.Normal, so the density of these mixtures is fitted.
BIMODAL_MIXTURE = stats.Mixture([0.3 * stats.Normal() - 1, stats.Normal(mu=2, sigma=0.3)])
NARROW_MODE_MIXTURE = stats.Mixture(
    [stats.Normal(), 1e-3 * stats.Normal() + 30], weights=[0.9999, 1e-4]
)
EQUIVALENT_PRIORS = {
    "one component": (bd.Gaussian(), bd.GaussianMixture([0], [1]), 1e-10),
    "point masses": (
        bd.GaussianMixture(LOGNORMAL_SAMPLES, 0),
        bd.Empirical(LOGNORMAL_SAMPLES),
        1e-10,
    ),
    "frozen normal": (bd.Gaussian(1, 2), stats.norm(1, scale=2), 1e-7),
    "frozen uniform": (bd.Uniform(1, 3), stats.uniform(1, 2), 1e-7),
    "triangle": (Triangle(0, 1, 4), stats.triang(0.25, 0, 4), 1e-7),
    "new-style mixture": (bd.GaussianMixture([-1, 2], 0.3), BIMODAL_MIXTURE, 1e-7),
    "narrow distant mode": (
        bd.GaussianMixture([0, 30], [1, 1e-3], [9999, 1]),
        NARROW_MODE_MIXTURE,
        1e-7,
    ),
}


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("name", EQUIVALENT_PRIORS)
def test_equivalent_priors_give_equal_utility(name, default):
    reference_prior, equivalent_prior, tolerance = EQUIVALENT_PRIORS[name]
    m, capacity = np.array([1, 1.01, 2, 30, 1e6, 1e15])[:, None], [1e-12, 1e-3, 10, 1e6, 1e12]
    expected = bd.expected_utility(reference_prior, m, capacity, default=default)
    actual = bd.expected_utility(equivalent_prior, m, capacity, default=default)
    assert_allclose(actual, expected, atol=tolerance * reference_prior.sd, rtol=0)


@pytest.mark.parametrize("name", EQUIVALENT_PRIORS)
@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
def test_equivalent_priors_give_equal_tail_posterior_means(name, time):
    reference_prior, equivalent_prior, _ = EQUIVALENT_PRIORS[name]
    sample_mean = np.array([-1e6, -300, -7, 0, 0.4, 1.5, 9, 300, 1e6])
    expected = bd.posterior_mean(reference_prior, sample_mean * time, time, 1)
    actual = bd.posterior_mean(equivalent_prior, sample_mean * time, time, 1)
    assert_allclose(actual, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("evidence", [-1e9, -40, 0.3, 12, 1e4])
@pytest.mark.parametrize("time", [1e-9, 1, 1e4])
def test_uniform_posterior_mean_matches_mpmath(evidence, time):
    with mp.workdps(80):
        x, t = mp.mpf(evidence), mp.mpf(time)
        u, v = x / mp.sqrt(t), (x - t) / mp.sqrt(t)
        mass = mp.ncdf(u) - mp.ncdf(v) if x < 0 else mp.ncdf(-v) - mp.ncdf(-u)
        expected = float(x / t + (mp.npdf(u) - mp.npdf(v)) / mass / mp.sqrt(t))
    assert bd.posterior_mean(bd.Uniform(), evidence, time, 1) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("evidence", [-50, -1e4])
def test_posterior_mean_near_pole_matches_gamma_posterior(evidence):
    # As time tends to 0, the likelihood is exp(evidence * drift), so the posterior is also gamma.
    actual = bd.posterior_mean(stats.gamma(0.3), evidence, 1e-9, 1)
    assert actual == pytest.approx(0.3 / (1 - evidence), abs=1e-9)


def test_two_point_posterior_mean_equals_tanh_at_large_noise():
    evidence = np.array([-1e30, -2, 1e-3, 3])
    actual = bd.posterior_mean(bd.Empirical([-1, 1]), evidence, 1e-20, 1)
    assert_allclose(actual, np.tanh(evidence), atol=1e-12)


def test_posterior_mean_raises_on_density_underflow():
    with pytest.raises(bd.AccuracyError, match=r"evidence .* density underflows"):
        bd.posterior_mean(stats.laplace(), 1e4, 1, 1)


@pytest.mark.parametrize(
    ("shifted_prior", "centred_prior"),
    [
        (bd.Gaussian(1e6, 1e-3), bd.Gaussian(0, 1e-3)),
        (bd.Uniform(1e6, 1e6 + 2**-8), bd.Uniform(0, 2**-8)),
        (bd.Empirical([1e6, 1e6 + 2**-9]), bd.Empirical([0, 2**-9])),
        (stats.beta(0.5, 0.5, 1e6, 3e-3), stats.beta(0.5, 0.5, 0, 3e-3)),
        (stats.Normal(mu=1e6, sigma=1e-3), bd.Gaussian(0, 1e-3)),
    ],
)
def test_large_prior_mean_adds_only_rounding_error(shifted_prior, centred_prior):
    shifted_optimum, centred_optimum = (
        bd.optimal_breadth(prior, [1e-3, 1, 30]) for prior in (shifted_prior, centred_prior)
    )
    assert shifted_optimum.m.tolist() == centred_optimum.m.tolist()
    assert_allclose(
        shifted_optimum.utility - 1e6, centred_optimum.utility, atol=2 * np.spacing(1e6), rtol=0
    )


def test_piecewise_density_requires_unit_variance():
    with pytest.raises(ValueError, match="edges must give a variance of 1"):
        PiecewiseDensity(np.array([0.0, 1]), np.ones((1, 1)))


@pytest.mark.parametrize("noise", [1e-9, 1e-4, 0.03])
@pytest.mark.parametrize("density_ratio", [0.25, 1e-6, 0])
def test_marginal_at_discontinuity_matches_closed_form(noise, density_ratio):
    # The density is multiplied by `density_ratio` at the jump. The other edges lie outside the
    # truncation radius of the noise.
    masses = np.array([1, density_ratio, 1]) / (2 + density_ratio)
    edges = np.arange(4.0) / (masses @ [1, 0, 1] + 1 / 12) ** 0.5
    density = PiecewiseDensity(edges, masses[:, None])
    z, left_density = np.linspace(-11, 4, 31), masses[0] / edges[1]
    marginal = density.evaluate_marginal(
        np.full(z.size, density.edges[1]), z * noise, np.full(z.size, noise)
    )
    relative_density = stats.norm.sf(z) + density_ratio * stats.norm.cdf(z)
    integrated_density = z - (1 - density_ratio) * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    mean_shift = (1 - density_ratio) * stats.norm.pdf(z) / relative_density
    assert_allclose(marginal.density, left_density * relative_density, rtol=1e-12)
    assert_allclose(
        np.exp(marginal.log_cdf), masses[0] + left_density * noise * integrated_density, rtol=1e-13
    )
    assert_allclose(marginal.mean, density.edges[1] + noise * (z - mean_shift), rtol=1e-13)
    assert_allclose(marginal.variance, noise**2 * (1 - mean_shift * (mean_shift - z)), rtol=1e-10)


def test_histogram_utility_matches_discretised_prior():
    counts, edges = np.histogram(np.random.default_rng(0).normal(size=5000), 60)
    nodes, weights = special.roots_sh_legendre(8)
    points = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    discretised_prior = bd.Empirical(points.ravel(), np.outer(counts, weights).ravel())
    actual = bd.expected_utility(stats.rv_histogram((counts, edges), density=False), 20, 100)
    assert actual == pytest.approx(bd.expected_utility(discretised_prior, 20, 100), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "args"),
    [
        ("arcsine", ()),
        ("beta", (5000, 95000)),
        ("cosine", ()),
        ("dweibull", (0.7,)),
        ("gamma", (0.3,)),
        ("gumbel_l", ()),
        ("laplace_asymmetric", (2,)),
        ("lognorm", (0.9,)),
        ("pareto", (4.5,)),
        ("trapezoid", (0.2, 0.8)),
    ],
)
def test_scipy_prior_utility_matches_quantile_reference(name, args):
    status, message = scipy_catalogue.check_distribution(name, args)
    assert status == "verified", message


@pytest.mark.parametrize(("name", "args"), [("cauchy", ()), ("t", (2,)), ("vonmises", (4,))])
def test_unsupported_scipy_prior_raises_with_hint(name, args):
    status, message = scipy_catalogue.check_distribution(name, args)
    assert status == "rejected", message
    assert "use " in message


@pytest.mark.parametrize("mode_distance", [30, 300, 1000])
@pytest.mark.parametrize("weights", [[0.5, 0.5], [0.9, 0.1]])
def test_posterior_mean_between_modes_includes_both_modes(mode_distance, weights):
    prior = stats.Mixture([stats.Normal(), stats.Normal() + mode_distance], weights=weights)
    expected = np.dot(weights, [mode_distance / 4, 3 * mode_distance / 4])
    assert bd.posterior_mean(prior, mode_distance / 2, 1, 1) == pytest.approx(
        expected, abs=1e-7 * mode_distance
    )


def test_posterior_mean_is_accurate_near_density_underflow():
    assert bd.posterior_mean(stats.laplace(), 650, 1, 1) == pytest.approx(649, abs=1e-7)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (bd.Uniform(0, 12**0.5), (3**0.5, 1)),
        (bd.GaussianMixture([-3, 3], 4), (0, 5)),
        (stats.expon(1, 2), (3, 2)),
        (stats.poisson(4), (4, 2)),
        (stats.Normal(mu=1, sigma=3), (1, 3)),
        (stats.gaussian_kde([0, 2], bw_method=0.5**0.5), (1, 2**0.5)),
    ],
)
def test_mean_and_sd_returns_two_floats(prior, expected):
    actual = bd.mean_and_sd(prior)
    assert actual == pytest.approx(expected) and [*map(type, actual)] == [float, float]
