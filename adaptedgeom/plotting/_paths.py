"""The models along a geodesic or a spline."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from adaptedgeom._checks import option
from adaptedgeom._limits import count
from adaptedgeom.inputs.times._grid import evenly_between
from adaptedgeom.plotting._axes import colour_bar, colour_numbers, line_style
from adaptedgeom.plotting._curves import covariance_with_start, plot_each, std
from adaptedgeom.plotting._dynamics import STATIONARY_CURVES, plot_by_lag, plot_spectrum
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.transport._geodesic import Geodesic
from adaptedgeom.transport._spline import Spline

_CURVES = {
    "std": (std, "standard deviation of {}"),
    "mean": (lambda x, i: x.mean[:, i], "mean of {}"),
    "covariance": (covariance_with_start, "covariance of {} with its start"),
}
#: Drawing a line takes about this many floats of memory.
_LINE = 2**10


def plot_geodesic(
    path: Geodesic | Spline,
    show: str = "std",
    *,
    n_points: int = 7,
    variable: int | str = 0,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The ``"std"``, ``"mean"`` or ``"covariance"`` with the start, along a geodesic or a spline.

    Stationary models are drawn by lag, and their ``"std"`` is that of a forecast so far ahead. They
    can also show their ``"spectrum"``.
    """
    if not isinstance(path, Geodesic | Spline):
        raise TypeError(f"path must come from geodesic or spline, got {type(path).__name__}.")
    n_points = count(n_points, "n_points", _LINE, 2)
    knots = [0, 1] if isinstance(path, Geodesic) else path.knots
    points = evenly_between(knots, n_points)
    title = "share of the way" if isinstance(path, Geodesic) else "knot"
    return plot_series([path(u) for u in points], points, title, show, variable, ax, style)


def plot_series(
    xs: list[Any],
    values: Any,
    title: str,
    show: str,
    variable: int | str,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """A curve for each process, coloured by its number or date, or named by its text.

    A colour in the ``style`` replaces the scale.
    """
    cmap = style.pop("cmap", "viridis")
    if not isinstance(xs[0], StationaryGaussian):
        ax = plot_each(xs, *_CURVES[option(show, "show", _CURVES)], variable, ax, style)
    elif option(show, "show", [*STATIONARY_CURVES, "spectrum"]) == "spectrum":
        ax = plot_spectrum(xs, variable=variable, ax=ax, **style)
    else:
        ax = plot_by_lag(xs, show, variable, ax, style)
    if all(isinstance(value, str) for value in values):
        ax.legend(ax.lines[-len(xs) :], values, title=title)
        return ax
    if "color" in line_style(style):
        return ax
    colours, numbers = ScalarMappable(cmap=cmap), colour_numbers(values)
    colours.norm.autoscale(numbers)
    colour_bar(ax, colours, values, title)
    for line, colour in zip(ax.lines[-len(xs) :], colours.to_rgba(numbers)):
        line.set_color(colour)
    return ax
