"""How a barycenter was found, and how good it is."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from adaptedgeom._arrays import Array
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.plotting._axes import (
    axes_or_new,
    category_axis,
    chosen_variable,
    line_style,
    time_axis,
)
from adaptedgeom.plotting._samples import plot_bars
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._factor import labels_of
from adaptedgeom.processes._family import Family


def plot_convergence(result: BarycenterResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The best value after each iteration, above the proved lower bound as a dashed line."""
    ax = _checked(result, ax)
    style = line_style(style, marker=".", label=result.kind)
    [line] = ax.plot(result.history, **style)
    ax.axhline(result.lower_bound, color=line.get_color(), linestyle="--", linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="iteration", ylabel="value (dashed: lower bound)")
    ax.legend()
    return ax


def plot_gaps(result: BarycenterResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The gap between the value and the lower bound at each time."""
    return _by_time(_checked(result, ax), result, result.gaps, "gap", style)


def plot_ranks(result: BarycenterResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The number of noises that the barycenter uses at each time."""
    ax = _by_time(_checked(result, ax), result, result.ranks, "noises in use", style)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_band(
    center: Process,
    values: Array,
    band: tuple[Array, Array],
    title: str,
    variable: int | str | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """A figure of a process between two limits, which all have the shape of its mean."""
    labels, (low, high) = labels_of(center), band
    position, name = chosen_variable(labels, center.state_dim, variable or 0)
    ax = axes_or_new(ax)
    if values.ndim == 2:
        times = time_axis(ax, labels, len(values))
        [line] = ax.plot(times, values[:, position], **style)
        shading: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "lw": 0}
        ax.fill_between(times, low[:, position], high[:, position], **shading)
        ax.set_ylabel(f"{title} of {name}")
        return ax
    shown = slice(None) if variable is None else slice(position, position + 1)
    errors = np.array([values - low, high - values])[:, shown]
    names = labels.variable_names(center.state_dim)[shown]
    plot_bars(ax, category_axis(ax, names), values[shown], errors, style)
    ax.set_ylabel(title)
    return ax


def _checked(result: BarycenterResult, ax: Axes | None) -> Axes:
    if not isinstance(result, BarycenterResult):
        raise TypeError(f"result must come from barycenter(), got {type(result).__name__}.")
    return axes_or_new(ax)


def _by_time(
    ax: Axes, result: BarycenterResult, values: Array, title: str, style: dict[str, Any]
) -> Axes:
    times = time_axis(ax, Family(result.coupling.processes).labels, len(values))
    style = line_style(style, marker=".", drawstyle="steps-mid")
    ax.plot(times, values, **style)
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view()
    ax.set_ylabel(title)
    return ax
