"""Baseline implementations in plain NumPy and SciPy, for the paper's three priors."""

import math

import numpy as np
from scipy import integrate, optimize, special, stats

MODE_VARIANCE = 1 / 12
MODES = {"Gaussian": [0.5], "bimodal": [-1.0, 2.0]}
VARIANCES = {"Gaussian": 1 / 12, "uniform": 1 / 12, "bimodal": 1 / 12 + 9 / 4}
SQRT_2, SQRT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)


def build_integrand(prior_name, m, capacity, exp, erfc):
    """Return the integrand over the sample mean, its limits and its breakpoints."""
    standard_error = math.sqrt(VARIANCES[prior_name] * m / capacity)
    if prior_name == "uniform":

        def evaluate_uniform(y):
            u, v = y / standard_error, (y - 1) / standard_error
            cdf_u, cdf_v = erfc(-u / SQRT_2) / 2, erfc(-v / SQRT_2) / 2
            moment = (
                y * (cdf_u - cdf_v)
                + standard_error * (exp(-u * u / 2) - exp(-v * v / 2)) / SQRT_2PI
            )
            return m * abs(cdf_v + moment) ** (m - 1) * moment

        return (
            evaluate_uniform,
            -8 * standard_error,
            1 + 8 * standard_error,
            [max(1 - 20 / m - 4 * standard_error, 0.5), 1],
        )

    modes, marginal_sd = MODES[prior_name], math.sqrt(MODE_VARIANCE + standard_error**2)

    def evaluate_mixture(y):
        cdf_sum = moment = 0
        for mode in modes:
            z = (y - mode) / marginal_sd
            cdf_sum = cdf_sum + erfc(-z / SQRT_2) / 2
            moment = moment + exp(-z * z / 2) * (mode + MODE_VARIANCE / marginal_sd * z)
        return (
            m * (cdf_sum / len(modes)) ** (m - 1) * moment / (len(modes) * marginal_sd * SQRT_2PI)
        )

    peak = modes[-1] + marginal_sd * math.sqrt(2 * math.log(m))
    return evaluate_mixture, modes[0] - 8 * marginal_sd, modes[-1] + 9 * marginal_sd, [peak]


def find_optimum_by_quad(prior_name, capacity):
    """Maximise `quad` locally with `minimize_scalar`, and return the better adjacent integer."""

    def compute_utility(m):
        integrand, low, high, breakpoints = build_integrand(
            prior_name, m, capacity, math.exp, math.erfc
        )
        return integrate.quad(integrand, low, high, points=breakpoints, epsabs=1e-10, epsrel=1e-10)[
            0
        ]

    result = optimize.minimize_scalar(
        lambda log_m: -compute_utility(math.exp(log_m)),
        bounds=(0, math.log(10 + capacity)),
        method="bounded",
        options={"xatol": 1e-6},
    )
    m = math.floor(math.exp(result.x))
    return max(((n, compute_utility(n)) for n in (m, m + 1)), key=lambda pair: pair[1])


def find_optimum_by_rectangles(prior_name, capacity):
    """Apply the paper's method: 100,000 rectangles at each M of a coarse grid."""
    grid = np.unique(np.geomspace(1, 20 + capacity, 150).round())
    utilities = []
    for m in grid:
        integrand, low, high, _ = build_integrand(prior_name, m, capacity, np.exp, special.erfc)
        y, step = np.linspace(low, high, 100_000, retstep=True)
        utilities.append(integrand(y).sum() * step)
    return grid[np.argmax(utilities)], max(utilities)


def compute_expected_max(m):
    """Return the expected maxima from one vectorised call, which is faster than a loop."""
    return stats.order_statistic(stats.Normal(), r=m, n=m).mean()


def simulate_gain(capacity, m, trials, rng):
    """Return the mean true drift of the selected option and its standard error."""
    total = square_sum = 0.0
    batch_size = 50_000
    for _ in range(trials // batch_size):
        drifts = rng.standard_normal((batch_size, m))
        sample_means = drifts + math.sqrt(m / capacity) * rng.standard_normal((batch_size, m))
        selected_drifts = drifts[np.arange(batch_size), sample_means.argmax(axis=1)]
        total, square_sum = (
            total + selected_drifts.sum(),
            square_sum + selected_drifts @ selected_drifts,
        )
    mean = total / trials
    return mean, math.sqrt((square_sum / trials - mean**2) / trials)
