"""Collections of recordings, in the layouts of NumPy, pandas, aeon, sktime and pyRiemann."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._keys import KeyedList, item_names, with_keys
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.series._recordings import as_recording, read_recording
from adaptedgeom.inputs.tables._panels import split_panel
from adaptedgeom.inputs.tables._polars import from_polars

#: Series of at most this many times are so short that the array may be transposed.
_FEW_TIMES = 10
#: Such an array causes a warning if it also has this many rows for each column.
_ROWS_PER_COLUMN = 20


def read_recordings(
    data: Any,
    channels_first: bool,
    axes: Axes,
    n_channels: int | None,
    path: Hashable | None = None,
    time: Hashable | None = None,
) -> KeyedList[Array]:
    """Read the argument ``X`` as series ``(T_k, d)``. ``n_channels`` is ``d``, if that is known."""
    if not isinstance(data, Iterable) or isinstance(data, str):
        raise TypeError(f"X must be an array or a list of series, got {type(data).__name__}.")
    keys: Any
    data = from_polars(data)
    if is_panel(data):
        keys, items = split_panel(data, path, time)
    elif path is not None or time is not None:
        raise ValueError("path= and time= name columns of a pandas frame; omit them for this X.")
    elif isinstance(data, np.ndarray):
        keys, items = None, data
    else:
        items = with_keys(data)
        keys = items.labels
    if isinstance(items, np.ndarray) and items.dtype.kind != "O":
        items = _as_block(items, channels_first, n_channels)
        is_complete_block = items.shape[1] > 1 and items.size and not np.isnan(items).any()
    else:
        items = list(map(from_polars, items))
        items = [as_recording(x) if is_table(x) else _time_first(x, channels_first) for x in items]
        is_complete_block = False
    if not len(items):
        raise ValueError("X is empty; give at least one series.")
    shapes = {np.shape(each) for each in (items[:1] if is_complete_block else items)}
    _check_shapes(shapes, channels_first, n_channels)
    if not is_complete_block:
        named = zip(item_names("X", keys, len(items)), items)
        items = [read_recording(x, name, axes) for name, x in named]
    return KeyedList(items, keys)


def is_panel(data: Any) -> bool:
    """Whether this is one table that holds all the recordings."""
    return is_table(data) and (
        data.ndim == 2 or (data.index.nlevels > 1 and data.dtype.kind != "O")
    )


def _time_first(series: Any, channels_first: bool) -> Any:
    return np.transpose(series) if channels_first else series


def _as_block(items: Array, channels_first: bool, n_channels: int | None) -> Array:
    """Return an array of series of one length as ``(n, T, d)``."""
    block = real_array(items, "X", copy=False, gaps=True)
    if block.ndim == 3:
        return block.swapaxes(1, 2) if channels_first else block
    if block.ndim != 2:
        raise ValueError(
            f"X has shape {block.shape}; give (n, T) or (n, T, d) for n series. For a single "
            "one, use [series] or stationary.fit_var."
        )
    if n_channels is None and block.shape[1] <= min(_FEW_TIMES, len(block) / _ROWS_PER_COLUMN):
        warn(
            f"X has shape {block.shape}, which is read as {len(block)} very short series. If "
            "it is transposed, with a column for each series, pass X.T.",
            UserWarning,
        )
    return block[:, :, None]


def _check_shapes(
    shapes: set[tuple[int, ...]], channels_first: bool, n_channels: int | None
) -> None:
    """Refuse series whose numbers of channels differ, or suggest that they are transposed."""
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
