"""How a barycenter was found, and how good it is."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from adaptedgeom._arrays import Array
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.plotting._axes import axes_or_new, time_axis
from adaptedgeom.processes._family import Family


def plot_convergence(result: BarycenterResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The best value after each iteration, above the proved lower bound as a dashed line."""
    ax = _checked(result, ax)
    style = {"marker": ".", "label": result.kind, **style}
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


def _checked(result: BarycenterResult, ax: Axes | None) -> Axes:
    if not isinstance(result, BarycenterResult):
        raise TypeError(f"result must come from barycenter(), got {type(result).__name__}.")
    return axes_or_new(ax)


def _by_time(
    ax: Axes, result: BarycenterResult, values: Array, title: str, style: dict[str, Any]
) -> Axes:
    times = time_axis(ax, Family(result.coupling.processes).labels, len(values))
    style = {"marker": ".", "drawstyle": "steps-mid", **style}
    ax.plot(times, values, **style)
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view()
    ax.set_ylabel(title)
    return ax
