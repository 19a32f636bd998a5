"""Validate arrays that are the columns of one table, and must not be flattened together."""

from typing import Any

from .._typing import Floats
from .alignment import align_by_labels, as_pandas
from .arguments import as_float_array

# An error message lists at most this many column names.
MAX_LISTED_COLUMNS = 6
# pandas gives one of these names to the result of `value_counts`.
VALUE_COUNTS_NAMES = ("count", "proportion")


def validate_columns(columns: dict[str, Any], data_name: str, weights_name: str) -> list[Any]:
    """Return a float array for each of `columns`, aligned by label.

    `data_name` and `weights_name` are two keys of `columns`, and every column except the data may
    be None. ValueError is raised if the data are a grid, or may be the result of `value_counts`.
    """
    columns = {name: as_pandas(get_single_column(name, value)) for name, value in columns.items()}
    data = _as_float_column(data_name, columns[data_name])
    if data.ndim > 1:
        raise ValueError(
            f"{data_name} must be one column, got shape {data.shape}; pass the {weights_name} as "
            f"{weights_name}= if they are among its columns, reduce each row to one number if it "
            "contains replicates of one option, or use np.ravel if each entry is a separate option"
        )
    series_name = getattr(columns[data_name], "name", None)
    if series_name in VALUE_COUNTS_NAMES and columns[weights_name] is None:
        raise ValueError(
            f"{data_name} is named {series_name!r}, so it may be the result of value_counts(); "
            f"pass its index as {data_name} and the series as {weights_name}, or pass "
            f"series.to_numpy() if its entries are the {data_name}"
        )
    return [
        None if value is None else _as_float_column(name, value)
        for name, value in zip(columns, align_by_labels(**columns), strict=True)
    ]


def get_single_column(name: str, value: Any) -> Any:
    """Return the only column of the table `value`, or `value` itself if it has no named columns."""
    field_names = getattr(getattr(value, "dtype", None), "names", None)
    column_names = list(field_names or getattr(value, "columns", []))
    if not column_names:
        return value
    if len(column_names) == 1:
        return value[column_names[0]]
    # A table with the default column names 0, 1, 2, ... is treated as a plain 2-D array.
    if column_names == list(range(len(column_names))):
        return value
    choices = ", ".join(map(repr, column_names[:MAX_LISTED_COLUMNS]))
    raise ValueError(
        f"{name} must be one column, got {len(column_names)} named columns; "
        f"pass the one column that contains the {name}, from among {choices}"
    )


def _as_float_column(name: str, value: Any) -> Floats:
    """Return `value` as a float array, flattened if it is a row vector or a column vector."""
    array = as_float_array(name, value, allow_booleans=True)
    is_vector = array.ndim > 1 and array.size == max(array.shape)
    return array.ravel() if is_vector else array
