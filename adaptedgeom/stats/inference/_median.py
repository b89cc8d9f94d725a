"""The process of least mean distance, which a broken fit cannot drag far."""

from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array, frozen
from adaptedgeom._checks import integer
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._status import Status
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.inputs.labels._keys import key_index, keyed_frame
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._printing import printed, rounded
from adaptedgeom.stats.inference._weiszfeld import Weiszfeld


@dataclass(frozen=True, eq=False, repr=False)
class Median(Generic[P]):
    """The outcome of :func:`median`."""

    #: The median; one of the inputs if it lies there.
    process: P
    #: The weighted mean of ``distances``.
    value: float
    #: The distance from each input to the median, ``(K,)``. Outliers stand out here.
    distances: Array
    #: Whether the search ``CONVERGED`` to a local minimum, or reached ``MAX_ITER``.
    status: Status
    #: The normalised weights, ``(K,)``.
    weights: Array
    _keys: Any = field(repr=False)

    def to_frame(self) -> Any:
        """A pandas table of each input's distance and weight."""
        return keyed_frame(self._keys, distance=self.distances, weight=self.weights)

    def plot(self, *, ax: Any = None, **style: Any) -> Any:
        """Plot the distances, from the nearest input to the furthest. Keys name the furthest."""
        from adaptedgeom.plotting._samples import plot_sorted

        return plot_sorted(self.distances, key_index(self._keys, len(self.weights)), ax, style)

    def __repr__(self) -> str:
        furthest = int(self.distances.argmax())
        key = furthest if self._keys is None else self._keys[furthest]
        note = f"furthest is {key} at {rounded(float(self.distances[furthest]))}"
        return printed(self, note, value=self.value, status=self.status)


def median(xs: Several[P], weights: Weights = None, *, max_iter: int = 1000) -> Median[P]:
    r"""A process that minimises :math:`\sum_k λ_k AW_2(x_k, y)`, without the square.

    However far off a minority of the inputs is, the median stays near the others. Weiszfeld's
    iteration finds a local minimum, which is not proved global. Unless it lies at an input, it is
    the barycenter under each weight divided by its distance.

    Parameters
    ----------
    xs : sequence, dict or series of K processes
    weights : array of shape (K,), optional
    max_iter : int, default 1000
        Running out of iterations gives a :class:`~adaptedgeom.ConvergenceWarning`.

    Examples
    --------
    >>> fits = {sigma: ag.stationary.ar([], sigma) for sigma in (1.0, 1.2, 500.0)}
    >>> ag.stats.median(fits).distances
    array([2.000e-01, 0.000e+00, 4.988e+02])
    """
    family = Family.checked(xs, weights, Process).cached()
    max_iter = integer(max_iter, "max_iter")
    with _acceleration.regardless_of_history(), _acceleration.job(rough_seconds(family)):
        aligned, coefficients, converged = Weiszfeld(family).run(max_iter)
    if not converged:
        warn(
            f"the median was still moving after max_iter={max_iter} steps, so it may not be a "
            "local minimum. Raise max_iter.",
            ConvergenceWarning,
        )
    if np.count_nonzero(coefficients) == 1:
        position = int(coefficients.argmax())
        process = family.processes[position]
        distances = np.sqrt(aligned.squared_distances)
        distances[position] = 0
    else:
        process = aligned.process(coefficients)
        distances = np.sqrt(Aligned(family, aligned.combination(coefficients)).squared_distances)
    value = float(family.weights @ distances)
    status = Status.CONVERGED if converged else Status.MAX_ITER
    return Median(process, value, frozen(distances), status, frozen(family.weights), family.keys)
