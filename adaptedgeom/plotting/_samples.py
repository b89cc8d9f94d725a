"""One number or two for each model of a sample. The results of ``stats`` draw through these."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.times._grid import as_dates
from adaptedgeom.plotting._axes import (
    axes_or_new,
    category_axis,
    colour_bar,
    colour_numbers,
    line_style,
    time_axis,
)

#: So many models are named, since more labels would overlap.
_NAMED = 5
#: A distance this many times the typical one needs a log scale.
_FAR = 20
#: A category's fit is drawn this far to the right of its models.
_BESIDE = 0.15
#: The names of categories are turned upright if they have more letters than fit below small axes.
_LETTERS_IN_A_ROW = 30
#: A point gets no name within these fractions of the axes' width and height of a named one.
_ROOM_FOR_A_NAME = (0.3, 0.04)


def plot_scores(
    scores: Array,
    ratios: Array,
    keys: Any,
    colours: tuple[Any, Any] | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """The first two columns against each other, or the only one against the position.

    ``colours`` has a pandas series to colour the points by, and its categories or ``None``.
    """
    ax, titles = axes_or_new(ax), [f"component {i} ({r:.0%})" for i, r in enumerate(ratios[:2])]
    points = scores[:, :2]
    if len(titles) == 1:
        points, titles = np.column_stack([np.arange(len(scores)), scores]), ["model", *titles]
    if colours is None:
        ax.scatter(*points.T, **{"s": 15, **style})
    else:
        _scatter_by(ax, points, *colours, {"s": 15, **style})
    if keys is not None:
        furthest = np.argsort(-np.sum(scores[:, :2] ** 2, axis=1))[:_NAMED]
        room = np.ptp(points, axis=0) * _ROOM_FOR_A_NAME
        for rank, k in enumerate(furthest):
            if (np.abs(points[furthest[:rank]] - points[k]) < room).all(axis=1).any():
                continue
            name = ", ".join(map(str, keys[k])) if isinstance(keys[k], tuple) else str(keys[k])
            # A name points inwards, so that it stays within the axes.
            side = "right" if points[k, 0] > np.mean(ax.get_xlim()) else "left"
            ax.annotate(name, points[k], (0, 3), textcoords="offset points", ha=side, size="small")
    ax.set(xlabel=titles[0], ylabel=titles[1])
    return ax


def _scatter_by(ax: Axes, points: Array, values: Any, levels: Any, style: dict[str, Any]) -> None:
    """Colour points by category, with a legend, or along a scale, with a colour bar."""
    if clashing := {"c", "color", "label"} & set(style):
        raise ValueError(f"color_by sets the colours and labels; leave out {clashing.pop()}.")
    title, cmap = values.name if isinstance(values.name, str) else "", style.pop("cmap", None)
    if levels is None:
        if (dates := as_dates(values)) is not None:
            values = dates.to_timestamp() if hasattr(dates, "to_timestamp") else dates
        dots = ax.scatter(points[:, 0], points[:, 1], c=colour_numbers(values), cmap=cmap, **style)
        colour_bar(ax, dots, values, title)
        return
    palette = plt.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if cmap is not None or len(levels) > len(palette):
        palette = plt.get_cmap(cmap or "turbo")(np.linspace(0, 1, len(levels)))
    sizes = np.broadcast_to(style.pop("s"), len(points))
    for level, colour in zip(levels, palette):
        own = np.asarray(values == level)
        ax.scatter(
            points[own, 0], points[own, 1], sizes[own], color=colour, label=str(level), **style
        )
    ax.legend(title=title)


def plot_sorted(distances: Array, keys: Any, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Plot distances in increasing order, on a log scale if the largest would flatten the rest."""
    ax, order = axes_or_new(ax), np.argsort(distances)
    ax.plot(distances[order], **line_style(style, marker=".", linestyle=""))
    typical = float(np.median(distances))
    if distances.max() > _FAR * typical > 0:
        ax.set_yscale("symlog", linthresh=typical)
    for rank in range(len(order))[-(_NAMED // 2 + 1) :]:
        point = rank, distances[order[rank]]
        ax.annotate(f"{keys[order[rank]]}  ", point, ha="right", va="center", size="small")
    ax.set(xlabel="inputs, nearest first", ylabel="distance to the median")
    return ax


def plot_trend(
    data: tuple[Any, Array],
    curve: tuple[Any, Array, Array],
    levels: Sequence[Any] | None,
    titles: tuple[str, str],
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Plot the ``data`` as points, and a ``curve`` of covariates, values and limits ``(2, n)``.

    The covariate is a pandas series of numbers, of dates or of the categories ``levels``.
    """
    ax, (covariate, values), (grid, fit, (low, high)) = axes_or_new(ax), data, curve
    if levels is None:
        where, along = _on_axis(ax, covariate), _on_axis(ax, grid)
        [line] = ax.plot(along, fit, **style)
        ax.fill_between(along, low, high, color=line.get_color(), alpha=0.2, lw=0)
    else:
        along = category_axis(ax, names := [str(level) for level in levels])
        where = along[[levels.index(each) for each in covariate]]
        # Beside the points, the bars do not hide them.
        plot_bars(ax, along + _BESIDE, fit, np.abs([fit - low, high - fit]), style)
        if len("".join(names)) > _LETTERS_IN_A_ROW:
            ax.tick_params("x", labelrotation=90)
    ax.scatter(where, values, s=10, color="0.4", alpha=0.6, linewidths=0, zorder=1)
    ax.set(xlabel=titles[0] + " (days)" * (covariate.dtype.kind == "m"), ylabel=titles[1])
    return ax


def plot_bars(ax: Axes, where: Array, values: Array, errors: Array, style: dict[str, Any]) -> None:
    """Plot unconnected values with error bars ``(2, n)``."""
    marks = {} if "fmt" in style else {"marker": "o", "linestyle": ""}
    ax.errorbar(where, values, errors, **line_style(style, **marks, capsize=4))


def _on_axis(ax: Axes, values: Any) -> Array:
    """Return where numbers, dates or durations lie on the horizontal axis, the last in days."""
    if (dates := as_dates(values)) is None:
        return np.asarray(values, dtype=float)
    if dates.dtype.kind == "m":
        return np.asarray(dates / np.timedelta64(1, "D"))
    return time_axis(ax, Labels(times=dates), len(dates))


def plot_segments(
    scores: Array,
    changes: Array,
    outliers: Array,
    index: Any,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Scores over time, with the mean of each segment. Crosses at the top mark the outliers."""
    ax = axes_or_new(ax)
    times = time_axis(ax, Labels(times=index), len(scores))
    scores = np.ma.masked_array(scores, np.isin(range(len(scores)), outliers))
    ax.plot(times, scores, **line_style(style, marker=".", linestyle=""))
    for start, stop in itertools.pairwise([0, *changes, len(scores)]):
        ax.plot(times[[start, stop - 1]], [scores[start:stop].mean()] * 2, color="k")
    for change in changes:
        ax.axvline(times[change], color="0.6", linestyle="--", linewidth=1)
    if len(outliers):
        top: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(times[outliers], np.ones(len(outliers)), "x", color="C3", **top)
    ax.set_ylabel("score along the main change")
    return ax
