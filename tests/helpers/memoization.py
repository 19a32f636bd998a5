"""Memoize the library's public functions for `chapter_runner`.

Most calls in a rerun after an edit repeat calls of the chapter's first execution.
The build and nbval do not use this cache.
"""

import copy
import functools
import inspect
import pickle
import warnings
from typing import NamedTuple

import numpy as np

import breadth_depth as bd


class CacheEntry(NamedTuple):
    """The return value of a call, its warnings, and the final states of its random generators."""

    return_value: object
    warning_records: list
    generator_states: list


CALL_CACHE = {}


def memoize_function(function):
    """Return a cached `function` that also replays its warnings and advances its generators.

    A call that raises an exception is not cached.
    """

    @functools.wraps(function)
    def call_with_cache(*args, **kwargs):
        try:
            key = function, pickle.dumps((args, kwargs))
        # An instance of a class that a cell defines, such as a prior, cannot be pickled.
        except pickle.PicklingError, AttributeError:
            return function(*args, **kwargs)
        generators = [
            argument.bit_generator
            for argument in (*args, *kwargs.values())
            if isinstance(argument, np.random.Generator)
        ]
        if key not in CALL_CACHE:
            with warnings.catch_warnings(record=True, action="always") as warning_records:
                return_value = function(*args, **kwargs)
            generator_states = [generator.state for generator in generators]
            CALL_CACHE[key] = CacheEntry(return_value, warning_records, generator_states)
        entry = CALL_CACHE[key]
        for generator, state in zip(generators, entry.generator_states, strict=True):
            generator.state = state
        for warning_record in entry.warning_records:
            warnings.warn(warning_record.message, stacklevel=2)
        return copy.deepcopy(entry.return_value)

    return call_with_cache


MEMOIZED_FUNCTIONS = {
    name: memoize_function(function)
    for name, function in inspect.getmembers(bd, inspect.isfunction)
}
