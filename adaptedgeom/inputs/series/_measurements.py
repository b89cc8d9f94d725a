"""Measurements at any times, in any order, on one grid with the times that are wanted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table, keys_and_values
from adaptedgeom.inputs.series._observations import variable_positions
from adaptedgeom.inputs.series._training_noise import for_each_row, is_by_training_time
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._frames import saved_index
from adaptedgeom.inputs.tables._polars import from_polars
from adaptedgeom.inputs.tables._roles import possible_time_columns
from adaptedgeom.inputs.times._default_index import as_table, is_default_index
from adaptedgeom.inputs.times._grid import as_dates, as_numbers, read_grid

#: A time this near to a whole number of steps differs from it only by rounding.
_STEP_ROUNDING = 1e-9


class Measurements(NamedTuple):
    """Values on a grid of ``T`` increasing times, with one row for each time."""

    grid: Array
    #: The values ``(T, d)``, with NaN where there is none, and the deviations of their errors.
    values: Array
    deviations: Array
    #: Which of the times are wanted, and the labels of those.
    is_wanted: Array
    wanted_labels: Any
    #: A label for each time, for messages.
    labels: Array

    def in_whole_steps(self) -> Array:
        """Return the steps from the first time to each, for a process in discrete time."""
        steps = self.grid - self.grid[0]
        whole = steps.round()
        is_off = (np.abs(steps - whole) > _STEP_ROUNDING) | (np.diff(whole, prepend=-1) == 0)
        if is_off.any():
            raise ValueError(
                f"the process is in discrete time, but {self.labels[is_off][0]} is "
                f"{steps[is_off][0]:.10g} steps after {self.labels[0]}. Give times that are whole "
                "steps apart; for months and other steps of the calendar, count them."
            )
        return whole


def read_measurements(
    values: Any, times: Any, noise: Any, unit: Any, names: tuple[str, ...] | None, d: int
) -> Measurements:
    """Read the arguments of ``predict``, for a process with ``d`` variables."""
    table, row_labels = _as_frame(values, d)
    noise = _by_row(from_polars(noise), table.index, row_labels, Labels(names).variable_names(d))
    columns = variable_positions(table.columns, "values", Labels(names), d)
    rows = np.full((len(table), d), np.nan)
    rows[:, columns] = real_array(table, "values", gaps=True)
    measured, wanted, wanted_labels = _on_one_clock(table.index, times, unit)
    variances = _variances(noise, table, measured, ~np.isnan(rows), columns, names)

    grid, where = np.unique(np.append(measured, wanted), return_inverse=True)
    labels = np.empty(len(grid), dtype=object)
    labels[where] = np.append(
        np.asarray(table.index, dtype=object), np.asarray(wanted_labels, dtype=object)
    )
    pooled, deviations = _one_for_each_time(rows, variances, where[: len(rows)], labels)
    is_wanted = np.zeros(len(grid), dtype=bool)
    is_wanted[where[len(rows) :]] = True
    return Measurements(grid, pooled, deviations, is_wanted, wanted_labels, labels)


def _as_frame(values: Any, d: int) -> tuple[Any, Any]:
    """Return the values of up to ``d`` variables indexed by time, and the index that they had."""
    values = from_polars(as_table(values) if isinstance(values, Mapping) else values)
    if not is_table(values):
        raise TypeError(
            f"values is of type {type(values).__name__}, which does not say when each was taken; "
            "give pandas.Series(values, index=their_times), or a dict from time to value."
        )
    table = values if values.ndim == 2 else values.to_frame()
    table = without_blanks(table, keep_rows=True, keep_columns=True)
    row_labels = table.index
    # Unlike those of a recording, these times may be uneven and may repeat.
    found = possible_time_columns(table)
    if len(found) == 1 and (is_default_index(table.index) or table.shape[1] > d):
        table = table.drop(columns=saved_index(table)).set_index(found[0])
    if not len(table) or table.index.nlevels > 1:
        raise ValueError(
            f"values has {len(table)} rows and {table.index.nlevels} levels in its index; give at "
            "least one row, indexed by its time alone."
        )
    return table, row_labels


def _on_one_clock(index: Any, times: Any, unit: Any) -> tuple[Array, Array, Any]:
    """Return the times of the values and the wanted ones as numbers, and the labels of those."""
    times = [times] if not np.ndim(times) else times
    dates, wanted_dates = as_dates(index), as_dates(times)
    kinds = _kind(dates), _kind(wanted_dates)
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"the index of values holds {kinds[0]}, but times holds {kinds[1]}; give both alike."
        )
    if dates is not None and unit is None:
        raise ValueError(
            "unit is missing. The times are dates, so give the length of time that the process "
            "counts in, such as unit='D' for days or unit='365.25D' for years."
        )
    origin = None if dates is None else dates[0]
    measured = as_numbers(index, unit, origin, "the index of values")
    return measured, *read_grid(times, unit, origin)


def _kind(dates: Any) -> str:
    """Name the kind of a result of ``as_dates``. Times of different kinds cannot be compared."""
    if dates is None:
        return "no dates"
    if dates.dtype.kind == "m":
        return "durations"
    return "dates with a time zone" if getattr(dates, "tz", None) else "dates"


def _variances(
    noise: Any,
    table: Any,
    times: Array,
    observed: Array,
    columns: list[int],
    names: tuple[str, ...] | None,
) -> Array:
    """Return the variance of each value's error ``(rows, d)``, and refuse one that is not valid."""
    n_rows, d = observed.shape
    variances = np.full((n_rows, d), np.nan)
    if is_by_training_time(noise):
        variances[:] = for_each_row(noise, times, as_dates(table.index) is None)[:, None]
    elif _is_by_variable(noise, Labels(names).variable_names(d)):
        variances[:] = Axes(Labels(names)).path(noise, "noise", 1, d)
    else:
        if is_table(noise) and noise.ndim == 2:
            columns = variable_positions(noise.columns, "noise", Labels(names), d)
        array = real_array(noise, "noise", gaps=True)
        if array.shape not in ((n_rows,), (n_rows, len(columns))):
            raise ValueError(
                f"noise has shape {array.shape}; give one variance, or one for each of the "
                f"{n_rows} rows of values."
            )
        variances[:, columns] = array.reshape(n_rows, -1)
    if (faulty := observed & ~(variances >= 0)).any():
        row, column = np.argwhere(faulty)[0]
        variance = variances[row, column]
        raise ValueError(
            f"noise is {'missing' if np.isnan(variance) else f'negative ({variance:g})'} for the "
            f"time {table.index[row]}; give a variance of at least 0 for each value."
        )
    return variances


