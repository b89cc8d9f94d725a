"""Numbers, dates and categories that describe each model of a sample, as a design matrix."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._matching import is_default, is_table, keys_of, match
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._frames import spelling_advice
from adaptedgeom.inputs.times._grid import as_dates, days_since


class Covariate(NamedTuple):
    """One column of a table, with what it takes to read new values alike."""

    name: Any
    #: For dates, the one that counts as zero days; for durations, zero.
    origin: Any = None
    #: For categories, their values. The first has no column of its own.
    levels: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, column: Any) -> "Covariate":
        if column.dtype.kind in "fiu" or (column.dtype.name != "category" and _all_numbers(column)):
            return cls(column.name)
        if column.dtype.name != "category" and (dates := as_dates(column)) is not None:
            return cls(column.name, origin=dates.min())
        levels = column.astype("category").cat.remove_unused_categories().cat.categories
        if advice := spelling_advice(levels, "categories"):
            warn(f"in the covariate {column.name!r}, {advice}", UserWarning)
        return cls(column.name, levels=tuple(levels))

    def encode(self, column: Any) -> Array:
        """The columns ``(n, c)`` of the design."""
        name = f"the covariate {self.name!r}"
        if self.levels is not None:
            if unknown := [value for value in column if value not in self.levels]:
                raise ValueError(
                    f"{name} has the value {unknown[0]!r}, which the fit did not see; choose from "
                    f"{list(self.levels)}."
                )
            return np.eye(len(self.levels))[[self.levels.index(v) for v in column], 1:]
        if self.origin is None:
            return real_array(column, name)[:, None]
        return days_since(column, self.origin, name)[:, None]


def read_covariates(covariates: Any, keys: Sequence[Any] | None, count: int) -> Any:
    """A frame with a row for each of ``count`` models, in the order of their keys."""
    by_key = isinstance(covariates, Mapping) and not any(map(_is_a_column, covariates.values()))
    frame = _as_frame(covariates, one_row=False)
    if by_key or is_table(covariates) or not is_default(frame.index):
        if keys is not None and frame.index.is_unique and set(keys) < set(frame.index):
            frame = frame.loc[list(keys)] if not is_default(keys) else frame
        elif keys is not None and len(frame) == count:
            frame = frame.iloc[
                match(keys_of(frame.index), keys, "covariates", "keys of the processes")
            ]
    if len(frame) != count:
        raise ValueError(
            f"covariates has {len(frame)} rows for {count} processes; give one row for each."
        )
    return _complete(frame)


def read_new_covariates(covariates: Any, names: Sequence[Any]) -> Any:
    """A frame with the columns that a fit saw, in their order."""
    one_row = len(names) > 1 or (
        isinstance(covariates, Mapping) and list(covariates) == list(names)
    )
    frame = _as_frame(covariates, one_row)
    if set(names) <= set(frame.columns):
        return _complete(frame[list(names)])
    by_position = len(names) == 1 or is_default(frame.columns) or is_default(list(names))
    if frame.shape[1] != len(names) or not by_position:
        raise ValueError(
            f"covariates has the columns {list(frame.columns)}, but the fit has {list(names)}; "
            "give a row of those for each prediction."
        )
    return _complete(frame.set_axis(list(names), axis=1))


def _as_frame(covariates: Any, one_row: bool) -> Any:
    """A vector is one column or, with ``one_row``, one row."""
    import pandas

    if is_table(covariates) and covariates.ndim == 2:
        return without_blanks(covariates)
    if isinstance(covariates, Mapping) and any(map(_is_a_column, covariates.values())):
        return pandas.DataFrame(covariates)
    if isinstance(covariates, Mapping) or is_table(covariates):
        vector = without_blanks(pandas.Series(covariates), keep_rows=True)
    elif not _is_a_column(covariates):
        vector = pandas.Series([covariates])
    elif np.ndim(table := np.array(covariates, dtype=object)) == 1:
        vector = pandas.Series(covariates)
    elif table.ndim == 2:
        return pandas.DataFrame(covariates).infer_objects()
    else:
        raise ValueError(f"covariates has shape {table.shape}; give (n,) or (n, p), or a frame.")
    return (vector.to_frame().T if one_row else vector.to_frame()).infer_objects()


def _complete(frame: Any) -> Any:
    if frame.columns.has_duplicates or not frame.size:
        raise ValueError("covariates is empty or repeats a column; give each covariate once.")
    if (missing := frame.isna().to_numpy()).any():
        row, column = np.argwhere(missing)[0]
        raise ValueError(
            f"covariates has no value for {frame.index[row]} in column {frame.columns[column]!r}; "
            "fill it in, or leave that model out."
        )
    return frame


def _is_a_column(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _all_numbers(column: Any) -> bool:
    return column.dtype.kind == "O" and column.infer_objects().dtype.kind in "fiu"
