"""Axes, and the labels of time and variables on them."""

from typing import Any

import matplotlib.dates as dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._labels import Labels


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}.")
    return ax


def time_axis(ax: Axes, labels: Labels, n_times: int) -> Array:
    """Label the horizontal axis, and return the position of each time on it."""
    index = labels.time_index(n_times)
    ax.set_xlabel(str(index.name))
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if index.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.asarray(index)
    if index.dtype.kind != "f" or not np.any(np.asarray(index) % 1):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if index.dtype.kind in "fiu":
        return np.asarray(index)
    ax.xaxis.set_major_formatter(lambda t, _: str(index[int(t)]) if 0 <= t < n_times else "")
    return np.arange(n_times)


def chosen_variable(labels: Labels, state_dim: int, variable: Any) -> tuple[int, str]:
    """The position and the name of a variable given by either."""
    position = labels.position(state_dim, variable)
    return position, labels.variable_names(state_dim)[position]
