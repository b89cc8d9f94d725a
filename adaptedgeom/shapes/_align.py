"""The adapted distance up to a change of the variables' axes."""

import dataclasses
import functools
from typing import Any

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import flag
from adaptedgeom._limits import check_memory
from adaptedgeom._parallel import run_tasks
from adaptedgeom._status import Status
from adaptedgeom.inputs.labels._keys import item_names
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.shapes._overlap import Overlap, shapes_of
from adaptedgeom.shapes._search import (
    N_INIT,
    Search,
    first_variable,
    proved,
    read_alike,
    warn_unsettled,
)
from adaptedgeom.transport._distance import distance
from adaptedgeom.transport._pairwise import labelled

#: A pair of small processes takes about this long. The choice of kernels rests on it.
SECONDS_A_PAIR = 0.03


@dataclasses.dataclass(frozen=True)
class Alignment:
    """The outcome of :func:`align`: the best matrix found, and the distance under it.

    Attributes
    ----------
    matrix : array of shape (max(dx, dy), dy)
        It has orthonormal columns. ``other.transform(matrix)`` turns any process from the sensors
        of ``y``, and ``paths @ matrix.T`` any recording.
    process : FilteredGaussian or StationaryGaussian
        ``y.transform(matrix)``, with the names of ``x`` if it has as many variables.
    distance : float
        From ``x``, padded with zero variables if it has fewer, to ``process``.
    lower_bound : float
        No matrix of the group gives a smaller distance. It is often far from tight.
    status : Status
        ``CERTIFIED`` if the bound is met or all matrices were tried. ``CONVERGED`` is the best
        local minimum found: nothing proves that there is no better one. ``MAX_ITER`` comes with a
        :class:`~adaptedgeom.ConvergenceWarning`.
    """

    matrix: Array = dataclasses.field(repr=False)
    process: Any = dataclasses.field(repr=False)
    distance: float
    lower_bound: float
    status: Status


def align(
    x: Any, y: Any, group: str = "orthogonal", *, n_init: int = N_INIT, rng: Seed = None
) -> Alignment:
    """Turn the variables of ``y`` to bring it nearest to ``x``, by one matrix for all times.

    This is the shape distance of Nejatbakhsh, Geadah, Williams and Lipshutz. The process with
    fewer variables is padded with zeros, and names are not matched. Means are turned too, so take
    out the ones that should not count.

    Parameters
    ----------
    x, y : FilteredGaussian on one horizon, or StationaryGaussian
    group : {"orthogonal", "permutation"}, default "orthogonal"
        Rotations with reflections, or only reorderings.
    n_init : int, default 96
        The number of random starts. They begin on a cheap surrogate, and only the best go on.
    rng : int or Generator, optional
        For the starts. Without it they are the same at every call.

    Examples
    --------
    >>> x = ag.stationary.var([[0.8, 0.3], [0.0, -0.4]], np.eye(2))
    >>> found = ag.shapes.align(x, x.transform([[0, 1], [1, 0]]), "permutation")
    >>> found.matrix, round(found.distance, 9), found.status.name
    (array([[0., 1.],
           [1., 0.]]), 0.0, 'CERTIFIED')
    """
    for name, process in ("x", x), ("y", y):
        check_processes(Process, **{name: process})
    check_processes(Process, x=first_variable(x), y=first_variable(y))
    result = _align(x, y, Search.checked(group, n_init, rng))
    if result.status is Status.MAX_ITER:
        warn_unsettled("the search for the best matrix")
    return result


def pairwise_distances(
    xs: Any,
    ys: Any = None,
    *,
    group: str = "orthogonal",
    n_init: int = N_INIT,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
    as_frame: bool = False,
) -> Any:
    """The distance of :func:`align` between each process of ``xs`` and each of ``ys``.

    Each entry is the result of a local search, so it is an upper bound, and the triangle inequality
    holds only as far as the searches succeed.

    Parameters
    ----------
    xs, ys, n_jobs, progress, as_frame
        As for :func:`adaptedgeom.pairwise_distances`.
    group, n_init, rng
        As for :func:`align`.
    """
    search = Search.checked(group, n_init, rng)
    lists = read_alike(xs=xs) if ys is None else read_alike(xs=xs, ys=ys)
    rows, columns = lists[0], lists[-1]
    check_memory("the matrix of distances", (len(rows), len(columns)), "Compare fewer processes")
    result = np.zeros((len(rows), len(columns)))
    pairs = [(i, j) for i, j in np.ndindex(result.shape) if ys is not None or i < j]
    with run_tasks(
        functools.partial(_distance, search),
        ((i, j, rows[i], columns[j]) for i, j in pairs),
        n_jobs=n_jobs,
        progress=progress,
        total=len(pairs),
        unit="pair",
        seconds=SECONDS_A_PAIR * len(pairs),
    ) as found:
        unsettled = []
        for i, j, value, status in found:
            result[i, j] = value
            if status is Status.MAX_ITER:
                unsettled.append((i, j))
    if unsettled:
        i, j = unsettled[0]
        x = item_names("xs", rows.labels, len(rows))[i]
        y = item_names("xs" if ys is None else "ys", columns.labels, len(columns))[j]
        warn_unsettled(
            f"the search for {len(unsettled)} of the {len(pairs)} pairs, such as {x} and {y},"
        )
    result = result + result.T if ys is None else result
    return labelled(result, rows, columns) if flag(as_frame, "as_frame") else result


def turned(y: Any, matrix: Array, names: Any) -> Any:
    """Return ``y.transform(matrix)``, with these names if there are as many as variables."""
    fitting = names is not None and len(names) == len(matrix)
    return y.transform(matrix).with_labels(names=names if fitting else None)


def _distance(search: Search, task: tuple[int, int, Any, Any]) -> tuple[int, int, float, Status]:
    i, j, x, y = task
    found = _align(x, y, search)
    return i, j, found.distance, found.status


def _align(x: Any, y: Any, search: Search) -> Alignment:
    overlap = Overlap(*shapes_of([x, y]))
    with _acceleration.regardless_of_history(), _acceleration.job(SECONDS_A_PAIR):
        found = search.global_search(overlap)
    status, bound = proved(found, overlap)
    process = turned(y, found.matrix, x.names)
    apart = distance(turned(x, np.eye(len(found.matrix), x.state_dim), x.names), process)
    return Alignment(frozen(found.matrix), process, apart, min(bound, apart), status)
