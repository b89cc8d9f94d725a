"""The scenario tree of a process, which quantises the noise of each time by itself."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, frozen
from adaptedgeom._checks import integer
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import check_dense_size
from adaptedgeom._status import Status
from adaptedgeom.inputs.labels._matching import keys_and_values
from adaptedgeom.inputs.series._observations import holds_tables, read_observed_paths, read_path
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._factor import apply_factor, column_grams, labels_of
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.stats._printing import Printed, printed
from adaptedgeom.stats.trees._quantisers import Quantiser, allocate_points, least_error, lloyd_max
from adaptedgeom.transport._path_map import noise_behind

#: A tree is certified if its squared distance exceeds the bound by at most this fraction.
_GAP_TOLERANCE = 1e-9
#: Variances that agree in this many digits are tied, and the earlier time then branches first.
_TIED_DIGITS = 12
#: The values reveal a noise if they explain all but this fraction of its variance.
_UNEXPLAINED = 1e-8
#: The columns of a tree's frame, before those of its variables.
_COLUMNS = ("parent", "time", "probability")


class _Split(NamedTuple):
    """One direction of one time's noise, along which the tree branches."""

    time: int
    quantiser: Quantiser
    #: The response of the path to a unit of that noise, ``(T, d)``.
    response: Array


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioTree(Printed):
    """The outcome of :func:`scenario_tree`. Leaves that share a node are next to each other."""

    #: The values on the way to each leaf, ``(leaves, T, d)``.
    paths: Array
    #: The probability of each leaf, ``(leaves,)``.
    probabilities: Array
    #: The node of each leaf at each time, ``(leaves, T)``. Nodes are numbered from 0, time by time.
    nodes: Array
    #: For each time, the number of children of each node of the time before.
    branching: tuple[int, ...]
    #: The exact adapted distance from the process.
    distance: float
    #: No tree of this branching is nearer to the process than this.
    lower_bound: float
    #: ``CERTIFIED`` if the two agree, and ``RELAXATION_GAP`` if a nearer tree may exist.
    status: Status
    _process: FilteredGaussian = field(repr=False)
    _splits: tuple[_Split, ...] = field(repr=False)

    @property
    def names(self) -> tuple[str, ...] | None:
        """The variables' names, if known."""
        return self._process.names

    @property
    def times(self) -> Any:
        """The times' labels, if known."""
        return self._process.times

    def locate(self, paths: Any) -> Any:
        """The leaf of each path, found without looking ahead.

        ``nodes[leaf, t]`` depends only on a path's values up to time ``t``, so the decisions of
        those nodes are a policy that can be applied. Paths of the process reach each leaf with its
        probability, and are ``distance`` from their leaves' paths in root mean square.

        Parameters
        ----------
        paths : array of shape (n_paths, n, d) or (n, d), a frame, or a list of frames
            As for :meth:`~adaptedgeom.FilteredGaussian.logpdf`. A path may end early, as one that
            is still unfolding does. Its leaf then has the right nodes up to its end.

        Returns
        -------
        array of shape (n_paths,), or an int for one path

        Raises
        ------
        ValueError
            If the tree branches on noise that the values do not reveal, as that of an ensemble may.
        """
        x = self._process
        array, single = read_observed_paths(paths, labels_of(x), x.mean.shape)
        _warn_of_one_column(paths, x)
        _check_no_gaps(array, x)
        leaves = np.zeros(len(array), dtype=int)
        for split, noise in zip(self._splits, _noise_of_splits(x, self._splits, array)):
            leaves = leaves * len(split.quantiser.points) + split.quantiser.cells(noise)
        return int(leaves[0]) if single else leaves

    def to_frame(self) -> Any:
        """A pandas table with a row for each node: its parent, time, probability and values.

        The probability is that of reaching the node. Nodes of the first time have the parent -1.
        """
        import pandas

        labels = labels_of(self._process)
        _, n_times, d = self.paths.shape
        # Each node is read off the first leaf that goes through it.
        times, leaves = np.nonzero(np.diff(self.nodes.T, axis=1, prepend=-1))
        parents = np.where(times > 0, self.nodes[leaves, times - 1], -1)
        probabilities = np.bincount(self.nodes.ravel(), np.repeat(self.probabilities, n_times))
        columns = dict(zip(_COLUMNS, [parents, labels.time_index(n_times)[times], probabilities]))
        for name, values in zip(labels.variable_names(d), self.paths[leaves, times].T):
            columns[f"{name} value" if name in _COLUMNS else name] = values
        return pandas.DataFrame(columns).rename_axis("node")

    def plot(self, *, variable: int | str = 0, ax: Any = None, **style: Any) -> Any:
        """The tree over the process's fan chart. Likelier branches are thicker."""
        from adaptedgeom.plotting._curves import plot_tree

        return plot_tree(
            self._process, self.paths, self.probabilities, self.branching, variable, ax, style
        )

    def __repr__(self) -> str:
        figures = {name: getattr(self, name) for name in ("distance", "lower_bound", "status")}
        return printed(
            self, "1 leaf" if len(self.paths) == 1 else f"{len(self.paths)} leaves", **figures
        )


