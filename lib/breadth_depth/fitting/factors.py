"""Encode categorical labels as consecutive integer codes."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._validation.labels import normalize_labels

# A table can have millions of rows, and int32 needs half the memory of intp.
type CompactIndices = NDArray[np.int32]


class Factor(NamedTuple):
    """A categorical column, in which row i has the label ``labels[codes[i]]``."""

    codes: CompactIndices
    labels: list[Any]

    def select_rows(self, row_mask: NDArray[np.bool_]) -> Self:
        """Return the rows in `row_mask`, with unused labels removed and the codes renumbered."""
        codes = self.codes[row_mask]
        is_used = np.bincount(codes, minlength=len(self.labels)) > 0
        code_map = np.cumulative_sum(is_used, dtype=codes.dtype, include_initial=True)
        return type(self)(code_map[codes], [self.labels[code] for code in np.flatnonzero(is_used)])


def encode_labels(labels: np.ndarray) -> Factor:
    """Return the factor of a one-dimensional array of hashable labels."""
    if labels.dtype.kind != "O":
        unique_labels = np.unique(labels)
        codes = np.searchsorted(unique_labels, labels).astype(np.int32)
        # `tolist` gives Python types, but converts datetime64[ns] to an integer.
        is_datetime = labels.dtype.kind == "M"
        return Factor(codes, list(unique_labels) if is_datetime else unique_labels.tolist())
    code_by_label = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    codes = np.fromiter(map(code_by_label.get, labels), np.int32, labels.size)
    return Factor(codes, list(code_by_label))


def combine_factors(factors: list[Factor]) -> Factor:
    """Return the interaction of `factors`, whose labels are tuples if there are several."""
    if len(factors) == 1:
        return factors[0]
    stacked_codes = [factor.codes for factor in factors]
    combinations, codes = np.unique(stacked_codes, axis=1, return_inverse=True)
    labels = [
        tuple(factor.labels[code] for factor, code in zip(factors, combination, strict=True))
        for combination in combinations.T
    ]
    return Factor(codes.astype(np.int32), labels)


def merge_equivalent_labels(name: str, factor: Factor) -> Factor:
    """Return `factor` with one code for labels that differ only in spaces, Unicode form or type."""
    if not any(isinstance(item, str) for label in factor.labels for item in as_tuple(label)):
        return factor
    texts = normalize_labels(
        name, [", ".join(map(str, as_tuple(label))) for label in factor.labels]
    )
    text_factor = encode_labels(np.array(texts, object))
    _, first_codes = np.unique(text_factor.codes, return_index=True)
    labels = [
        texts[code] if isinstance(factor.labels[code], str) else factor.labels[code]
        for code in first_codes
    ]
    return Factor(text_factor.codes[factor.codes], labels)


def as_tuple(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)
