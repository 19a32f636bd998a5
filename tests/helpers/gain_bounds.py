"""Bound the gain of a simulated policy by that of an oracle, which observes every true value."""

import numpy as np

OPTION_COUNTS = [1, 2, 5, 40]
TRIAL_COUNT = 4000
# The tolerance is four standard errors, in units of the prior's standard deviation.
GAIN_TOLERANCE = 4 / TRIAL_COUNT**0.5


def compute_oracle_gain(values, m):
    """Return the expected maximum of `m` uniform draws from `values`, minus their mean."""
    maximum_pmf = np.diff(np.linspace(0, 1, len(values) + 1) ** m)
    return np.sort(values) @ maximum_pmf - np.mean(values)