def scenario_tree(
    x: FilteredGaussian, n_leaves: int | None = None, branching: Sequence[int] | None = None
) -> ScenarioTree:
    """A scenario tree near to a process, with its exact adapted distance.

    The noise of each time is rounded to a few points, by Lloyd and Max's quantiser along each of
    its principal directions. The tree has the mean of the process, and less variance. It is proved
    the best of its branching if each time has one noise or at most two branches.

    Parameters
    ----------
    x : FilteredGaussian
        Any process on a horizon, such as a barycenter's ``process``.
    n_leaves : int, optional
        The most leaves. The branching within that budget is chosen to give the least distance.
    branching : sequence of T ints, optional
        In place of ``n_leaves``, the most children of a node at each time. A time gets fewer where
        it has no noise, or where its several noises do better on a grid of fewer points. A dict or
        a series is matched by time, and the times that it leaves out do not branch.

    Examples
    --------
    >>> tree = ag.stats.scenario_tree(ag.models.ar(0.9, 1.0, n_times=6), n_leaves=64)
    >>> tree.branching, round(tree.distance, 6), tree.status.name
    ((4, 2, 2, 2, 2, 1), 2.309212, 'CERTIFIED')
    """
    check_processes(x=x)
    if (n_leaves is None) == (branching is None):
        raise ValueError("give exactly one of n_leaves and branching, such as n_leaves=100.")
    budgets = (
        [integer(n_leaves, "n_leaves")] if branching is None else _read_branching(branching, x)
    )
    _check_size(x, budgets)

    variances, directions = _principal_directions(x)
    # One budget serves all the times, or else each has its own.
    by_budget = variances.reshape(len(budgets), -1)
    counts: Array = np.ones(by_budget.shape, dtype=int)
    for k in np.flatnonzero(np.array(budgets) > 1):
        order = _by_importance(by_budget[k])
        allocated = allocate_points(by_budget[k, order], budgets[k])
        counts[k, order[: len(allocated)]] = allocated
    counts = counts.reshape(variances.shape)
    return _grown(x, variances, counts, _splits(x, directions, counts))


def _read_branching(branching: Any, x: FilteredGaussian) -> list[int]:
    """Return the budget of each time. A dict or a series is matched by time, and may skip some."""
    if keys_and_values(branching)[0] is not None:
        by_time = read_path(
            branching, "branching", labels_of(x)._replace(names=None), (x.n_times, 1)
        )
        branching = [int(b) if b % 1 == 0 else b for b in np.nan_to_num(by_time[:, 0], nan=1)]
    if np.shape(branching) != (x.n_times,):
        raise ValueError(
            f"branching has shape {np.shape(branching)}; give a number of children for each of the "
            f"{x.n_times} times, with 1 where the tree does not branch."
        )
    return [integer(each, "each entry of branching") for each in branching]


def _check_size(x: FilteredGaussian, budgets: list[int]) -> None:
    """Refuse a tree whose paths and nodes would be too large, before any work is done."""
    n_leaves = min(math.prod(budgets), sys.maxsize)
    remedy = "Ask for fewer leaves, or take a window() of the times"
    check_dense_size("the tree's paths and nodes", (n_leaves, x.n_times, x.state_dim + 1), remedy)


def _principal_directions(x: FilteredGaussian) -> tuple[Array, Array]:
    """Return the variance ``(T, r)`` that each direction ``(T, r, r)`` of the noise gives the path.

    The variances are the squared singular values of the block columns, in descending order. Those
    that are only rounding are set to zero.
    """
    variances, directions = np.linalg.eigh(column_grams(x))
    floors = np.maximum(ROUNDING * variances[:, -1:], ROUNDING**2 * variances.max())
    return np.where(variances > floors, variances, 0.0)[:, ::-1], directions[:, :, ::-1]


def _by_importance(variances: Array) -> Array:
    """Return the positions of the positive variances, the largest first."""
    [positive] = np.nonzero(variances)
    rounded = np.log(variances[positive] / variances.max()).round(_TIED_DIGITS)
    return positive[np.argsort(-rounded, kind="stable")]


