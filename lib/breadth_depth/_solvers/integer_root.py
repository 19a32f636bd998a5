"""Integer bracketing of the root at which an expensive function of m turns non-positive.

Each iteration evaluates a pair of adjacent points. If the pair does not bracket the root, its
secant gives the next estimate. The problems are vectorised, so an iteration costs one call.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Floats, Indices

# Above m = 1e7, adjacent points have `RELATIVE_SPACING` instead of a spacing of 1.
RELATIVE_SPACING = 1e-7
# Later iterations use bisection in ln m.
MAX_SECANT_ITERATIONS = 5


def bracket_roots(
    function: Callable[[Indices, Floats], Floats], low: Floats, high: Floats, guess: Floats
) -> Floats:
    """Return one row per problem, with two adjacent points in [low, high] that bracket its root.

    If the interval has no root, the pair is at the endpoint nearest to the root.
    `function(problem_indices, m)` takes and returns one row of two values per unsolved problem.
    Its last evaluation for each problem is at the pair that is returned.
    """
    brackets = np.empty((low.size, 2))
    problem_indices = np.arange(low.size)
    iteration = 0
    while problem_indices.size:
        pairs = _choose_pairs(low, high, guess)
        brackets[problem_indices] = pairs
        left, right = pairs.T
        left_value, right_value = function(problem_indices, pairs).T
        is_root_below = (left_value <= 0) & (left > low)
        is_root_above = (right_value > 0) & (right < high) & ~is_root_below
        low = np.where(is_root_above, right, low)
        high = np.where(is_root_below, left, high)

        guess = np.sqrt(low * high)
        if iteration < MAX_SECANT_ITERATIONS:
            # The secant may have zero slope, in which case its root is not used.
            with np.errstate(all="ignore"):
                secant_root = compute_secant_root(left, right, left_value, right_value)
            guess = np.where(left_value > right_value, secant_root, guess)

        is_unsolved = is_root_below | is_root_above
        problem_indices = problem_indices[is_unsolved]
        low, high = low[is_unsolved], high[is_unsolved]
        guess = guess[is_unsolved]
        iteration += 1
    return brackets


def _choose_pairs(low: Floats, high: Floats, guess: Floats) -> Floats:
    """Return one row per problem, with the adjacent points in [low, high] nearest to `guess`."""
    spacing = np.ceil(low * RELATIVE_SPACING)
    left = np.minimum(np.floor(guess), high - spacing)
    left = np.maximum(left, low)
    right = np.minimum(left + spacing, high)
    return np.column_stack([left, right])


def compute_secant_root(
    left: Floats, right: Floats, left_value: Floats, right_value: Floats
) -> Floats:
    """Return the root of the function that is linear in ln m and has the two given values."""
    fraction = left_value / (left_value - right_value)
    return left * (right / left) ** fraction
