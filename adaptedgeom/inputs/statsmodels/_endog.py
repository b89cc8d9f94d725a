"""A user's data as statsmodels needs them: a row for every time, and the model's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._matching import is_table, match_names
from adaptedgeom.inputs.series._recordings import as_recording, check_distinct_dates
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._polars import from_polars
from adaptedgeom.inputs.times._calendar import as_dates_if_clear
from adaptedgeom.inputs.times._default_index import is_default_index
from adaptedgeom.inputs.times._even_grid import (
    even_grid,
    periods_of,
    stated_step,
    steps_from,
)
from adaptedgeom.inputs.times._order import row_order


def read_columns(endog: Any, names: Sequence[str] | None, d: int) -> tuple[Any, Array]:
    """Return ``endog`` in the order of time and of ``names``, and each variable's column in it."""
    endog = from_polars(endog)
    if not is_table(endog):
        return _values(endog, d), np.arange(d)
    table = as_recording(endog, keep_columns=True)
    if table.shape[1] != d:
        table = without_blanks(table, keep_rows=True)
    values, index = _values(table, d), as_dates_if_clear(table.index)
    check_distinct_dates(index, "endog")
    rows, columns = row_order(index, "endog"), match_names(table.columns, names, "endog")
    table = type(table)(values[:, columns], index, table.columns[columns])
    table = table if (np.diff(rows) > 0).all() else table.iloc[rows]
    return (table.iloc[:, 0].rename(endog.name) if endog.ndim == 1 else table), columns


def with_every_time(data: Any, step: Any = None) -> Any:
    """Add a row of NaN for each time that a table from :func:`read_columns` skips."""
    if not is_table(data):
        return data
    grid, positions = even_grid(data.index, "endog", step)
    return data.set_axis(positions).reindex(range(len(grid))).set_axis(grid)


def joined(sample: Any, later: Any) -> Any:
    """Append later data to a sample, in the sample's form and with a row for every time."""
    import pandas

    if not is_table(sample):
        later = np.asarray(with_every_time(later))
        return np.concatenate([sample, later.reshape(-1, *sample.shape[1:])])
    values = np.concatenate([sample, np.reshape(np.asarray(later), (-1, *sample.shape[1:]))])
    labelled = is_table(later) and not is_default_index(later.index)
    step = stated_step(sample.index)
    if labelled:
        index = _followed_by(sample.index, later.index)
    elif step is not None:
        index = steps_from(sample.index, len(values), step)
    else:  # As in statsmodels, labels that cannot be continued give way to row numbers.
        index = pandas.RangeIndex(len(values))
    if sample.ndim == 1:
        whole = pandas.Series(values, index, name=sample.name)
    else:
        whole = pandas.DataFrame(values, index, sample.columns)
    result = with_every_time(whole, step)
    if labelled and not result.index[: len(sample)].equals(sample.index):
        raise ValueError(
            "the times of endog are off the even grid of the sample; resample it to that grid."
        )
    return result


def _values(endog: Any, d: int) -> Array:
    array = real_array(endog, "endog", gaps=True)
    if array.ndim not in (1, 2) or not array.size or array[0].size != d:
        raise ValueError(
            f"endog has shape {array.shape}; give a row for each time, and a column for each of "
            f"the {d} variables."
        )
    return array


def _followed_by(index: Any, later: Any) -> Any:
    """The labels of a sample and of later rows, which must be of one kind and in order."""
    import pandas

    if isinstance(index, pandas.PeriodIndex) and isinstance(later, pandas.PeriodIndex):
        later = periods_of(later.asi8, index.freq) if later.freq.base == index.freq.base else later
    if getattr(index, "tz", None) and getattr(later, "tz", None):
        later = later.tz_convert(index.tz)
    whole = index.append(later).rename(index.name)
    if index.inferred_type == later.inferred_type == "string":
        follows = whole.is_unique
    else:
        follows = whole.dtype != object and later[0] > index[-1]
    if not follows:
        raise ValueError(
            f"endog starts at {later[0]}, which does not follow the sample's last time, "
            f"{index[-1]}. Give later times of the same kind, or use apply for other data."
        )
    return whole