def _splits(x: FilteredGaussian, directions: Array, counts: Array) -> tuple[_Split, ...]:
    """Return a split for each direction that has several points, in the order of time."""
    times, which = np.nonzero(counts > 1)
    if not len(times):
        return ()
    impulses = np.zeros((x.n_times, x.noise_dim, len(times)))
    impulses[times, :, range(len(times))] = directions[times, :, which]
    responses = np.moveaxis(apply_factor(x, impulses), 2, 0)
    # The sign of a direction is free. This one makes later children larger in the largest response.
    return tuple(
        _Split(int(t), lloyd_max(int(count)), each * np.sign(each.flat[np.abs(each).argmax()]))
        for t, count, each in zip(times, counts[times, which], responses)
    )


def _grown(
    x: FilteredGaussian, variances: Array, counts: Array, splits: tuple[_Split, ...]
) -> ScenarioTree:
    """Grow the tree from the mean, one split at a time, and find its distance and its bound."""
    paths: Array = x.mean[None].copy()
    probabilities: Array = np.ones(1)
    for _, quantiser, response in splits:
        moves = quantiser.points[:, None, None] * response
        paths = (paths[:, None] + moves).reshape(-1, *response.shape)
        probabilities = np.outer(probabilities, quantiser.probabilities).ravel()
    branching = counts.prod(axis=1)
    n_nodes = np.cumprod(branching)
    # The nodes of a time divide the leaves evenly, and are numbered after those of earlier times.
    nodes = np.arange(len(paths))[:, None] // (len(paths) // n_nodes) + np.cumsum(n_nodes) - n_nodes

    errors = np.ones(counts.shape)
    errors[counts > 1] = [split.quantiser.error for split in splits]
    costs = np.sum(variances * errors, axis=1)
    bounds = costs.copy()
    for t in np.flatnonzero(branching > 1):
        bounds[t] = min(least_error(variances[t], int(branching[t])), costs[t])
    is_best = (costs - bounds <= _GAP_TOLERANCE * costs).all()
    return ScenarioTree(
        frozen(paths),
        frozen(probabilities),
        frozen(nodes),
        tuple(branching.tolist()),
        math.sqrt(costs.sum()),
        math.sqrt(bounds.sum()),
        Status.CERTIFIED if is_best else Status.RELAXATION_GAP,
        x,
        splits,
    )


def _warn_of_one_column(paths: Any, x: FilteredGaussian) -> None:
    """Warn of an array that may be the start of one path, or the first values of several."""
    shape: tuple[int, ...] = () if holds_tables(paths) else np.shape(paths)
    if len(shape) == 2 and shape[1] == 1 and 1 < shape[0] < x.n_times:
        warn(
            f"paths has shape {shape}, which is read as the first {shape[0]} values of one path. "
            "To say so, pass paths[:, 0]; for one value of several paths, pass paths[..., None].",
            UserWarning,
        )


def _check_no_gaps(paths: Array, x: FilteredGaussian) -> None:
    """Refuse paths ``(n, T, d)`` that miss a value, other than by ending early."""
    missing = np.isnan(paths)
    n_values = np.sum(~missing, axis=2)
    goes_on = np.cumsum(n_values[:, ::-1], axis=1)[:, ::-1] > 0
    if (gaps := missing & goes_on[:, :, None]).any():
        k, t, i = np.argwhere(gaps)[0]
        raise ValueError(
            f"paths[{k}] misses {labels_of(x).describe(x.state_dim, t, i)}, so its node there is "
            "unknown. Fill the gap, or end the path before that time."
        )


def _noise_of_splits(x: FilteredGaussian, splits: tuple[_Split, ...], paths: Array) -> list[Array]:
    """Return the noise ``(n,)`` of each split behind some paths, from their innovations.

    A split's response is the covariance of the path with its noise. So the filter that turns a path
    into standardised innovations turns that response into their covariances with the noise. Those
    of the split's own time are the weights of the regression of the noise on the innovations. It is
    exact if they have length 1, and otherwise the values hide a part of the noise.
    """
    if not splits:
        return []
    stop = splits[-1].time + 1
    own = x.window(0, stop).in_own_filtration()
    responses = np.array([split.response[:stop] for split in splits])
    covariances = noise_behind(own.transform(1.0, -own.mean), responses)
    weights = [covariances[split.time, :, k] for k, split in enumerate(splits)]
    for split, weight in zip(splits, weights):
        if (explained := weight @ weight) < 1 - _UNEXPLAINED:
            time = split.time if x.times is None else x.times[split.time]
            raise ValueError(
                f"paths cannot be located, since at time {time} the tree branches on noise of "
                f"which the values so far reveal only {explained:.4%}. Build the tree from "
                "x.in_own_filtration(), which knows only the values."
            )
    innovations = noise_behind(own, paths[:, :stop])
    return [weight @ innovations[split.time] for split, weight in zip(splits, weights)]
