"""Test the numerical comparisons."""

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

from breadth_depth.checks import CheckFailed, close, follows, holds


@pytest.mark.parametrize(
    ("actual", "expected", "tolerances", "message"),
    [
        (1.0, 1.001, {"rtol": 1e-4}, "found 1, expected 1.001: .* tolerance is 0.0001"),
        (np.nan, 1, {"atol": 1}, "found nan, expected 1"),
        (1, np.inf, {"rtol": 1}, r"found 1, expected \+inf"),
        (1, 2, {"atol": np.inf}, "found 1, expected 2"),
        ([], np.array([]), {}, r"must not be empty, got shape \(0,\)"),
    ],
)
def test_close_rejects_unequal_nonfinite_or_empty_values(actual, expected, tolerances, message):
    with pytest.raises(CheckFailed, match=message):
        close(actual, expected, **tolerances)


def test_close_rejects_identical_objects():
    values = np.ones(3)
    with pytest.raises(CheckFailed, match="must be computed separately, got the same object"):
        close(values, values)


def test_close_accepts_interned_integers():
    assert close(len("seven"), 5) and close(sp.cos(0), sp.S.One)


@pytest.mark.parametrize("condition", [[], 0.3])
def test_holds_rejects_empty_or_non_boolean_condition(condition):
    with pytest.raises(CheckFailed, match="condition must be a boolean"):
        holds(condition)


def test_holds_reports_source_and_variable_values():
    gains, min_gain = np.array([3, 1, 4, 1]), 2
    with pytest.raises(CheckFailed) as error:
        holds(gains > min_gain)
    assert str(error.value) == (
        "gains > min_gain is false in 2 of 4 cases, first at index 1; "
        "gains is [3 1 4 1]; min_gain is 2"
    )


def test_holds_reports_keyword_condition_with_ragged_list():
    rows = [[1], [2, 3]]
    with pytest.raises(CheckFailed) as error:
        holds(condition=rows == [])
    assert str(error.value) == "rows == [] is false; rows is [[1], [2, 3]]"


def test_holds_reports_failure_without_source():
    with pytest.raises(CheckFailed, match=r"^the condition is false$"):
        exec("holds(False)")


def test_holds_does_not_reevaluate_condition():
    queue = [1, 9]
    with pytest.raises(CheckFailed, match=r"^queue.pop\(0\) > 5 is false$"):
        holds(queue.pop(0) > 5)
    assert queue == [9]


def test_follows_interpolates_in_axis_scale():
    assert follows(*Figure().subplots().loglog([1, 100], [1, 1e4], "-", 10, 100, "o"), rtol=1e-12)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [(1, 1.1, "found 1, expected 1.1"), (3, 2, r"x range of dots, \[3, 3\], got \[0, 2\]")],
)
def test_follows_rejects_marker_off_line(x, y, message):
    with pytest.raises(CheckFailed, match=message):
        follows(*Figure().subplots().plot([0, 2], [0, 2], "-", [x], [y], "o"), atol=0.05)
