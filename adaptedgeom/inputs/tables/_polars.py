"""Frames and columns of polars, as those of pandas."""

import sys
from typing import Any


def from_polars(value: Any) -> Any:
    """Convert a polars frame, or a column of plain values, to pandas. The rest stays as it is."""
    polars: Any = sys.modules.get("polars")
    if polars is None:
        return value
    if issubclass(type(value), polars.LazyFrame):
        value = value.collect()
    if issubclass(type(value), polars.DataFrame):
        import pandas

        return pandas.DataFrame({column.name: _column(column, polars) for column in value})
    # A column of recordings or of processes is only a sequence of them.
    if issubclass(type(value), polars.Series):
        is_plain = not value.dtype.is_nested() and value.dtype != polars.Object
        return _column(value, polars).rename(value.name or None) if is_plain else value
    return value


def values_from_polars(values: Any) -> Any:
    """Convert a frame of recorded values, or those in a list, where it has names to match.

    The names ``column_0``, ``column_1``, ... are polars' own, so such a frame is only an array.
    """
    if "polars" not in sys.modules:
        return values
    return list(map(_if_named, values)) if isinstance(values, list | tuple) else _if_named(values)


def _if_named(value: Any) -> Any:
    frame = from_polars(value)
    if frame is value or frame.ndim == 1:
        return value
    is_named = list(frame) != [f"column_{j}" for j in range(frame.shape[1])]
    return frame if is_named else frame.to_numpy()


def _column(column: Any, polars: Any) -> Any:
    import pandas

    if column.dtype.is_numeric() and "Int128" not in str(column.dtype):  # NumPy has no such type.
        numbers = column if column.dtype.is_integer() else column.cast(polars.Float64)
        return pandas.Series(numbers.to_numpy())
    # The column's own to_pandas needs pyarrow, and fails on a column of processes.
    cells = column.to_list()
    if column.dtype == polars.Enum:
        return pandas.Series(pandas.Categorical(cells, list(column.dtype.categories), ordered=True))
    return pandas.Series(cells, dtype="category" if column.dtype == polars.Categorical else None)
