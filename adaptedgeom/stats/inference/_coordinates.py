"""The weights whose barycenter is closest to a given model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import nnls

from adaptedgeom._arrays import Array
from adaptedgeom._checks import integer
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._status import Status
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.barycenters._barycenter import barycenter
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.processes._aligned import Aligned, Point
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_against, check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._printing import Printed

#: This small weight on the target gives a finite difference of the barycenter. A smaller one would
#: drown in the tolerance of the solver.
_NUDGE = 1e-4
#: The weights have converged once no step of this size helps. Smaller ones change only rounding.
_SMALLEST_STEP = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class BarycentricCoordinates(Printed):
    """The outcome of :func:`barycentric_coordinates`."""

    #: The weights ``(K,)``, which are non-negative and add up to one.
    weights: Array
    #: The distance from the target to the barycenter with these weights.
    residual: float
    #: The barycenter with these weights.
    barycenter: BarycenterResult = field(repr=False)
    #: Whether the descent ``CONVERGED`` to a local minimum, or reached ``MAX_ITER``.
    status: Status

    def to_frame(self) -> Any:
        """A pandas table of each reference model's weight, by key."""
        return self.barycenter.coupling.to_frame()


def barycentric_coordinates(
    target: P, xs: Several[P], *, max_iter: int = 100
) -> BarycentricCoordinates:
    """The weights for which the unrestricted barycenter of ``xs`` is closest to ``target``.

    The search starts from the weights under which the tangent vectors from ``target`` to ``xs``
    cancel best. Those are exact if ``target`` is a barycenter and its shortest paths to ``xs`` are
    unique. It then descends on the true distance, so a positive residual is a local minimum, not a
    proved one.

    Parameters
    ----------
    target : FilteredGaussian or StationaryGaussian
    xs : sequence of K processes
        The reference models. If one is a barycenter of others, the weights are not unique.
    max_iter : int, default 100
        The steps of descent allowed. Running out of them gives a
        :class:`~adaptedgeom.ConvergenceWarning`.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=6) for a in (0.9, 0.2, -0.5)]
    >>> target = ag.barycenter(xs, [0.5, 0.3, 0.2]).process
    >>> ag.stats.barycentric_coordinates(target, xs).weights.round(6)
    array([0.5, 0.3, 0.2])
    """
    [originals] = check_lists(Process, xs=xs)
    check_against(Process, "xs", originals, target=target)
    family = Family([*originals, target]).cached()

    def at(weights: Array, on_target: float = 0.0) -> Aligned:
        return aligned_to_barycenter(family, np.append(weights, on_target))[0]

    at_target = Aligned.to_member(family, -1)
    weights = _linear_fit(at_target, at_target.reference, 0)
    best, status = at(weights), Status.CONVERGED
    for _ in range(integer(max_iter, "max_iter")):
        # A little weight on the target moves the barycenter along the inverse Hessian times the
        # tangent vector to the target. So a linear fit that aims there has the gradient of the true
        # squared distance. Its step is shortened until it helps.
        step = _linear_fit(best, at(weights, _NUDGE).reference, 1 / _NUDGE) - weights
        while np.abs(step).max() > _SMALLEST_STEP:
            moved = np.maximum(weights + step, 0)
            if (trial := at(moved)).squared_distances[-1] < best.squared_distances[-1]:
                best, weights = trial, moved / moved.sum()
                break
            step /= 3
        else:
            break
    else:
        status = Status.MAX_ITER
        warn(
            f"the weights were still moving after max_iter={max_iter} steps, so the residual may "
            "not be a local minimum. Raise max_iter.",
            ConvergenceWarning,
        )
    result = barycenter(originals, weights)
    residual = float(best.squared_distances[-1]) ** 0.5
    return BarycentricCoordinates(
        result.weights, residual, result, status if result.certified else result.status
    )


def _linear_fit(base: Aligned, aim: Point, stretch: float) -> Array:
    """Return the weights that minimise ``|sum_k w_k log(x_k) - stretch * log(aim)|``.

    ``log`` is the Riemannian logarithm at the reference of ``base``.
    """
    count = len(base.family) - 1  # the last member is the target
    logs = np.zeros((count + 2, 0))
    for part in base.logarithms(aim.aligned_to(base.reference)):
        logs = shorten(np.hstack([logs, part]))  # unlike the Gram matrix, this keeps the digits
    offsets = (logs[:count] - stretch * logs[-1]).T
    # The point of a simplex nearest to zero is a rescaled non-negative least squares solution.
    system = np.vstack([offsets / (np.abs(offsets).max() or 1.0), np.ones(count)])
    try:
        weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * count)[0]
    except RuntimeError as error:
        raise RuntimeError(
            "the least squares fit of the weights did not converge; leave out the models of xs "
            "that are nearly copies or averages of others."
        ) from error
    return weights / weights.sum()
