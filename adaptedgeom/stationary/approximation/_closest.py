"""The familiar model that is nearest to a process."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from adaptedgeom._arrays import Array, frozen
from adaptedgeom._checks import integer
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._status import Status
from adaptedgeom.linalg._triangular import triangularize
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._comparable import check_discrete
from adaptedgeom.processes._factor import labels_of
from adaptedgeom.processes._family import align_processes
from adaptedgeom.processes._stationary import StationaryGaussian, from_system
from adaptedgeom.stationary.approximation._arma_cost import Target
from adaptedgeom.stationary.approximation._arma_search import Arma, Coordinates, Var
from adaptedgeom.stationary.approximation._reduction import truncated
from adaptedgeom.systems._companion import companion

#: The search sees the process reduced to this many states, which keeps its steps cheap.
_MOST_STATES = 64
#: For a large model it keeps this many times the model's states, so that the reduction errs less.
_STATES_PER_MODEL_STATE = 4
#: The first start reads the response until only this fraction of its energy is left.
_UNREAD_ENERGY = 1e-12
#: It reads at most this many lags, which bounds the cost near a unit root.
_MOST_LAGS = 4096
#: By default an ARMA gets this many starts, besides those for its coefficients.
_BASE_STARTS = 4
#: Each coefficient adds this many, since it also adds local minima.
_STARTS_PER_COEFFICIENT = 5
#: The starts of a VAR have about this many coefficients together, so that large ones get few.
_VAR_COEFFICIENTS = 256
#: A VAR gets at least these starts, which are Prony's fit and white noise.
_FEWEST_VAR_STARTS = 2
#: It gets at most this many, which bounds the time spent on a small one.
_MOST_VAR_STARTS = 12
#: L-BFGS runs until rounding stops it, and remembers 30 steps.
_OPTIONS = {"ftol": 1e-15, "gtol": 1e-11, "maxcor": 30}
#: A run that gains less than this fraction of the variance has found nothing but rounding.
_NO_GAIN = 1e-12


@dataclass(frozen=True, eq=False)
class ClosestArma:
    """The outcome of :func:`closest_arma`."""

    #: The autoregressive coefficients: ``(p,)``, or ``(p, d, d)`` for several variables.
    coefs: Array
    #: The coefficients of the moving average, ``(q,)``; empty for several variables.
    ma_coefs: Array
    #: The covariance of the shocks, ``(d, d)``.
    cov: Array
    #: The model, with the mean and the names of the given process.
    process: StationaryGaussian = field(repr=False)
    #: Its exact distance from that process.
    distance: float
    #: ``CONVERGED`` to a local minimum, which is not proved global, or ``MAX_ITER``.
    status: Status


def closest_arma(
    s: StationaryGaussian, p: int, q: int = 0, *, n_init: int | None = None, max_iter: int = 1000
) -> ClosestArma:
    """The stable, invertible ARMA(p, q), or the VAR(p), that is nearest in the adapted distance.

    It reads coefficients off a barycenter or a point of a geodesic. The search is local: it keeps
    the best of several starts, which are always the same. A process of this form is recovered
    exactly, however its noise is rotated.

    Parameters
    ----------
    s : StationaryGaussian
        In discrete time. It may be an ensemble.
    p, q : int
        The orders. With several variables, ``q`` must be 0.
    n_init : int, optional
        The number of starts. By default it grows with the orders, and is small for a large VAR.
    max_iter : int, default 1000
        For each start. If the best runs out, a :class:`~adaptedgeom.ConvergenceWarning` says so.

    Examples
    --------
    >>> halfway = ag.geodesic(ag.stationary.ar(0.2, 1.0), ag.stationary.ar(0.8, 1.0))(0.5)
    >>> found = ag.stationary.closest_arma(halfway, 2, 1)
    >>> found.coefs.round(6), found.ma_coefs.round(6), found.distance < 1e-9
    (array([ 1.  , -0.16]), array([-0.5]), True)
    """
    check_discrete(s, "an ARMA model")
    p = integer(p, "p", 0)
    q = integer(q, "q", 0)
    d = s.state_dim
    if q and d > 1:
        raise ValueError(
            f"q is {q}, but s has {d} variables, for which only a VAR is sought; use q=0 and a "
            "larger p, or select one variable."
        )
    small = truncated(s, max(_MOST_STATES, _STATES_PER_MODEL_STATE * d * (p + q)))
    n_lags = LagBasis.covering([small], _UNREAD_ENERGY, _MOST_LAGS).n_lags + 2 * (p + q) + 1
    response = small.impulse_response(np.arange(n_lags))
    target = Target(small)
    coordinates: Coordinates = Arma(response, p, q) if d == 1 else Var(response, p)
    count = _default_starts(d, p, q) if n_init is None else integer(n_init, "n_init")
    starts = list(itertools.islice(coordinates.starts(np.random.default_rng(0)), count))
    ends = [_descend(target, coordinates, start, integer(max_iter, "max_iter")) for start in starts]
    _, point, converged = min(ends, key=lambda end: end[0])
    if not converged:
        warn(
            f"the search was still moving after max_iter={max_iter} steps, so a nearer model may "
            "be close by. Raise max_iter.",
            ConvergenceWarning,
        )
    # The search sees only half the digits of a small distance, and the first start may have all.
    status = Status.CONVERGED if converged else Status.MAX_ITER
    found = (_result(s, target, coordinates, each, status) for each in (starts[0], point))
    return min((each for each in found if each), key=lambda each: each.distance)


def _default_starts(d: int, p: int, q: int) -> int:
    """Return the number of starts for a model of ``d`` variables and these orders."""
    if not p + q:
        return 1
    if d == 1:
        return _BASE_STARTS + _STARTS_PER_COEFFICIENT * (p + q)
    return int(np.clip(_VAR_COEFFICIENTS // (p * d * d), _FEWEST_VAR_STARTS, _MOST_VAR_STARTS))


def _descend(
    target: Target, coordinates: Coordinates, start: Array, max_iter: int
) -> tuple[float, Array, bool]:
    """Run L-BFGS, and return the least cost found, its point, and whether it converged."""
    from scipy.optimize import minimize

    def cost(point: Array) -> tuple[float, Array]:
        if (found := target.cost(*coordinates.system(point))) is None:
            # An unstable model counts as no model at all, so the line search turns back.
            return 1.0, np.zeros(len(point))
        return found[0], coordinates.gradient(point, found[1], found[2])

    if not start.size:
        return cost(start)[0], start, True
    # L-BFGS also stops when a line search fails, as it does beside unstable models. So a point is
    # at rest only if a run that starts there with an empty memory gains nothing.
    point = start
    value = cost(start)[0]
    steps_left = max_iter
    while steps_left > 0:
        options = _OPTIONS | {"maxiter": steps_left}
        end = minimize(
            cost, point, jac=True, method="L-BFGS-B", bounds=coordinates.bounds, options=options
        )
        # After a failed line search, ``end.fun`` can be the value of a rejected trial.
        end_value = cost(end.x)[0]
        gain = value - end_value
        steps_left -= max(end.nit, 1)
        if gain > 0:
            value, point = end_value, end.x
        if gain <= _NO_GAIN:
            return value, point, True
    return value, point, False


def _result(
    s: StationaryGaussian, target: Target, coordinates: Coordinates, point: Array, status: Status
) -> ClosestArma | None:
    """Build the model of a point with its exact distance, or return ``None`` if unstable."""
    if (found := target.cost(*coordinates.system(point))) is None:
        return None
    coefs, ma_coefs = coordinates.coefs(point)
    root = triangularize(found[3])
    d = s.state_dim
    [transition], input_matrix, observation = companion(
        *(c.reshape(1, len(c), d, d) for c in (coefs, ma_coefs))
    )
    model = from_system(
        (transition, input_matrix @ root, observation), s.mean.copy(), False, labels_of(s)
    )
    distance = float(align_processes(s, model)[1][0] ** 0.5)
    return ClosestArma(
        frozen(coefs), frozen(ma_coefs), frozen(root @ root.T), model, distance, status
    )
