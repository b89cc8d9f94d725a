"""One search for either group of matrices."""

from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, Seed
from adaptedgeom._checks import generator, integer, option
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._limits import count
from adaptedgeom._status import Status
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_lists, read_processes
from adaptedgeom.shapes import _permutations, _rotations
from adaptedgeom.shapes._overlap import Overlap

#: With this many starts, 20 plain ascents from random matrices rarely do better.
N_INIT = 96
#: A result is proved if it misses the bound by at most this fraction of the energy, as for
#: barycenters.
_TOLERANCE = 1e-9


class Found(NamedTuple):
    """The end of a search."""

    #: It has shape ``(max(dx, dy), dy)`` and orthonormal columns.
    matrix: Array
    overlap: float
    status: Status


class Search(NamedTuple):
    """A user's settings."""

    group: str
    n_init: int
    seed: int

    @classmethod
    def checked(cls, group: Any, n_init: Any, rng: Seed) -> "Search":
        seed = 0 if rng is None else int(generator(rng).integers(2**63))
        group = option(group, "group", ("orthogonal", "permutation"))
        # The starts are compared with each other, so their number counts twice.
        return cls(group, count(n_init, "n_init", integer(n_init, "n_init")), seed)

    def global_search(self, overlap: Overlap) -> Found:
        """Search from many starts."""
        rng = np.random.default_rng(self.seed)
        if self.group == "orthogonal" and overlap.shape == (1, 1):
            values = overlap(signs := np.array([[[1.0]], [[-1.0]]]))[0]
            return Found(signs[values.argmax()], float(values.max()), Status.CERTIFIED)
        if self.group == "orthogonal":
            return self.local_search(overlap, _rotations.candidates(overlap, self.n_init, rng)[0])
        order, proved = _permutations.best_matching(overlap, self.n_init, rng)
        return _matching(overlap, order, Status.CERTIFIED if proved else Status.CONVERGED)

    def local_search(
        self, overlap: Overlap, matrix: Array, n_steps: int = _rotations.MOST_STEPS
    ) -> Found:
        """Search from one matrix."""
        matrix = matrix[: overlap.shape[0]]
        if self.group == "orthogonal":
            matrix, value, converged = _rotations.polish(overlap, matrix, n_steps)
            status = Status.CONVERGED if converged else Status.MAX_ITER
            return Found(_rotations.complete_to_orthonormal(matrix), value, status)
        order = _permutations.improve(overlap, overlap.shape, _permutations.assignment(matrix))
        return _matching(overlap, order, Status.CONVERGED)


def _matching(overlap: Overlap, order: Array, status: Status) -> Found:
    matrix = _permutations.as_matrices(order, (len(order), overlap.shape[1]))
    return Found(matrix, float(overlap(matrix[None, : overlap.shape[0]])[0][0]), status)


def proved(found: Found, overlap: Overlap) -> tuple[Status, float]:
    """Return the status in view of the upper bound, and a lower bound on the distance."""
    bound = found.overlap if found.status is Status.CERTIFIED else overlap.upper_bound()
    status = Status.CERTIFIED if bound - found.overlap <= _TOLERANCE else found.status
    return status, float(np.sqrt(2 * overlap.scale * max(1 - bound, 0)))


def read_alike(**lists: Any) -> list[KeyedList[Any]]:
    """Read collections of processes, which must be comparable in all but their variables."""
    results = {name: read_processes(xs, name) for name, xs in lists.items()}
    firsts = {name: KeyedList(map(first_variable, xs), xs.labels) for name, xs in results.items()}
    check_lists(Process, **firsts)
    return list(results.values())


def first_variable(x: Any) -> Any:
    """A stand-in for checks, which has the kind and the times of ``x`` but one unnamed variable."""
    return x.transform(np.eye(1, x.state_dim)).with_labels(names=None)


def warn_unsettled(search: str) -> None:
    """Report a search that ended with the status ``MAX_ITER``."""
    warn(
        f"{search} was still moving when its steps ran out. The result is attained, but may not be "
        "a local minimum. Try another rng, or a larger n_init.",
        ConvergenceWarning,
    )
