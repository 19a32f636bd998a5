"""Check that each continuous SciPy distribution gives a verified utility or a clear error.

`make catalogue` checks all of them and prints the counts. The tests check a fast subset.
"""

import time
import warnings
from collections import Counter

import numpy as np
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont as EXAMPLE_PARAMETERS

import breadth_depth as bd

TOLERANCE = 1e-7


def compute_reference_utility(prior, m, capacity):
    """Return the utility from the quantile function. The library uses the density instead."""
    mean, sd, noise = prior.mean(), prior.std(), np.sqrt(m / capacity)
    nodes, weights = special.roots_sh_legendre(10)
    edges = np.union1d(np.linspace(0, 0.5, 101)[1:], 0.005 * 2.0 ** -np.arange(42))
    widths = np.diff(edges)[:, None]
    tail_probabilities = (edges[:-1, None] + widths * nodes).ravel()
    x = np.append(prior.ppf(tail_probabilities), prior.isf(tail_probabilities))
    masses = np.tile((widths * weights).ravel(), 2)
    x, masses = x[np.isfinite(x)], masses[np.isfinite(x)]
    # On a bounded support, this quadrature is more accurate than SciPy's moments.
    if np.isfinite(prior.support()).all():
        mean = np.average(x, weights=masses)
        sd = np.average((x - mean) ** 2, weights=masses) ** 0.5
    drifts = (x - mean) / sd
    clipped_drifts = drifts.clip(-1e3, 1e3)

    def evaluate_integrand(y):
        z = (y - clipped_drifts) / noise
        first_moment = (masses * drifts) @ np.exp(-z * z / 2) / (noise * np.sqrt(2 * np.pi))
        return m * min(masses @ special.ndtr(z), 1) ** (m - 1) * first_moment

    grid = np.arange(clipped_drifts.min() - 9 * noise, clipped_drifts.max() + 9 * noise, noise / 3)
    return mean + sd * integrate.trapezoid([evaluate_integrand(y) for y in grid], grid)


def check_distribution(name, args, seed=0):
    """Return the status, "verified", "rejected" or "failed", and a message with the details."""
    rng = np.random.default_rng([seed, *name.encode()])
    m, capacity = int(rng.integers(2, 30)), 10 ** rng.uniform(-1, 1.5)
    prior = getattr(stats, name)(*args)
    try:
        utility = bd.expected_utility(prior, m, capacity)
        optimum = bd.optimal_breadth(prior, capacity, max_options=10**6)
    except ValueError as error:
        return ("rejected" if str(error).startswith("prior") else "failed"), str(error)
    with warnings.catch_warnings(action="ignore"):
        if optimum.utility < utility - TOLERANCE * prior.std():
            return "failed", f"the optimum {optimum} is below the utility {utility} at m = {m}"
        residual = (utility - compute_reference_utility(prior, m, capacity)) / prior.std()
    return ("verified" if abs(residual) < TOLERANCE else "failed"), f"{residual:.1e}"


if __name__ == "__main__":
    status_counts = Counter()
    for name, args in EXAMPLE_PARAMETERS:
        start_time = time.perf_counter()
        status, message = check_distribution(name, args)
        elapsed_seconds = time.perf_counter() - start_time
        status_counts[status] += 1
        print(f"{name:20} {status:10} {elapsed_seconds:6.1f} s  {message}", flush=True)
    print(dict(status_counts))
    raise SystemExit(status_counts["failed"] > 0)
