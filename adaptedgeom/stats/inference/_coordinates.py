"""The weights whose barycenter is closest to a given model."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._checks import integer
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom.barycenters._barycenter import barycenter, plain_barycenter
from adaptedgeom.barycenters._result import BarycenterResult, Status
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_against, check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.transport._distance import distance

_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class BarycentricCoordinates:
    """The outcome of :func:`barycentric_coordinates`."""

    #: Non-negative, with sum one, ``(K,)``.
    weights: Array
    #: The distance from the target to the barycenter with these weights.
    residual: float
    #: That barycenter.
    barycenter: BarycenterResult = field(repr=False)
    #: Whether the descent ``CONVERGED`` to a local minimum, or reached ``MAX_ITER``.
    status: Status


def barycentric_coordinates(
    target: P, xs: Several[P], *, max_iter: int = 100
) -> BarycentricCoordinates:
    """The weights for which the unrestricted barycenter of ``xs`` is closest to ``target``.

    The search starts from the weights that make the logarithms at ``target`` cancel best. Those
    are exact if ``target`` is a barycenter and its shortest paths to ``xs`` are unique. It then
    descends on the true distance, so a positive residual is a local minimum, not a proved one.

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
    check_against(originals, Process, target=target)
    *models, target = Family([*originals, target]).for_repeated_use()
    best = plain_barycenter(models, _linear_fit(models, target, target, 0))
    residual = distance(best.process, target)
    status = Status.CONVERGED
    for _ in range(integer(max_iter, "max_iter")):
        # A little weight on the target moves the barycenter along the inverse Hessian times the
        # logarithm. Aiming there gives the linear fit the gradient of the true squared distance.
        nudged = plain_barycenter([*models, target], np.append(best.weights, _NUDGE)).process
        step = _linear_fit(models, best.process, nudged, 1 / _NUDGE) - best.weights
        while np.abs(step).max() > 1e-7:
            trial = plain_barycenter(models, np.maximum(best.weights + step, 0))
            if (closer := distance(trial.process, target)) < residual:
                best, residual = trial, closer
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
    result = barycenter(originals, best.weights)
    return BarycentricCoordinates(
        best.weights, residual, result, status if result.certified else result.status
    )


def _linear_fit(
    xs: list[FilteredGaussian], base: FilteredGaussian, aim: FilteredGaussian, stretch: float
) -> Array:
    """The weights that minimise ``|sum_k w_k log(x_k) - stretch * log(aim)|`` at ``base``."""
    family = Family([base, *xs, aim])
    logs = (family.means[1:] - family.means[0]).reshape(len(xs) + 1, -1)
    for _, chunk in family.columns():
        own, others = transpose(chunk[:, :1]), transpose(chunk[:, 1:])
        part = (others @ align(others, own)[0] - own).swapaxes(0, 1)
        logs = shorten(np.hstack([logs, part.reshape(len(logs), -1)]))
    offsets = (logs[:-1] - stretch * logs[-1]).T
    # The point of a simplex nearest to zero is a rescaled non-negative least squares solution.
    system = np.vstack([offsets / (np.abs(offsets).max() or 1.0), np.ones(len(xs))])
    weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(xs))[0]
    return weights / weights.sum()
