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

#: The sweeps have converged when one gains this fraction of the energy, which is near rounding.
_SWEEP_TOLERANCE = 1e-11
#: They converge linearly, and mostly within a tenth of this many.
_MOST_SWEEPS = 500
#: The center moves on anyway, so in a sweep each input takes only this many steps towards it.
_STEPS_A_SWEEP = 4
#: A global search must raise an input's overlap by this much to have found another maximum.
_LEAST_GAIN = 1e-7
#: Each round of global searches that gains is followed by more sweeps, up to this many times.
_MOST_SEARCHES = 10


@dataclasses.dataclass(frozen=True)
class ShapeBarycenter:
    """The outcome of :func:`barycenter`: the average, and the matrix that turns each input.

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
        The barycenter of the turned inputs. Its certificate holds for these matrices.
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
    weights = normalized_weights(weights, len(processes), processes.labels)
    # The axes are those of the first input that has weight and the most variables.
    first = max(range(len(weights)), key=lambda k: (weights[k] > 0, processes[k].state_dim))
    size = max(x.state_dim for x in processes)
    with _acceleration.regardless_of_history(), _acceleration.job(SECONDS_A_PAIR * len(weights)):
        matrices, status = _procrustes(shapes_of(processes), weights, first, size, search)
    if status is Status.MAX_ITER:
        warn_unsettled("the search for the best matrices")
    if len(matrices[first]) == processes[first].state_dim:
        matrices = [matrices[first].T @ matrix for matrix in matrices]
    names = processes[first].names
    turned_inputs = [turned(*pair, names) for pair in zip(processes, matrices)]
    result = _barycenter.barycenter(KeyedList(turned_inputs, processes.labels), weights)
    return ShapeBarycenter(
        result.process, list(map(frozen, matrices)), result.value, status, result
    )


def _procrustes(
    shapes: list[Shape], weights: Array, first: int, size: int, search: Search
) -> tuple[list[Array], Status]:
    """Align all inputs to the center and average them, in turn, starting from input ``first``.

    The sweeps only follow each input's local maximum. As the center moves, another maximum may
    overtake it, so after they converge each input is searched globally again.
    """
    width = max(shape.columns[0].shape[2] for shape in shapes)
    start = shapes[first]
    center = Shape(
        pad_to(start.mean, size), [pad_to(pad_to(c, size, 1), width, 2) for c in start.columns]
    )
    tolerance = _SWEEP_TOLERANCE * weights @ [shape.energy for shape in shapes]
    matrices = [search.global_search(Overlap(center, shape)).matrix for shape in shapes]
    for _ in range(_MOST_SEARCHES):
        for _ in range(_MOST_SWEEPS):
            before = center.energy
            center, matrices = _sweep(center, shapes, weights, matrices, search)
            if abs(center.energy - before) <= tolerance:
                break
        else:
            return matrices, Status.MAX_ITER
        matrices, has_gained = _search_again(center, shapes, matrices, search)
        if not has_gained:
            return matrices, Status.CONVERGED
    return matrices, Status.MAX_ITER


def _search_again(
    center: Shape, shapes: list[Shape], matrices: list[Array], search: Search
) -> tuple[list[Array], bool]:
    """Return each input's best matrix for this center, and whether any is at another maximum."""
    best, has_gained = [], False
    for shape, matrix in zip(shapes, matrices):
        overlap = Overlap(center, shape)
        old, new = search.local_search(overlap, matrix), search.global_search(overlap)
        is_better = new.overlap > old.overlap + _LEAST_GAIN
        best.append((new if is_better else old).matrix)
        has_gained |= is_better
    return best, has_gained


def _sweep(
    center: Shape, shapes: list[Shape], weights: Array, matrices: list[Array], search: Search
) -> tuple[Shape, list[Array]]:
    """Turn each input towards the center, and return their average and their matrices.

    The value is the inputs' energy less the average's, and the latter can only grow.
    """
    mean = np.zeros_like(center.mean)
    columns = [np.zeros_like(part) for part in center.columns]
    stops = np.cumsum([len(part) for part in columns])[:-1]
    found = []
    for shape, weight, start in zip(shapes, weights, matrices):
        overlap = Overlap(center, shape)
        matrix = search.local_search(overlap, start, _STEPS_A_SWEEP).matrix
        found.append(matrix)
        mean += weight * shape.mean @ matrix.T
        [rotations] = overlap.rotations(matrix[None])
        for total, part, turns in zip(columns, shape.columns, np.split(rotations, stops)):
            aligned = (turns[:, None] @ part).reshape(*part.shape[:2], -1)
            total += weight * (matrix @ aligned).reshape(total.shape)
    return Shape(mean, columns), found
