"""The process of least mean distance, which a broken fit cannot drag far."""

from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array, frozen
from adaptedgeom._checks import integer
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._status import Status
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.inputs.labels._keys import key_index, keyed_frame
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._quasi_newton import QuasiNewton

#: The search rests once a step is below this share of the typical distance.
_AT_REST = 1e-8
#: Inputs within this share of their size are at one point, and steps below it are rounding.
_SAME = 1e-13
#: An input that pulls with this share of all the pull is near, and is tried as the median itself.
_NEAR = 0.3
#: A barycenter of the final shares must lower the value by this share to restart the search.
_IMPROVEMENT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Median(Generic[P]):
    """The outcome of :func:`median`."""

    #: The median; one of the inputs if it lies there.
    process: P
    #: The weighted mean of ``distances``.
    value: float
    #: From each input to the median, ``(K,)``. Outliers stand out here.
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
        """The distances, from the nearest input to the furthest. Keys name the furthest."""
        from adaptedgeom.plotting._samples import plot_sorted

        return plot_sorted(self.distances, key_index(self._keys, len(self.weights)), ax, style)

    def __repr__(self) -> str:
        furthest = int(self.distances.argmax())
        key = furthest if self._keys is None else self._keys[furthest]
        return (
            f"Median(status={self.status.name}, value={self.value:.6g}, furthest is {key} at "
            f"{self.distances[furthest]:.6g})"
        )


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
    family, max_iter = Family.checked(xs, weights, Process).cached(), integer(max_iter, "max_iter")
    with _acceleration.regardless_of_history(), _acceleration.job(rough_seconds(family)):
        search = _Search(family)
        aligned, shares, converged = search.run(max_iter)
    if not converged:
        warn(
            f"the median was still moving after max_iter={max_iter} steps, so it may not be a "
            "local minimum. Raise max_iter.",
            ConvergenceWarning,
        )
    at_input = np.count_nonzero(shares) == 1
    process = family.processes[int(shares.argmax())] if at_input else aligned.process(shares)
    final = aligned if at_input else Aligned(family, aligned.combination(shares))
    distances, status = (
        np.sqrt(final.squared_distances),
        Status.CONVERGED if converged else Status.MAX_ITER,
    )
    distances[shares == 1] = 0
    value = float(family.weights @ distances)
    return Median(process, value, frozen(distances), status, frozen(family.weights), family.keys)


class _Search:
    """Weiszfeld's iteration with Vardi and Zhang's step at an input, accelerated by L-BFGS."""

    def __init__(self, family: Family[Any]) -> None:
        self._family, self._tried = family, set[int]()
        sizes = np.sqrt(family.energies + np.sum(family.means**2, axis=(1, 2)))
        # A broken fit is mostly far too large or too small, so start from one of middling size.
        order = np.argsort(sizes, kind="stable")
        self._start = int(order[np.searchsorted(family.weights[order].cumsum(), 0.5)])
        self._floor = _SAME * sizes[self._start]

    def run(self, max_iter: int) -> tuple[Aligned[Any], Array, bool]:
        """The median as shares of an aligned family, and whether it has come to rest."""
        aligned, accelerator, scale = (
            Aligned.to_member(self._family, self._start),
            QuasiNewton(),
            0.0,
        )
        unit = 0.0
        for _ in range(max_iter):
            shares, value = self._step(aligned), self._value(aligned)
            if (
                np.count_nonzero(shares) == 1
                and aligned.squared_distances[shares.argmax()] <= self._floor**2
            ):
                return aligned, shares, True
            point, image = (
                aligned.flat(aligned.reference),
                aligned.flat(aligned.combination(shares)),
            )
            typical = shares @ np.sqrt(aligned.squared_distances)
            at_rest = np.linalg.norm(image - point) <= max(_AT_REST * typical, self._floor)
            if better := self._jump(aligned, shares, at_rest):
                aligned, accelerator, scale = better, QuasiNewton(), 0.0
            elif at_rest:
                return aligned, shares, True
            else:
                scale, unit = scale or typical, unit or value
                cost = np.array([value / unit])
                [moved] = accelerator.propose(
                    point[None] / scale, (image - point)[None] / scale, cost
                )
                aligned = Aligned(self._family, aligned.unflat(scale * moved))
        return aligned, self._step(aligned), False

    def _value(self, aligned: Aligned[Any]) -> float:
        return float(self._family.weights @ np.sqrt(aligned.squared_distances))

    def _step(self, aligned: Aligned[Any]) -> Array:
        """The shares of the next point. At inputs that outweigh the others' pull, it stays."""
        weights, distances = self._family.weights, np.sqrt(aligned.squared_distances)
        here = (distances <= self._floor) & (weights > 0)
        pulls = weights / np.where(distances <= self._floor, np.inf, distances)
        if not here.any():
            return pulls / pulls.sum()
        stay = np.eye(1, len(weights), int(here.argmax()))[0]
        resultant = aligned.combination(pulls - pulls.sum() * stay)
        pull, hold = np.linalg.norm(aligned.flat(resultant)), weights[here].sum()
        if pull <= hold * (1 + _IMPROVEMENT):
            return stay
        return hold / pull * stay + (1 - hold / pull) * pulls / pulls.sum()

    def _jump(self, aligned: Aligned[Any], shares: Array, at_rest: bool) -> Aligned[Any] | None:
        """To an input that is nearly reached or, at rest, to a barycenter with more noises."""
        distances, value = np.sqrt(aligned.squared_distances), self._value(aligned)
        nearest = int(np.where(shares > 0, distances, np.inf).argmin())
        twins = distances <= distances[nearest] + self._floor
        if nearest not in self._tried and shares[twins].sum() >= _NEAR:
            self._tried.add(nearest)
            there = Aligned.to_member(self._family, nearest)
            if (
                np.count_nonzero(self._step(there)) == 1
                and self._value(there) <= value + self._floor
            ):
                return there
        if at_rest:
            wider, _ = aligned_to_barycenter(self._family, shares, near=aligned)
            if self._value(wider) < value - _IMPROVEMENT * (shares @ distances):
                return wider
        return None
