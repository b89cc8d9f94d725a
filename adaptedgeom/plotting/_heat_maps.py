"""Matrices as images."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table, match
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.plotting._axes import axes_or_new, chosen_variable, process_of
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._family import Family, align_processes, blend
from adaptedgeom.processes._filtered import FilteredGaussian

#: More ticks of time would overlap once they are dates.
_MOST_TICKS = 6
#: More names of models would overlap in a figure of the default size.
_MOST_LABELS = 25


def plot_covariance(
    x: FilteredGaussian,
    minus: FilteredGaussian | None = None,
    *,
    variable: int | str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The covariance of the path, less that of ``minus``; of all variables, or of one."""
    x, minus = process_of(x), process_of(minus)
    labels = _shared_labels(x, minus)
    matrix = x.covariance() if minus is None else x.covariance() - minus.covariance()
    rows, title = _rows(x, labels, variable, "covariance" + " difference" * (minus is not None))
    return _show(matrix[rows, rows], x.n_times, labels, "time", title, ax, style)


def plot_factor(
    x: FilteredGaussian,
    minus: FilteredGaussian | None = None,
    *,
    variable: int | str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The response of each value to each noise, less that of ``minus``.

    The noise of ``minus`` is first aligned to that of ``x``, so the norm of the difference is
    their distance without the means.
    """
    x, minus = process_of(x), process_of(minus)
    labels, shown = _shared_labels(x, minus), x
    if minus is not None:
        shown = blend(x, minus, (1, -1), align_processes(x, minus)[0], x.mean)
    rows, title = _rows(x, labels, variable, "factor" + " difference" * (minus is not None))
    return _show(shown.factor[rows], x.n_times, labels, "time of the noise", title, ax, style)


def plot_distances(
    distances: ArrayLike,
    labels: Sequence[Any] | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A matrix from :func:`~adaptedgeom.pairwise_distances`, with a label for each model."""
    distances = without_blanks(distances)
    matrix = real_array(distances, "distances", copy=False)
    if matrix.ndim != 2:
        raise ValueError(f"distances has shape {matrix.shape}; give a matrix of distances.")
    table: Any = distances
    if is_table(table) and set(table.index) == set(table.columns):
        known = labels is not None and set(labels) == set(table.index)
        labels = list(table.index) if labels is None else labels
        rows = match(table.index, labels, "distances", "labels") if known else np.arange(len(table))
        matrix = matrix[rows][:, match(table.columns, table.index[rows], "distances", "rows")]
    if labels is not None and matrix.shape != (len(labels),) * 2:
        raise ValueError(
            f"labels has {len(labels)} entries for distances of shape {matrix.shape}; give a "
            "square matrix and a label for each row."
        )
    ax = axes_or_new(ax)
    style = {"vmin": 0, "interpolation": "nearest", **style}
    image = ax.imshow(matrix, **style)
    ax.figure.colorbar(image, ax=ax, label="distance")
    for axis, size in zip((ax.yaxis, ax.xaxis), matrix.shape):
        _set_ticks(axis, range(size) if labels is None else labels, _MOST_LABELS)
    if labels is not None:
        ax.tick_params("x", labelrotation=90)
    return ax


def _shared_labels(x: FilteredGaussian, minus: FilteredGaussian | None) -> Labels:
    check_processes(x=x, minus=x if minus is None else minus)
    return Family([x] if minus is None else [x, minus]).labels


def _rows(x: FilteredGaussian, labels: Labels, variable: Any, title: str) -> tuple[slice, str]:
    if variable is None:
        return slice(None), f"{title} of {', '.join(labels.names)}" if labels.names else title
    position, name = chosen_variable(labels, x.state_dim, variable)
    return slice(position, None, x.state_dim), f"{title} of {name}"


def _show(
    matrix: Array,
    n_times: int,
    labels: Labels,
    across: str,
    title: str,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    ax, limit, edge = axes_or_new(ax), np.abs(matrix).max() or 1.0, n_times - 0.5
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "interpolation": "nearest", **style}
    image = ax.imshow(matrix, extent=(-0.5, edge, edge, -0.5), **style)
    ax.figure.colorbar(image, ax=ax, label=title)
    ax.set(xlabel=across, ylabel="time")
    times = labels.time_index(n_times)
    texts = [f"{t:g}" for t in times] if times.dtype.kind == "f" else times.astype(str)
    for axis in ax.xaxis, ax.yaxis:
        _set_ticks(axis, texts, _MOST_TICKS)
    if max(map(len, texts)) > 4:
        ax.tick_params("x", labelrotation=90)
    return ax


def _set_ticks(axis: Axis, labels: Sequence[Any], most: int) -> None:
    step = -(-len(labels) // most)
    axis.set_ticks(range(0, len(labels), step), [str(label) for label in list(labels)[::step]])
