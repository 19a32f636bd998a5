"""Test that the library neither changes nor depends on warning filters or NumPy's error state."""

import doctest
import inspect
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import breadth_depth as bd
from breadth_depth._floating_point import ignore_underflow
from breadth_depth.exceptions import warn
from breadth_depth.priors._scipy.warning_filter import suppress_warnings
from helpers.examples import EXAMPLE_PRIORS

PUBLIC_FUNCTION_NAMES = [name for name in bd.__all__ if inspect.isfunction(getattr(bd, name))]


def test_concurrent_calls_preserve_warning_filters():
    # The first call triggers lazy imports, which may add warning filters.
    bd.expected_utility(stats.expon(), 5, 1)
    original_filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as executor:
        actual = list(
            executor.map(
                lambda capacity: bd.expected_utility(stats.expon(), 5, capacity), range(1, 25)
            )
        )
    assert warnings.filters == original_filters
    assert actual == pytest.approx(bd.expected_utility(stats.expon(), 5, range(1, 25)))


def test_suppress_warnings_affects_only_current_thread():
    with (
        warnings.catch_warnings(record=True, action="always") as warning_records,
        suppress_warnings(),
    ):
        warnings.warn("suppressed thread", stacklevel=1)
        worker_thread = threading.Thread(target=warnings.warn, args=["other thread"])
        worker_thread.start()
        worker_thread.join()
    assert [str(record.message) for record in warning_records] == ["other thread"]


def test_warning_is_attributed_to_caller_of_decorated_function():
    with pytest.warns(UserWarning, match="example") as warning_records:
        ignore_underflow(warn)("example")
    assert warning_records[0].filename == __file__


@pytest.mark.parametrize("name", PUBLIC_FUNCTION_NAMES)
def test_public_function_runs_under_errstate_raise(name):
    (example,) = doctest.DocTestFinder().find(getattr(bd, name), globs={"bd": bd})
    with np.errstate(all="raise"):
        doctest.DebugRunner().run(example)
        assert set(np.geterr().values()) == {"raise"}


@pytest.mark.parametrize("prior_name", EXAMPLE_PRIORS)
def test_tail_underflow_is_ignored_under_errstate_raise(prior_name):
    def compute_results(prior):
        return [
            bd.optimal_breadth(prior, 1e6).utility,
            bd.allocation_utility(prior, [1e-9, 3, 1e4]),
            bd.posterior_mean(prior, 300, 10, 1),
            bd.GaussianMixture([0, 1e-100], 1e-90, [1, 1e-300]).sd,
        ]

    with np.errstate(all="raise"):
        actual = compute_results(EXAMPLE_PRIORS[prior_name])
    assert actual == pytest.approx(compute_results(EXAMPLE_PRIORS[prior_name]), rel=1e-9)
