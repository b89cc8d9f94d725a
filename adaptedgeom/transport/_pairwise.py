"""Matrices of distances, block by block."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import flag
from adaptedgeom._limits import check_memory
from adaptedgeom._parallel import run_tasks
from adaptedgeom.inputs.labels._keys import KeyedList, key_index
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.transport._distance_block import squared_distances

#: A task compares this many processes with as many, which is enough for fast matrix products.
_BLOCK = 256


class _Block(NamedTuple):
    rows: slice
    columns: slice
    xs: list[Any]
    ys: list[Any] | None  # None on the diagonal of a symmetric matrix


def pairwise_distances(
    xs: Several[P],
    ys: Several[P] | None = None,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    as_frame: bool = False,
) -> Any:
    """The :func:`distance` between each process of ``xs`` and each of ``ys``.

    Most pairs come from matrix products. Pairs so close that those lose digits are recomputed
    as :func:`distance` does it. Little memory is needed beyond the inputs and the result.

    Parameters
    ----------
    xs, ys : sequences or dicts of processes
        Without ``ys``, the result is symmetric with a zero diagonal.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all. The result does not depend on it.
    progress : bool, default False
        Show a progress bar.
    as_frame : bool, default False
        Return a pandas frame, labelled by the keys of ``xs`` and ``ys``.

    Returns
    -------
    array of shape (len(xs), len(ys))

    Examples
    --------
    >>> ag.pairwise_distances([ag.models.ar(a, 1.0, n_times=2) for a in (0.0, 0.5, 0.75)])
    array([[0.  , 0.5 , 0.75],
           [0.5 , 0.  , 0.25],
           [0.75, 0.25, 0.  ]])
    """
    lists = check_lists(Process, xs=xs) if ys is None else check_lists(Process, xs=xs, ys=ys)
    left, right, symmetric = list(lists[0]), list(lists[-1]), ys is None
    shape = (len(left), len(right))
    check_memory("the matrix of distances", shape, "Compare fewer processes at a time")
    family = Family(left if symmetric else left + right)
    size = family.group_size(_BLOCK)
    n_rows, n_columns = -(-len(left) // size), -(-len(right) // size)

    def blocks() -> Iterator[_Block]:
        for i, j in itertools.product(range(n_rows), range(n_columns)):
            if j >= i or not symmetric:
                rows, columns = slice(i * size, (i + 1) * size), slice(j * size, (j + 1) * size)
                diagonal = symmetric and i == j
                yield _Block(rows, columns, left[rows], None if diagonal else right[columns])

    result = np.empty(shape)
    total = n_rows * (n_rows + 1) // 2 if symmetric else n_rows * n_columns
    with run_tasks(
        _solve_block,
        blocks(),
        n_jobs=n_jobs,
        progress=progress,
        total=total,
        unit="block",
        prefer="threads",
        seconds=family.n_times * result.size * _seconds_a_pair(family.noise_dim) / (1 + symmetric),
    ) as results:
        for rows, columns, distances in results:
            result[rows, columns] = distances
            if symmetric:
                result[columns, rows] = distances.T
    return labelled(result, lists[0], lists[-1]) if flag(as_frame, "as_frame") else result


def labelled(distances: Array, xs: KeyedList[Any], ys: KeyedList[Any]) -> Any:
    """The distances as a pandas frame, with the keys of ``xs`` down and those of ``ys`` across."""
    import pandas

    return pandas.DataFrame(distances, key_index(xs.labels, len(xs)), key_index(ys.labels, len(ys)))


def _seconds_a_pair(noise_dim: int) -> float:
    """Estimate NumPy's time for one nuclear norm, or zero where no compiled kernel is faster."""
    return 0.0 if noise_dim < 3 else 1e-7 if noise_dim == 3 else 6e-7 * noise_dim


def _solve_block(block: _Block) -> tuple[slice, slice, Array]:
    return block.rows, block.columns, np.sqrt(squared_distances(block.xs, block.ys))
