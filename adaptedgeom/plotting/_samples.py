"""One number or two for each model of a sample. The results of ``stats`` draw through these."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.plotting._axes import axes_or_new, time_axis

#: So many models are named, since more labels would overlap.
_NAMED = 5
#: A distance this many times the typical one needs a log scale.
_FAR = 20


def plot_scores(
    scores: Array, ratios: Array, keys: Any, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """The first two columns against each other, or the only one against the position."""
    ax, titles = axes_or_new(ax), [f"component {i} ({r:.0%})" for i, r in enumerate(ratios[:2])]
    points = scores[:, :2]
    if len(titles) == 1:
        points, titles = np.column_stack([np.arange(len(scores)), scores]), ["model", *titles]
    ax.scatter(*points.T, **{"s": 15, **style})
    if keys is not None:
        for k in np.argsort(-np.sum(scores[:, :2] ** 2, axis=1))[:_NAMED]:
            ax.annotate(str(keys[k]), points[k], (3, 3), textcoords="offset points", size="small")
    ax.set(xlabel=titles[0], ylabel=titles[1])
    return ax


def plot_sorted(distances: Array, keys: Any, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Plot distances in increasing order, on a log scale if the largest would flatten the rest."""
    ax, order = axes_or_new(ax), np.argsort(distances)
    ax.plot(distances[order], **{"marker": ".", "linestyle": "", **style})
    typical = float(np.median(distances))
    if distances.max() > _FAR * typical > 0:
        ax.set_yscale("symlog", linthresh=typical)
    for rank in range(len(order))[-(_NAMED // 2 + 1) :]:
        point = rank, distances[order[rank]]
        ax.annotate(f"{keys[order[rank]]}  ", point, ha="right", va="center", size="small")
    ax.set(xlabel="inputs, nearest first", ylabel="distance to the median")
    return ax


def plot_segments(
    scores: Array, changes: Array, index: Any, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """Scores over time, with the mean of each segment."""
    ax = axes_or_new(ax)
    times = time_axis(ax, Labels(times=index), len(scores))
    ax.plot(times, scores, **{"marker": ".", "linestyle": "", **style})
    for start, stop in itertools.pairwise([0, *changes, len(scores)]):
        ax.plot(times[[start, stop - 1]], [scores[start:stop].mean()] * 2, color="k")
    for change in changes:
        ax.axvline(times[change], color="0.6", linestyle="--", linewidth=1)
    ax.set_ylabel("score along the main change")
    return ax
