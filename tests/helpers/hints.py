"""Check that the hint in an error or a warning leads to a valid call."""

import warnings

import numpy as np
import pytest


def assert_hint_works(hint, failing_call, corrected_call, monkeypatch):
    """Assert that `failing_call` gives `hint` after a semicolon, and `corrected_call` succeeds."""
    error_types = ValueError, TypeError, AttributeError, UserWarning
    with warnings.catch_warnings(action="error", category=UserWarning):
        with pytest.raises(error_types, match=f"; {hint}") as error:
            failing_call(monkeypatch)
        assert np.isfinite(corrected_call(str(error.value))).all()
