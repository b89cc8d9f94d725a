"""The empty rows and columns that spreadsheets leave in a table."""

import re
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array

#: What ``read_csv`` and ``read_excel`` call a column without a heading.
_UNNAMED = re.compile(r"\s*|Unnamed: \d+(_level_\d+)?")


def without_blanks(value: Any, *, keep_rows: bool = False, keep_columns: bool = False) -> Any:
    """Drop a table's wholly empty rows and columns. Anything else comes back as it is.

    Along an axis of time, an empty line is a time at which nothing was observed. ``keep_rows`` and
    ``keep_columns`` say so, and then only the lines that lack even a label go.
    """
    if not hasattr(value, "iloc") or not value.size:
        return value
    empty = empty_cells(value)
    if not empty.any() or (empty.all() and not (keep_rows or keep_columns)):
        return value
    rows = _blank_lines(empty.all(axis=1), value.index, keep_rows)
    if rows.any():
        value = value.iloc[~rows].set_axis(_remaining(value.index, ~rows))
    if value.ndim == 1:
        return value
    columns = _blank_lines(empty.all(axis=0), value.columns, keep_columns or empty.all())
    if columns.any():
        value = value.iloc[:, ~columns].set_axis(_remaining(value.columns, ~columns), axis=1)
    return value


def empty_cells(table: Any) -> Any:
    """Return a mask of the cells that are missing or hold only spaces. It always has two axes."""
    empty = table.isna().to_numpy().reshape(len(table), -1).copy()
    dtypes = table.dtypes if table.ndim == 2 else [table.dtype]
    for j in (j for j, dtype in enumerate(dtypes) if dtype.kind == "O"):
        cells = table.iloc[:, j] if table.ndim == 2 else table
        empty[:, j] |= [isinstance(cell, str) and not cell.strip() for cell in cells]
    return empty


def _blank_lines(empty: Array, labels: Any, keep_labelled: bool) -> Array:
    """Return the mask of the rows or columns to drop, given the mask of the empty ones."""
    if keep_labelled and empty.any():
        empty[empty] = [_is_no_label(label) for label in labels[empty]]
    return empty


def _is_no_label(label: Any) -> bool:
    import pandas

    if isinstance(label, tuple):
        return all(map(_is_no_label, label))
    return bool(_UNNAMED.fullmatch(label) if isinstance(label, str) else pandas.isna(label))


def _remaining(labels: Any, kept: Array) -> Any:
    """The labels as they would have been read without the blanks."""
    import pandas

    if labels.name is None and labels.equals(pandas.RangeIndex(len(labels))):
        return pandas.RangeIndex(np.count_nonzero(kept))
    remaining = labels[kept]
    if labels.dtype.kind == "f" and labels.hasnans and (remaining % 1 == 0).all():
        return remaining.astype(int)  # A blank among whole numbers had made them floats.
    return remaining
