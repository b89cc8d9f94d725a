"""The average of processes whose variables have unrelated axes: generalised Procrustes analysis."""

import dataclasses
from typing import Any

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array, Seed, frozen, pad_to
from adaptedgeom._status import Status
from adaptedgeom.barycenters import _barycenter
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.inputs.labels._weights import normalized_weights
from adaptedgeom.shapes._align import SECONDS_A_PAIR, turned
from adaptedgeom.shapes._overlap import Overlap, Shape, shapes_of
from adaptedgeom.shapes._search import N_INIT, Search, read_alike, warn_unsettled
from adaptedgeom.transport._pairwise import pairwise_distances

#: The sweeps end when one gains this share of the energy, or after this many.
_SETTLED, _MOST_SWEEPS = 1e-11, 500
#: The center moves on anyway, so each input takes only this many steps towards it.
_STEPS_A_SWEEP = 4
#: A fresh search of every input must gain this share to be worth more sweeps, and there are at most
#: this many of them.
_WORTH_IT, _MOST_SEARCHES = 1e-7, 10


@dataclasses.dataclass(frozen=True)
class ShapeBarycenter:
    """What :func:`barycenter` returns.

    Attributes
    ----------
    process : FilteredGaussian or StationaryGaussian
        It has as many variables as the largest input, and about the axes of the first such input.
    matrices : list of arrays
        ``xs[k].transform(matrices[k])`` is input ``k`` in those axes.
    value : float
        The weighted mean of the squared distances from the turned inputs.
    status : Status
        ``CONVERGED``, or ``MAX_ITER`` with a :class:`~adaptedgeom.ConvergenceWarning`. Nothing
        proves that the matrices are the best.
    barycenter : BarycenterResult
        Of the turned inputs. Its certificate holds for these matrices.
    """

    process: Any
    matrices: list[Array] = dataclasses.field(repr=False)
    value: float
    status: Status
    barycenter: BarycenterResult = dataclasses.field(repr=False)

    def to_frame(self) -> Any:
        """A pandas table of each input's weight, its distance once turned, and its matrix."""
        coupling = self.barycenter.coupling
        distances = pairwise_distances(coupling.processes, [self.process])[:, 0]
        return coupling.to_frame().assign(distance=distances, matrix=self.matrices)


def barycenter(
    xs: Any,
    weights: Any = None,
    *,
    group: str = "orthogonal",
    n_init: int = N_INIT,
    rng: Seed = None,
) -> ShapeBarycenter:
    """The process of least mean squared distance to the inputs, each under its own best matrix.

    Parameters
    ----------
    xs, weights
        As for :func:`adaptedgeom.barycenter`, but with any numbers of variables.
    group, n_init, rng
        As for :func:`align`.

    Examples
    --------
    >>> x = ag.stationary.var([[0.8, 0.3], [0.0, -0.4]], np.eye(2))
    >>> mean = ag.shapes.barycenter([x, x.transform([[0.6, 0.8], [-0.8, 0.6]])])
    >>> ag.distance(mean.process, x) < 1e-6
    True
    """
    search, [processes] = Search.checked(group, n_init, rng), read_alike(xs=xs)
    shares = normalized_weights(weights, len(processes), processes.labels)
    first = max(range(len(shares)), key=lambda k: (shares[k] > 0, processes[k].state_dim))
    size = max(x.state_dim for x in processes)
    with _acceleration.regardless_of_history(), _acceleration.job(SECONDS_A_PAIR * len(shares)):
        matrices, status = _procrustes(shapes_of(processes), shares, first, size, search)
    if status is Status.MAX_ITER:
        warn_unsettled("the search for the best matrices")
    if len(matrices[first]) == processes[first].state_dim:
        matrices = [matrices[first].T @ matrix for matrix in matrices]
    names = processes[first].names
    turned_inputs = [turned(*pair, names) for pair in zip(processes, matrices)]
    result = _barycenter.barycenter(KeyedList(turned_inputs, processes.labels), shares)
    return ShapeBarycenter(
        result.process, list(map(frozen, matrices)), result.value, status, result
    )


def _procrustes(
    shapes: list[Shape], shares: Array, first: int, size: int, search: Search
) -> tuple[list[Array], Status]:
    """Align all to the center and average them, in turn. At rest, search anew for each input."""
    width = max(shape.columns[0].shape[2] for shape in shapes)
    start = shapes[first]
    center = Shape(
        pad_to(start.mean, size), [pad_to(pad_to(c, size, 1), width, 2) for c in start.columns]
    )
    energy = shares @ [shape.energy for shape in shapes]
    matrices = [search.anywhere(Overlap(center, shape)).matrix for shape in shapes]
    for _ in range(_MOST_SEARCHES):
        for _ in range(_MOST_SWEEPS):
            before, (center, matrices) = (
                center.energy,
                _sweep(center, shapes, shares, matrices, search),
            )
            if abs(center.energy - before) <= _SETTLED * energy:
                break
        else:
            return matrices, Status.MAX_ITER
        gains = []
        for k, shape in enumerate(shapes):
            overlap = Overlap(center, shape)
            old, new = search.near(overlap, matrices[k]), search.anywhere(overlap)
            gains.append(new.overlap - old.overlap)
            matrices[k] = (new if gains[-1] > _WORTH_IT else old).matrix
        if max(gains) <= _WORTH_IT:
            return matrices, Status.CONVERGED
    return matrices, Status.MAX_ITER


def _sweep(
    center: Shape, shapes: list[Shape], shares: Array, matrices: list[Array], search: Search
) -> tuple[Shape, list[Array]]:
    """The average of the inputs, each turned towards the center. Its energy can only grow."""
    mean, columns, found = 0 * center.mean, [0 * part for part in center.columns], []
    for shape, share, start in zip(shapes, shares, matrices):
        overlap = Overlap(center, shape)
        found.append(matrix := search.near(overlap, start, _STEPS_A_SWEEP).matrix)
        [rotations] = overlap.rotations(matrix[None])
        mean += share * shape.mean @ matrix.T
        stops = np.cumsum([len(part) for part in columns])[:-1]
        for total, part, turns in zip(columns, shape.columns, np.split(rotations, stops)):
            aligned = (turns[:, None] @ part).reshape(*part.shape[:2], -1)
            total += share * (matrix @ aligned).reshape(total.shape)
    return Shape(mean, columns), found