def _is_by_variable(noise: Any, names: tuple[str, ...]) -> bool:
    """Whether the noise is one number, or is labelled by the variables."""
    keys, _ = keys_and_values(noise)
    return not np.ndim(noise) if keys is None else sorted(map(str, keys)) == sorted(names)


def _by_row(noise: Any, index: Any, row_labels: Any, names: tuple[str, ...]) -> Any:
    """Put a table of variances in the order of the values, whose times are ``index``.

    ``row_labels`` is the index that the values' table came with. If its times were in a column, the
    variances may be another column of that table, and are then matched by those labels.
    """
    if _is_by_variable(noise, names) or is_by_training_time(noise):
        return noise
    if isinstance(noise, Mapping):
        noise = as_table(noise).rename_axis(index.name)
    if not is_table(noise):
        return noise
    times_were_a_column = row_labels is not index
    is_indexed_by_time = noise.index.name == index.name
    if times_were_a_column and not is_indexed_by_time and row_labels.isin(noise.index).all():
        index = row_labels
    elif is_default_index(noise.index, index):  # Without labels, they are matched by position.
        return noise
    if noise.index.equals(index):
        return noise
    if noise.index.has_duplicates:
        raise ValueError(
            "noise repeats a time, and has its rows in another order than values, so they cannot "
            "be matched; give both the same index."
        )
    dates, wanted = as_dates(noise.index), as_dates(index)
    return noise.reindex(index) if dates is None else noise.set_axis(dates).reindex(wanted)


def _one_for_each_time(
    rows: Array, variances: Array, where: Array, labels: Array
) -> tuple[Array, Array]:
    """Pool the rows of each time, given the position of each among the ``labels``.

    Measurements of one value say as much as their average, weighted by their precisions. Return
    those averages and the deviations of their errors.
    """
    shape = (len(labels), rows.shape[1])
    variances = np.where(np.isnan(rows), np.inf, variances)
    least = np.full(shape, np.inf)
    np.minimum.at(least, where, variances)
    # Precisions are relative to the best of their time, so an exact value outweighs all others.
    with np.errstate(invalid="ignore"):
        weights = np.where(variances == 0, 1.0, np.nan_to_num(least[where] / variances))
    totals, sums = np.zeros(shape), np.zeros(shape)
    np.add.at(totals, where, weights)
    np.add.at(sums, where, weights * np.nan_to_num(rows))
    pooled = sums / np.where(totals > 0, totals, np.nan)

    # Exact values are copied, since an average would round them. They must agree at each time.
    exact_rows, exact_columns = np.nonzero(variances == 0)
    entries = where[exact_rows], exact_columns
    pooled[entries] = rows[exact_rows, exact_columns]
    if (differs := pooled[entries] != rows[exact_rows, exact_columns]).any():
        raise ValueError(
            f"values repeats the time {labels[entries[0][differs][0]]} with different values, but "
            "without noise a process has only one there. Give their error's variance as noise=."
        )
    return pooled, np.sqrt(np.where(totals > 0, least, 0.0) / np.maximum(totals, 1))
