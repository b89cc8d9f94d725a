"""Frames that hold many recordings, taken apart into one for each key."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._matching import is_table, keys_of
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._frames import (
    indexed,
    long_frame_positions,
    saved_index,
    spelling_advice,
)
from adaptedgeom.inputs.tables._roles import holds_times, key_columns, path_then_time
from adaptedgeom.inputs.times._order import as_times, time_order

#: An index level with one of these names tells the channels of a recording apart.
_CHANNEL_LEVELS = ("variable", "channel", "feature")


def split_panel(frame: Any, path: Hashable | None, time: Hashable | None) -> tuple[list[Any], Any]:
    """Return the keys in the order of their first rows, and a table or a row of values for each."""
    if (path is None) != (time is None):
        raise ValueError("give both path= and time= for a long frame, or neither for a wide one.")
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.size and is_table(frame.iloc[0, 0]):  # Each cell holds a series.
        return keys_of(frame.index), [_joined(cells, frame.columns) for cells in frame.to_numpy()]
    if path is None and frame.index.nlevels > 1:
        return _split_long(_by_path_and_time(without_blanks(frame, keep_rows=True)))
    frame = without_blanks(frame, keep_columns=True)
    if path is None:
        path, time = key_columns(frame, "X")
    if time is not None:
        return _split_long(without_blanks(indexed(frame, path, time, "X"), keep_rows=True))
    return _split_wide(frame if path is None else frame.set_index(path))


def _by_path_and_time(frame: Any) -> Any:
    """Give a long frame the two index levels (path, time).

    Of more than two levels, one holds the times and the others together name a series.
    """
    import pandas

    channels = [name for name in frame.index.names if str(name).lower() in _CHANNEL_LEVELS]
    if frame.index.nlevels > 2 and channels and frame.shape[1] == 1:
        frame = frame.iloc[:, 0].unstack(channels[0])
    if frame.index.nlevels == 2:
        return frame.reorder_levels(list(path_then_time(frame.index, "X")))
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    timed = [i for i, level in enumerate(levels) if holds_times(level)]
    times = levels.pop(timed[-1] if timed else -1)
    keys = pandas.Index(list(zip(*levels)), tupleize_cols=False)
    return frame.set_axis(pandas.MultiIndex.from_arrays([keys, times]))


def _split_long(frame: Any) -> tuple[list[Any], list[Any]]:
    frame = frame.drop(columns=saved_index(frame))
    path_codes, keys, time_codes, times = long_frame_positions(frame.index, "X")
    if advice := spelling_advice(keys, "series"):
        warn(f"in X, {advice}", UserWarning)
    order = np.lexsort([time_codes, path_codes])
    # Other text than dates has been put in order here, for all series at once.
    labels = as_times(times)
    labels = np.arange(len(times)) if labels.inferred_type == "string" else labels
    frame = frame.iloc[order].set_axis(labels[time_codes[order]])
    stops = np.cumsum(np.bincount(path_codes))
    return list(keys), [frame.iloc[start:stop] for start, stop in zip([0, *stops], stops)]


def _split_wide(frame: Any) -> tuple[list[Any], Any]:
    words = frame.columns.inferred_type == "string" and not holds_times(frame.columns)
    if words and holds_times(frame.index):
        raise ValueError(
            "X has times down its rows and names across, so it looks transposed: each row would be "
            "a series. Pass X.T for a series in each column, or [X] for one with several channels."
        )
    ordered = frame.iloc[:, time_order(frame.columns, "X")]
    return keys_of(frame.index), real_array(ordered, "X", gaps=True)


def _joined(cells: Any, columns: Any) -> Any:
    """Join the series in one row of a nested frame into a frame with a column for each."""
    import pandas

    if all(cell.index.equals(cells[0].index) for cell in cells):  # Aligning would be far slower.
        values = np.transpose([cell.to_numpy() for cell in cells])
        return pandas.DataFrame(values, cells[0].index, columns)
    return pandas.DataFrame(dict(zip(columns, cells)))
