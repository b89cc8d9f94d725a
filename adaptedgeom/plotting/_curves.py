"""Processes as curves over time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import LineCollection

from adaptedgeom._arrays import Array, Seed
from adaptedgeom._checks import number
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.series._observations import read_path
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.times._default_index import is_default_index
from adaptedgeom.inputs.times._overlap import side_of_horizon
from adaptedgeom.plotting._axes import (
    axes_or_new,
    chosen_variable,
    name_lines,
    positions,
    process_of,
    processes_of,
    time_axis,
)
from adaptedgeom.processes._comparable import check_lists, check_processes
from adaptedgeom.processes._factor import apply_factor, deviations, impacts, labels_of
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian

Processes: TypeAlias = (
    "FilteredGaussian | Iterable[FilteredGaussian] | Mapping[str, FilteredGaussian]"
)

#: A tree's branch that is certain has this width, in points.
_THICKEST_BRANCH = 4


def plot_paths(
    x: FilteredGaussian,
    n_paths: int = 10,
    *,
    variable: int | str = 0,
    rng: Seed = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Sample paths, in one colour. Processes drawn with one seed share their noise."""
    check_processes(x=(x := process_of(x)))
    position, name = chosen_variable(labels_of(x), x.state_dim, variable)
    paths, ax = x.sample(n_paths, rng)[:, :, position], axes_or_new(ax)
    times = time_axis(ax, labels_of(x), x.n_times)
    [first] = ax.plot(times, paths[0], **style)
    for line in ax.plot(times, paths[1:].T, color="none"):
        line.update_from(first)
        line.set_label("_")
    ax.set_ylabel(name)
    return ax


def plot_fan(
    x: FilteredGaussian,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    *,
    variable: int | str = 0,
    realised: Any = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A fan chart: the mean, within a band between two quantiles for each of the ``levels``.

    A level of 0.8 spans the 10% to the 90% quantile at each time. ``realised`` adds what happened,
    given as to :meth:`~adaptedgeom.FilteredGaussian.condition` or for this variable alone. A table
    may also hold the history, and what came after the horizon.
    """
    check_processes(x=(x := process_of(x)))
    position, name = chosen_variable(labels_of(x), x.state_dim, variable)
    chances = np.array([number(level, "levels", 0, 1, strict=True) for level in np.ravel(levels)])
    shown = x.select(position)
    bands = shown.quantile(np.transpose([1 - chances, 1 + chances]) / 2)[..., 0]
    outside: list[Any] = []
    if realised is not None:
        realised, outside = _split_by_horizon(realised, x, position)
        named = getattr(realised, "name", None) in (x.names or ())
        whole = named or np.ndim(realised) != 1
        owner, column = (x, position) if whole else (shown, 0)
        realised = read_path(realised, "realised", labels_of(owner), owner.mean.shape)[:, column]
    ax = axes_or_new(ax)
    times = time_axis(ax, labels_of(x), x.n_times)
    [line] = ax.plot(times, shown.mean[:, 0], **style)
    for part in outside:
        ax.plot(positions(ax, part.index), part.to_numpy(dtype=float), color="C3", linewidth=1)
    for low, high in bands:
        ax.fill_between(times, low, high, color=line.get_color(), alpha=0.15, lw=0)
    if realised is not None:
        ax.plot(times, realised, "o-", color="C3", markersize=4, linewidth=1, label="realised")
    ax.set_ylabel(name)
    return ax


def plot_tree(
    x: FilteredGaussian,
    paths: Array,
    probabilities: Array,
    branching: Sequence[int],
    variable: int | str,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """The branches of a scenario tree, given by its leaves, over the fan of its process."""
    ax = plot_fan(x, variable=variable, ax=ax, linewidth=0)
    position, _ = chosen_variable(labels_of(x), x.state_dim, variable)
    times = np.asarray(ax.lines[-1].get_xydata())[:, 0]
    n_nodes = np.cumprod(branching)
    # A branch runs from its parent to the last time before the tree branches again.
    starts = sorted({0, *np.flatnonzero(np.array(branching) > 1)})
    lines, chances = [], []
    for start, stop in zip(starts, [*starts[1:], x.n_times]):
        part = slice(max(start - 1, 0), stop)
        values = paths[:: len(paths) // n_nodes[start], part, position]
        lines += list(np.stack(np.broadcast_arrays(times[part], values), axis=-1))
        chances += list(probabilities.reshape(n_nodes[start], -1).sum(axis=1))
    defaults = {"color": "k", "linewidth": _THICKEST_BRANCH * np.sqrt(chances)}
    ax.add_collection(LineCollection(lines, **defaults | normalize_kwargs(style, LineCollection)))
    first_nodes = paths[:: len(paths) // n_nodes[0], 0, position]
    ax.plot(
        np.full(len(first_nodes), times[0]),
        first_nodes,
        ".",
        color=ax.collections[-1].get_edgecolor()[0],
    )
    ax.autoscale_view()
    return ax


def plot_variance(
    xs: Processes, *, variable: int | str = 0, ax: Axes | None = None, **style: Any
) -> Axes:
    """The marginal variance of a process, or of several. The keys of a dict make a legend."""
    return plot_each(xs, lambda x, i: std(x, i) ** 2, "variance of {}", variable, ax, style)


def plot_covariance_with_start(
    xs: Processes, *, variable: int | str = 0, ax: Axes | None = None, **style: Any
) -> Axes:
    """The covariance of a variable with its value at the first time; ``xs`` as for the variance."""
    return plot_each(
        xs, covariance_with_start, "covariance of {} with its start", variable, ax, style
    )


def _split_by_horizon(realised: Any, x: FilteredGaussian, position: int) -> tuple[Any, list[Any]]:
    """The rows within the horizon, and one variable's values before it and after it."""
    if not is_table(realised) or x.times is None or realised.index.nlevels > 1:
        return realised, []
    table = without_blanks(realised, keep_rows=True, keep_columns=True)
    if is_default_index(table.index, x.times) and len(table) <= x.n_times:
        return realised, []
    sides = side_of_horizon(table.index, x.times)
    names = labels_of(x).variable_names(x.state_dim)
    frame = table if table.ndim == 2 else table.to_frame()
    given = [str(column) for column in frame.columns]
    if names[position] in given:
        series = frame.iloc[:, given.index(names[position])]
    elif table.ndim == 1 and table.name not in (x.names or ()):
        series = table
    elif len(given) == x.state_dim:
        series = frame.iloc[:, position]
    else:  # The table holds only other variables.
        return table[sides == 0], []
    parts = (series[sides == side].dropna().sort_index() for side in (-1, 1))
    return table[sides == 0], [part for part in parts if len(part)]


def std(x: FilteredGaussian, position: int) -> Array:
    return deviations(x)[:, position]


def covariance_with_start(x: FilteredGaussian, position: int) -> Array:
    noise = np.zeros((x.n_times, x.noise_dim, 1))
    noise[0, :, 0] = impacts(x)[0, position]
    return apply_factor(x, noise)[:, position, 0]


def plot_each(
    xs: Processes,
    curve: Callable[[FilteredGaussian, int], Array],
    title: str,
    variable: int | str,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """One curve over time for each process."""
    [processes] = check_lists(xs=processes_of(xs))
    labels = Family(processes).labels
    position, name = chosen_variable(labels, processes[0].state_dim, variable)
    ax = axes_or_new(ax)
    times = time_axis(ax, labels, processes[0].n_times)
    lines = ax.plot(times, np.transpose([curve(x, position) for x in processes]), **style)
    name_lines(ax, lines, processes.labels)
    ax.set_ylabel(title.format(name))
    return ax
