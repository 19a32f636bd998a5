"""Test the quadrature of Python functions."""

import math

import mpmath as mp
import pytest

from breadth_depth.checks import CheckFailed, integral

REAL_LINE = [-mp.inf, mp.inf]


@pytest.mark.parametrize(
    ("integrand", "points", "expected"),
    [
        (lambda x: 20 * x * mp.npdf(x, mp.mpf(1) / 20, 0.002), REAL_LINE, 1),
        (lambda x: mp.npdf(x, 1e4, 1e-4), REAL_LINE, 1),
        (lambda x: mp.npdf(x, 1234.5, 0.003), [0, 5000], 1),
        (lambda x: mp.npdf(x) + mp.npdf(x, 1e4, 1), REAL_LINE, 2),
        (lambda x: 1 / (mp.pi * (1 + x**2)), REAL_LINE, 1),
        (lambda x: abs(x - 2**-14), [0, 1], 0.5 - 2**-14 + 2**-28),
        (lambda x: 2 * x * (1 - mp.ncdf(x) ** 2 + mp.ncdf(-x) ** 2), [0, mp.inf], 1),
        (lambda x: mp.exp(-x), [mp.inf, 0], -1),
        (lambda x: (x**2 - 1) * mp.npdf(x), REAL_LINE, 0),
    ],
)
def test_integral_resolves_peaks_and_kinks(integrand, points, expected):
    assert abs(integral(integrand, points) - expected) < 1e-26


@pytest.mark.parametrize(
    ("integrand", "points", "message"),
    [
        (lambda x: mp.sin(1 / x), [0, 1], "did not converge"),
        (lambda x: 1 / x, [-1, 1], "did not converge"),
        (lambda x: 1 / x, [1, mp.inf], "did not converge"),
        (lambda x: math.exp(-1e6 * (x - 900) ** 2), REAL_LINE, "f is 0 at every sample"),
        (lambda x: mp.nan, [0, 1], "f must be finite, got nan"),
    ],
)
def test_integral_raises_without_reliable_estimate(integrand, points, message):
    with pytest.raises(CheckFailed, match=f"^undecided.*{message}"):
        integral(integrand, points)


def test_integral_rejects_unordered_points():
    with pytest.raises(ValueError, match=r"points must be .* in order, got \[0, 2, 1\]"):
        integral(mp.exp, [0, 2, 1])
