"""Suppress the warnings of SciPy on one thread only."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_is_suppressing = ContextVar("is_suppressing", default=False)


class _SuppressedWarningMeta(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_suppressing.get()


class _SuppressedWarning(Warning, metaclass=_SuppressedWarningMeta):
    """A category that matches every warning inside `suppress_warnings`, and none elsewhere."""


@contextmanager
def suppress_warnings() -> Iterator[None]:
    """Ignore the warnings that the current thread issues.

    `warnings.catch_warnings` replaces the process-wide filter list, and concurrent threads can
    leave it permanently replaced. This function instead adds one filter that matches only in the
    current context, and removes it on exit.
    """
    filters: Any = warnings.filters
    ignore_filter = "ignore", None, _SuppressedWarning, None, 0
    token = _is_suppressing.set(True)
    filters.insert(0, ignore_filter)
    try:
        yield
    finally:
        _is_suppressing.reset(token)
        # Another thread may have reset the filters.
        with suppress(ValueError):
            filters.remove(ignore_filter)
