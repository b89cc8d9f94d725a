"""The whole even grid on which some labels lie, with labels for the times that they skip."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import check_dense_size
from adaptedgeom.inputs.times._calendar import from_calendar_codes
from adaptedgeom.inputs.times._spacing import (
    GAP_RATIO,
    date_ticks,
    frequency_of,
    lattice_positions,
    ticks,
)
from adaptedgeom.inputs.times._text import Reading, readings

#: Uneven whole numbers count in their common divisor only if they fill this fraction of its grid.
_LEAST_FILL = 0.01


def stated_step(index: Any) -> Any:
    """The step of a range, or the frequency of dates or periods; ``None`` if there is neither."""
    return getattr(index, "step", None) or getattr(index, "freq", None)


def even_grid(index: Any, name: str, step: Any = None) -> tuple[Any, Array]:
    """Return the even grid that spans some increasing labels, and each label's position on it.

    Without a ``step``, the labels show it. The grid is a ``RangeIndex`` or has a frequency wherever
    it can, since those tell how it goes on. Labels that are no times stay as they are.
    """
    import pandas

    row_numbers = np.arange(len(index))
    if index.has_duplicates or (step is None and isinstance(index, pandas.RangeIndex)):
        return index, row_numbers
    if (dates := from_calendar_codes(index)) is not index and step is None:
        grid, positions = even_grid(dates, name)
        return index if len(grid) == len(index) else grid, positions
    if step is not None:
        return _grid_with_step(index, step, name)
    if index.dtype.kind in "Mm" and (freq := index.freq or frequency_of(index)):
        return type(index)(index, freq=freq), row_numbers
    if (numbers := ticks(index)) is None:
        _refuse_skipping_words(index, name)
        return index, row_numbers
    positions = _grid_positions(index, numbers, name)
    _check_size(positions[-1] + 1, name)
    _warn_of_skipped_nights(index, positions, name)
    return _grid_labels(index, numbers, positions).rename(index.name), positions


def steps_from(index: Any, count: int, step: Any) -> Any:
    """Return ``count`` labels that start at the first of ``index`` and are ``step`` apart."""
    import pandas

    if isinstance(index, pandas.PeriodIndex):
        return periods_of(index.asi8[0] + step.n * np.arange(count), step).rename(index.name)
    if index.dtype.kind in "Mm":
        build = pandas.date_range if index.dtype.kind == "M" else pandas.timedelta_range
        return build(index[0], periods=count, freq=step, name=index.name, unit=index.unit)
    return pandas.RangeIndex(int(index[0]), int(index[0]) + count * step, step, name=index.name)


def periods_of(ordinals: Array, freq: Any) -> Any:
    """Build periods from their ordinals. ``asfreq`` would move those of a frequency like "3M"."""
    import pandas

    return pandas.PeriodIndex(pandas.arrays.PeriodArray(ordinals, dtype=pandas.PeriodDtype(freq)))


def _warn_of_skipped_nights(index: Any, positions: Array, name: str) -> None:
    """Warn if every night is a gap, since a model of trading hours may count it as one step."""
    if index.dtype.kind != "M":
        return
    is_night = np.diff(index.normalize().asi8) > 0
    if 1 < is_night.sum() < len(is_night) and (np.diff(positions)[is_night] > 1).all():
        warn(
            f"the times of {name} skip every night, and those times count as missing values. If "
            "the process steps straight from one day's last time to the next day's first, pass "
            "to_numpy().",
            UserWarning,
        )


def _check_size(count: int, name: str) -> None:
    check_dense_size(f"{name} with its gaps", (count,), "Pass its stretches one by one")


def _grid_with_step(index: Any, step: Any, name: str) -> tuple[Any, Array]:
    """Build the grid of a known step. Months differ in length, so it is doubled until it fits."""
    grid = steps_from(index, len(index), step)
    while grid[-1] < index[-1]:
        _check_size(2 * len(grid), name)
        grid = steps_from(index, 2 * len(grid), step)
    positions = grid.get_indexer(index)
    if (positions < 0).any():
        raise ValueError(
            f"{name} has the time {index[positions < 0][0]}, which is off the even grid of the "
            "earlier times; resample it to that grid."
        )
    return grid[: positions[-1] + 1], positions


def _grid_positions(index: Any, numbers: Array, name: str) -> Array:
    """The number of steps from the first label to each."""
    elapsed = numbers - numbers[0]
    periods = index.inferred_type == "period"
    if len(index) < 3 and periods:  # Two periods show no spacing, but they state their length.
        return (elapsed // np.gcd(int(elapsed[-1]), index.freq.n)).astype(int)
    if len(index) < 2:
        return np.zeros(1, dtype=int)
    # A clock may jitter, and a holiday may move a day, but periods and months are exact.
    exact = periods or (index.dtype.kind == "M" and _counts_months(index))
    if not exact and (positions := lattice_positions(index)) is not None:
        return positions.astype(int)
    if not (elapsed % 1).any():
        positions = elapsed.astype(np.int64) // np.gcd.reduce(elapsed.astype(np.int64))
        if exact or len(index) >= _LEAST_FILL * positions[-1]:
            return positions
    raise ValueError(
        f"the times of {name} keep to no even grid, and a process in discrete time needs one. "
        "Resample it or, to take its rows as evenly spaced, pass to_numpy()."
    )


def _counts_months(dates: Any) -> bool:
    import pandas

    return date_ticks(dates)[1] not in (None, pandas.offsets.BDay(), pandas.DateOffset(days=1))


def _grid_labels(index: Any, numbers: Array, positions: Array) -> Any:
    """Return a label for each position on the grid."""
    import pandas

    count = int(positions[-1]) + 1
    step = (numbers[-1] - numbers[0]) / (count - 1) if count > 1 else 1
    exact = step % 1 == 0 and np.array_equal(numbers - numbers[0], step * positions)
    if index.inferred_type == "period":
        return steps_from(index, count, index.freq.base * int(step) if count > 1 else index.freq)
    if exact and index.dtype.kind in "iu":
        return steps_from(index, count, int(step))
    if exact and index.dtype.kind == "M" and count > 1:
        offset = date_ticks(index)[1] or pandas.Timedelta(1, index.unit)
        grid = steps_from(index, count, offset * int(step))
        if grid[positions].equals(index):  # Adding months to a 30th fails in February.
            return steps_from(index, count, freq) if (freq := frequency_of(grid)) else grid
    if count == len(index):
        return index
    # The given labels stay as they are, and the skipped ones are interpolated.
    before = np.searchsorted(positions, np.arange(count), "right") - 1
    after = np.minimum(before + 1, len(index) - 1)
    fractions = (np.arange(count) - positions[before]) / np.maximum(
        positions[after] - positions[before], 1
    )
    return index[before] + (index[after] - index[before]) * fractions


def _refuse_skipping_words(index: Any, name: str) -> None:
    """Refuse labels such as "Jan", "Feb", "Dec", which tell of a gap but make no grid."""
    if index.dtype.name == "category":
        skips = _skips(index.codes)
    elif index.inferred_type == "string":
        found = [_numbers_of(reading) for reading in readings(list(index))]
        forward = [numbers for numbers in found if (np.diff(numbers) > 0).all()]
        skips = bool(forward) and all(map(_skips, forward))
    else:
        return
    if skips:
        raise ValueError(
            f"the labels of {name} skip some times, and words do not say which. Convert them to "
            "numbers, dates or periods, or add rows of NaN for the times that are skipped."
        )


def _numbers_of(reading: Reading) -> Array:
    """Return a number for each label, or an empty array if a label's key is not one number.

    Labels of a cycle, such as months, go on counting into the next turn.
    """
    keys = np.array(reading.keys).reshape(len(reading.keys), -1)
    if keys.shape[1] > 1 or keys.dtype.kind not in "fi":
        return np.zeros(0)
    turns = np.cumsum(np.diff(keys[:, 0], prepend=keys[0, 0]) < 0)
    return keys[:, 0] + turns * (reading.period or 0)


def _skips(numbers: Array) -> bool:
    """Whether some step is nearer to two of the shortest than to one."""
    steps = np.diff(numbers)
    return len(steps) > 1 and bool(steps.max() > GAP_RATIO * steps.min())
