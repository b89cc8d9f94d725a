"""Collections of recordings, in the layouts of NumPy, pandas, aeon, sktime and pyRiemann."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._matching import is_table, keys_and_values
from adaptedgeom.inputs.series._recordings import read_recording
from adaptedgeom.inputs.tables._roles import by_path, holds_times
from adaptedgeom.inputs.times._order import time_order


def read_recordings(
    data: Any, channels_first: bool, axes: Axes, n_channels: int | None
) -> list[Array]:
    """Series ``(T_k, d)`` from the argument ``X``. ``n_channels`` is ``d``, if that is known."""
    if is_table(data) and (data.ndim == 2 or data.index.nlevels == 2):
        data = _split_frame(data)
    if not isinstance(data, Iterable) or isinstance(data, str):
        raise TypeError(f"X must be an array or a list of series, got {type(data).__name__}.")
    keys, items = keys_and_values(data)
    if isinstance(items, np.ndarray) and items.dtype.kind != "O":
        items = real_array(items, "X", copy=False, gaps=True)
        if items.ndim not in (2, 3):
            raise ValueError(
                f"X has shape {items.shape}; give (n, T) or (n, T, d) for n series. For a single "
                "one, use [series] or stationary.fit_var."
            )
        if items.ndim == 2 and n_channels is None and items.shape[1] <= min(10, len(items) / 20):
            warn(
                f"X has shape {items.shape}, which is read as {len(items)} very short series. If "
                "it is transposed, with a column for each series, pass X.T.",
                UserWarning,
            )
        items = (
            items[:, :, None]
            if items.ndim == 2
            else items.swapaxes(1, 2)
            if channels_first
            else items
        )
        whole = items.shape[1] > 1 and items.size and not np.isnan(items).any()
    else:
        items = [np.transpose(x) if channels_first and not is_table(x) else x for x in items]
        whole = False
    if not len(items):
        raise ValueError("X is empty; give at least one series.")
    _check_shapes(
        {np.shape(each) for each in (items[:1] if whole else items)}, channels_first, n_channels
    )
    if whole:
        return list(items)
    return [
        read_recording(x, f"X[{key!r}]", axes) for key, x in zip(keys or range(len(items)), items)
    ]


def _joined(cells: Any, columns: Any) -> Any:
    import pandas

    if all(cell.index.equals(cells[0].index) for cell in cells):  # far faster than aligning them
        return pandas.DataFrame(
            np.transpose([c.to_numpy() for c in cells]), cells[0].index, columns
        )
    return pandas.DataFrame(dict(zip(columns, cells)))


def _split_frame(frame: Any) -> Any:
    if frame.index.nlevels == 2:
        return by_path(frame)
    if frame.size and is_table(frame.iloc[0, 0]):  # a series in each cell
        return [_joined(cells, frame.columns) for cells in frame.to_numpy()]
    if (
        holds_times(frame.index)
        and frame.columns.inferred_type == "string"
        and not holds_times(frame.columns)
    ):
        raise ValueError(
            "X has times down its rows and names across, so it looks transposed: each row would be "
            "a series. Pass X.T for a series in each column, or [X] for one with several channels."
        )
    return real_array(frame.iloc[:, time_order(frame.columns, "X")], "X", gaps=True)


def _check_shapes(
    shapes: set[tuple[int, ...]], channels_first: bool, n_channels: int | None
) -> None:
    lengths = [shape[0] for shape in shapes if shape]
    widths = sorted({shape[1] if len(shape) > 1 else 1 for shape in shapes})
    remedy = f"If it is transposed, pass channels_first={not channels_first}."
    if len(widths) > 1:
        raise ValueError(
            f"the series of X have from {widths[0]} to {widths[-1]} channels; "
            f"give all the same. {remedy}"
        )
    if n_channels not in (None, widths[0]):
        raise ValueError(f"X has {widths[0]} channels, but fit saw {n_channels}. {remedy}")
    if n_channels is None and lengths and widths[0] > max(lengths):
        message = f"X has {widths[0]} channels but only {max(lengths)} times. {remedy}"
        if widths[0] > 2 * max(lengths):
            raise ValueError(message)
        warn(message, UserWarning)
