"""Axes, and the labels of time and variables on them."""

from collections.abc import Iterable, Sequence, ValuesView
from typing import Any

import matplotlib.dates as dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import normalize_kwargs
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._keys import KeyedList, read_collection
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.times._order import as_times, is_dated
from adaptedgeom.processes._base import Process

#: A legend with more entries is taller than the axes of a default figure.
_MOST_IN_A_LEGEND = 20
#: One of several panels has this width and height, which leaves room for a colour bar.
_PANEL_INCHES = (4.4, 3.4)


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}.")
    return ax


def row_of_axes(axes: Any, default: int, most: int) -> Array:
    """Up to ``most`` given axes as a flat array, or a new figure's row of ``default`` axes."""
    if axes is None:
        import matplotlib.pyplot as plt

        size = (_PANEL_INCHES[0] * default, _PANEL_INCHES[1])
        return plt.subplots(1, default, figsize=size, squeeze=False, layout="constrained")[1][0]
    row = np.array(list(axes) if isinstance(axes, ValuesView) else axes, dtype=object).ravel()
    if not 0 < len(row) <= most or not all(isinstance(ax, Axes) for ax in row):
        raise ValueError(f"ax must hold between 1 and {most} matplotlib Axes, got {axes!r}.")
    return row


def colour_numbers(values: Any) -> Array:
    """Return numbers, dates or durations as numbers for a colour scale, the last two in days."""
    array = np.asarray(values)
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "D")
    return array if array.dtype.kind in "fiu" else np.asarray(dates.date2num(values))


def colour_bar(ax: Axes, colours: ScalarMappable, values: Any, title: str) -> None:
    """Draw the colour bar of a scale for the :func:`colour_numbers` of these values."""
    kind = np.asarray(values).dtype.kind
    bar = ax.figure.colorbar(colours, ax=ax, label=title + " (days)" * (kind == "m"))
    if kind not in "fium":
        _show_dates(bar.ax.yaxis, values)


def _show_dates(axis: Axis, values: Any, **ticks: Any) -> None:
    """Label an axis with dates, in the time zone of ``values``."""
    zone = getattr(values, "tz", None)
    axis.set_major_locator(locator := dates.AutoDateLocator(zone, **ticks))
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def time_axis(ax: Axes, labels: Labels, n_times: int) -> Array:
    """Label the horizontal axis, and return the position of each time on it."""
    index = labels.time_index(n_times)
    if _counts_periods(ax) and is_dated(index):
        return _widened(ax, positions(ax, index))
    ax.set_xlabel(str(index.name))
    if is_dated(index) and as_times(index).inferred_type in ("period", "datetime64"):
        _show_dates(ax.xaxis, as_times(index), minticks=3, maxticks=7)
        return _widened(ax, positions(ax, index))
    if index.dtype.kind != "f" or not np.any(np.asarray(index) % 1):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if index.dtype.kind in "fiu":
        return _widened(ax, np.asarray(index))
    ax.xaxis.set_major_formatter(lambda t, _: str(index[int(t)]) if 0 <= t < n_times else "")
    return np.arange(n_times)


def positions(ax: Axes, index: Any) -> Array:
    """Return where numbers, dates or periods lie on the horizontal axis."""
    index = as_times(index)
    if not is_dated(index):
        return np.asarray(index)
    if not _counts_periods(ax):
        return np.asarray(index.to_timestamp() if hasattr(index, "to_timestamp") else index)
    stamps = index.to_timestamp() if hasattr(index, "to_timestamp") else index.tz_localize(None)
    ordinals = np.asarray(ax.xaxis.convert_units(stamps), dtype=float)
    # Distinct times that are finer than the axis's periods share them evenly, in their order.
    _, distinct, of_time = np.unique(np.asarray(stamps), True, True)
    _, firsts, which, counts = np.unique(ordinals[distinct], True, True, True)
    return ordinals + ((np.arange(len(distinct)) - firsts[which]) / counts[which])[of_time]


def category_axis(ax: Axes, names: Sequence[str]) -> Array:
    """Return the position of each name on the horizontal axis, where any earlier ones stay."""
    ax.xaxis.update_units(list(names))
    found = np.asarray(ax.xaxis.convert_units(list(names)), dtype=float)
    ax.update_datalim([(found.min() - 0.5, 0), (found.max() + 0.5, 0)], updatey=False)
    ax.autoscale_view()
    return found


def line_style(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Return a user's style for lines over some defaults. It may use aliases, such as ``ls``."""
    return {**defaults, **normalize_kwargs(style, Line2D)}


def _counts_periods(ax: Axes) -> bool:
    """pandas plots evenly spaced dates as the numbers of their periods."""
    return getattr(ax, "freq", None) is not None


def _widened(ax: Axes, times: Array) -> Array:
    """pandas also fixes the limits of its axis, which would leave new times outside."""
    if not ax.get_autoscalex_on() and ax.has_data():
        new = ax.xaxis.convert_units(times)
        ax.set_xlim(min(*ax.get_xlim(), np.min(new)), max(*ax.get_xlim(), np.max(new)))
    return times


def chosen_variable(labels: Labels, state_dim: int, variable: Any) -> tuple[int, str]:
    """The position and the name of a variable given by either."""
    position = labels.position(state_dim, variable)
    return position, labels.variable_names(state_dim)[position]


def process_of(x: Any) -> Any:
    """The process of a result, such as a barycenter's. Anything else comes back as it is."""
    process = x if is_table(x) else getattr(x, "process", None)
    return process if isinstance(process, Process) else x


def processes_of(xs: Any) -> KeyedList[Any]:
    """One process or result, or several, as a list with their keys."""
    xs = process_of(xs)
    members = read_collection(xs, "xs") if isinstance(xs, Iterable) else KeyedList([xs])
    return KeyedList(map(process_of, members), members.labels)


def name_lines(ax: Axes, lines: Sequence[Line2D], keys: Any) -> None:
    """Label each line with its key, and draw a legend if it fits."""
    if keys is None:
        return
    for line, key in zip(lines, keys):
        line.set_label(str(key))
    if len(lines) <= _MOST_IN_A_LEGEND:
        ax.legend()
