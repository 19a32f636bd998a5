"""Estimate and test the parameter that sets the variance of the true effects.

That parameter is a standard deviation, a ratio of standard deviations or a dispersion. Its
log-likelihood ratio is its log-likelihood minus the log-likelihood at zero.
"""

from collections.abc import Callable

import numpy as np
lazy from scipy.optimize import minimize_scalar

from ..exceptions import warn

# If the variance is zero, the log-likelihood ratio exceeds this value with probability 0.05.
CRITICAL_LOG_LIKELIHOOD_RATIO = 1.35
GRID_RATIO = 1.5


def maximize_likelihood(
    log_likelihood: Callable[[float], float], lower_bound: float, upper_bound: float
) -> float:
    """Return the maximiser of `log_likelihood`, which is 0 or approximately within the bounds.

    Unequal standard errors can produce several local maxima, so a search on a geometric grid
    precedes the local optimisation.
    """
    grid = np.exp(
        np.arange(np.log(lower_bound), np.log(upper_bound * GRID_RATIO), np.log(GRID_RATIO))
    )
    grid_optimum = max([0, *grid], key=log_likelihood)
    if grid_optimum == 0:
        return 0
    solution = minimize_scalar(
        lambda factor: -log_likelihood(grid_optimum * factor),
        bounds=(1 / GRID_RATIO, GRID_RATIO),
        options={"xatol": 1e-9},
    )
    return grid_optimum * solution.x


def validate_variance_component(name: str, estimate: float, log_likelihood_ratio: float) -> None:
    """Raise if `estimate` is zero, and warn if it is not significant at the 5% level."""
    if not estimate:
        raise ValueError(
            f"{name} have no variance beyond that of their noise: the fitted sd is 0, but must be "
            "positive; use more precise results, or a prior with an assumed sd"
        )
    if log_likelihood_ratio < CRITICAL_LOG_LIKELIHOOD_RATIO:
        warn(
            f"the variance of {name} is not significantly above that of their noise, so the fitted "
            f"sd is very uncertain: its log-likelihood ratio against sd = 0 is "
            f"{log_likelihood_ratio:.3g}, below the 5% critical value "
            f"{CRITICAL_LOG_LIKELIHOOD_RATIO}"
        )
