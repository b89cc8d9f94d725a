"""The familiar model that is nearest to a process."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, frozen
from adaptedgeom._checks import flag, integer
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._limits import check_memory
from adaptedgeom._parallel import run_tasks
from adaptedgeom._status import Status
from adaptedgeom.linalg._triangular import triangularize
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._comparable import check_discrete
from adaptedgeom.processes._factor import labels_of
from adaptedgeom.processes._family import align_processes
from adaptedgeom.processes._stationary import StationaryGaussian, from_system
from adaptedgeom.stationary.approximation._arma_cost import Target
from adaptedgeom.stationary.approximation._arma_search import NO_SEASON, Arma, Season, Var
from adaptedgeom.stationary.approximation._race import NO_GAIN, End, Race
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
#: The cost keeps about this many matrices of the size of the model's transition.
_WORKING_MATRICES = 64
#: A model within this fraction of the process's standard deviation is the process, up to rounding.
_EXACT = 1e-10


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
    #: The coefficients of the seasonal factors, ``(P,)`` and ``(Q,)``. With a season, ``coefs`` and
    #: ``ma_coefs`` are those of the plain factors.
    seasonal_coefs: Array = field(default_factory=lambda: frozen(np.zeros(0)))
    seasonal_ma_coefs: Array = field(default_factory=lambda: frozen(np.zeros(0)))


def closest_arma(
    s: StationaryGaussian,
    p: int,
    q: int = 0,
    *,
    seasonal: tuple[int, int, int] | None = None,
    n_init: int | None = None,
    max_iter: int = 1000,
    progress: bool = False,
) -> ClosestArma:
    """The stable, invertible ARMA(p, q), or the VAR(p), that is nearest in the adapted distance.

    It reads coefficients off a barycenter or a point of a geodesic. The search is local: it keeps
    the best of several starts, which are always the same. It drops those that fall behind, and
    stops at an exact fit. A process of this form is recovered exactly, however its noise is
    rotated. The signs are those of :func:`arma` and of statsmodels.

    Parameters
    ----------
    s : StationaryGaussian
        In discrete time. It may be an ensemble.
    p, q : int
        The orders. With several variables, ``q`` must be 0.
    seasonal : (P, Q, period), optional
        For one variable, the model is multiplied by seasonal factors of these orders, as in
        SARIMAX. Their coefficients act at the multiples of ``period``.
    n_init : int, optional
        The number of starts. By default it grows with the orders, and is small for a large VAR.
    max_iter : int, default 1000
        For each start. If the best runs out, a :class:`~adaptedgeom.ConvergenceWarning` says so.
    progress : bool, default False
        Show a bar that counts the starts.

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
    season = _checked_season(seasonal)
    if d > 1 and (q or season.p or season.q):
        raise ValueError(
            f"{f'q is {q}' if q else f'seasonal is {seasonal}'}, but s has {d} variables, for "
            "which only a VAR is sought; use q=0 and a larger p, or select one variable."
        )
    count = _default_starts(d, p + season.p, q + season.q)
    count = count if n_init is None else integer(n_init, "n_init")
    max_iter = integer(max_iter, "max_iter")
    progress = flag(progress, "progress")

    degree = p + q + season.period * (season.p + season.q)
    check_memory(
        "the model's matrices", (_WORKING_MATRICES, d * degree, d * degree), "Use lower orders"
    )
    small = truncated(s, max(_MOST_STATES, _STATES_PER_MODEL_STATE * d * degree))
    n_lags = LagBasis.covering([small], _UNREAD_ENERGY, _MOST_LAGS).n_lags + 2 * degree + 1
    response = small.impulse_response(np.arange(n_lags))
    target = Target(small)
    coordinates = Arma(response, p, q, season) if d == 1 else Var(response, p)
    starts = list(itertools.islice(coordinates.starts(np.random.default_rng(0)), count))

    # The search minimises a squared distance, which leaves a small distance half of its digits. The
    # first start comes from linear equations and may have them all, so it is a candidate itself.
    first = _result(s, target, coordinates, starts[0], Status.CONVERGED)
    if first and first.distance <= _EXACT * target.size:
        return first
    best = _best_end(Race(target, coordinates, max_iter), starts, progress)
    if not best.converged:
        warn(
            f"the search was still moving after max_iter={max_iter} steps, so a nearer model may "
            "be close by. Raise max_iter.",
            ConvergenceWarning,
        )
    status = Status.CONVERGED if best.converged else Status.MAX_ITER
    found = [each for each in (first, _result(s, target, coordinates, best.point, status)) if each]
    if not found:
        raise ValueError(
            f"none of the n_init={count} starts led to a stable model, as s is near a unit root; "
            "raise n_init."
        )
    return replace(min(found, key=lambda each: each.distance), status=status)


def _checked_season(seasonal: Any) -> Season:
    """Read the argument ``seasonal``."""
    if seasonal is None:
        return NO_SEASON
    if np.shape(seasonal) != (3,):
        raise ValueError(
            f"seasonal is {seasonal!r}; give (P, Q, period), such as (0, 1, 12). Unlike in "
            "statsmodels there is no order of differencing, since s is stationary."
        )
    p, q, period = seasonal
    return Season(
        integer(p, "P in seasonal", 0),
        integer(q, "Q in seasonal", 0),
        integer(period, "the period in seasonal", 2),
    )


def _default_starts(d: int, p: int, q: int) -> int:
    """Return the number of starts for a model of ``d`` variables and these orders."""
    if not p + q:
        return 1
    if d == 1:
        return _BASE_STARTS + _STARTS_PER_COEFFICIENT * (p + q)
    return int(np.clip(_VAR_COEFFICIENTS // (p * d * d), _FEWEST_VAR_STARTS, _MOST_VAR_STARTS))


def _best_end(race: Race, starts: list[Array], progress: bool) -> End:
    """Run from each start until one fits exactly, and return the lowest end."""
    ends = []
    with run_tasks(
        race.run, starts, n_jobs=1, progress=progress, total=len(starts), unit="start"
    ) as runs:
        for end in runs:
            ends.append(end)
            if end.cost <= NO_GAIN:
                break
    return min(ends, key=lambda end: end.cost)


def _result(
    s: StationaryGaussian, target: Target, coordinates: Arma | Var, point: Array, status: Status
) -> ClosestArma | None:
    """Build the model of a point with its exact distance, or return ``None`` if unstable."""
    if (found := target.cost(*coordinates.system(point))) is None:
        return None
    coefs, ma_coefs = coordinates.coefs(point)
    root = triangularize(found.shocks)
    d = s.state_dim
    [transition], input_matrix, observation = companion(
        *(c.reshape(1, len(c), d, d) for c in (coefs, ma_coefs))
    )
    model = from_system(
        (transition, input_matrix @ root, observation), s.mean.copy(), False, labels_of(s)
    )
    distance = float(align_processes(s, model)[1][0] ** 0.5)
    seasonal = [np.zeros(0), np.zeros(0)]
    if isinstance(coordinates, Arma):
        coefs, ma_coefs, *seasonal = coordinates.factors(point)
    cov = root @ root.T
    return ClosestArma(
        frozen(coefs),
        frozen(ma_coefs),
        frozen(cov),
        model,
        distance,
        status,
        *map(frozen, seasonal),
    )
