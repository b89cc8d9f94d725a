"""The worst model in a ball, for a linear payoff."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtri

from adaptedgeom._arrays import Array
from adaptedgeom._checks import number, option
from adaptedgeom._status import Status
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._factor import exposures, labels_of, with_mean
from adaptedgeom.processes._family import blend
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.stats._printing import Printed

_MEASURES = ("mean", "variance", "value_at_risk")
#: The root is sought over this range of its logarithm. Below that, it is zero to all digits.
_LOG_RANGE = 100


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Printed):
    """The outcome of :func:`worst_case` or :func:`local_worst_case`."""

    #: The worst model found, within the radius.
    process: FilteredGaussian = field(repr=False)
    #: The measure of risk under that model.
    value: float
    #: The same measure under the given model.
    nominal: float
    #: True if this is only a local optimum, so that a worse model may exist.
    local: bool
    #: This is ``CERTIFIED`` for an exact solution, and else ``CONVERGED`` or ``MAX_ITER``.
    status: Status = field(default=Status.CERTIFIED, repr=False)


def worst_case(
    x: FilteredGaussian,
    payoff: ArrayLike,
    radius: float,
    measure: str = "value_at_risk",
    *,
    level: float = 0.95,
) -> WorstCase:
    r"""The worst Gaussian model near ``x`` for the payoff :math:`P = \sum_t w_t \cdot X_t`.

    The solution is exact, over all noise dimensions, and takes time linear in ``T``. Noise of
    time ``t`` can only move later values, so moving its block column by :math:`δ_t` raises its
    part of the payoff's deviation by at most :math:`δ_t \|w_{\ge t}\|`. The best split of the
    radius is the root of one monotone equation.

    Parameters
    ----------
    x : FilteredGaussian
    payoff : array of shape (T, d), (T*d,), (d,) or ()
        The coefficients :math:`w`. Negate them to stress a cost.
    radius : float
        The largest adapted Wasserstein distance from ``x``.
    measure : {"value_at_risk", "mean", "variance"}
        The worst model has the largest value at risk, the smallest mean or the largest variance.
        The value at risk is the loss :math:`-P` that is exceeded with probability ``1 - level``.
    level : float in (0.5, 1), default 0.95

    Examples
    --------
    >>> x = ag.models.ar(0.5, 1.0, n_times=4)
    >>> ag.stats.worst_case(x, payoff=1.0, radius=0.25, measure="mean")
    WorstCase(value=-0.5, nominal=0.0, local=False)
    """
    check_processes(x=x)
    coefficients = Axes(labels_of(x)).path(payoff, "payoff", x.n_times, x.state_dim)
    radius, measure = number(radius, "radius", 0), option(measure, "measure", _MEASURES)
    quantile = float(ndtri(number(level, "level", 0.5, 1, strict=True)))
    if not coefficients.any():
        raise ValueError("payoff is zero at all times; give at least one non-zero coefficient.")
    unit = coefficients / np.abs(coefficients).max()
    unit /= np.linalg.norm(unit)

    if radius == 0 or measure == "mean":
        worst = with_mean(x, x.mean - radius * unit)
    else:
        worst = _widened(x, unit, radius, 0.0 if measure == "variance" else 1 / quantile)

    def risk(process: FilteredGaussian) -> float:
        mean = float(np.sum(coefficients * process.mean))
        variance = float(np.sum(exposures(process, coefficients) ** 2))
        return (mean, variance, quantile * math.sqrt(variance) - mean)[_MEASURES.index(measure)]

    return WorstCase(worst, risk(worst), risk(x), local=False)


def _widened(x: FilteredGaussian, unit: Array, radius: float, shift: float) -> FilteredGaussian:
    """Maximise ``std - shift * mean`` of the payoff with coefficients ``unit``, of norm one.

    At the optimum, column ``t`` gains ``c_t`` times the later coefficients, along its exposure
    ``g_t``, and the mean moves by ``shift * |c|``. Here ``c_t = |g_t| / (s + |w_{<t}|^2)``, and
    ``s >= 0`` is set by the radius.
    """
    directions, squares = exposures(x, unit), np.sum(unit**2, axis=1)
    sizes = np.linalg.norm(directions, axis=1)
    earlier = np.append(0, np.cumsum(squares)[:-1])
    prices = np.sqrt(np.cumsum(squares[::-1])[::-1] + shift**2)

    def gains_at(log_s: float) -> Array:
        return sizes / (math.exp(log_s) + earlier)

    def excess(log_s: float) -> float:
        return float(np.linalg.norm(prices * gains_at(log_s)) / radius - 1)

    high = math.log(2 * np.linalg.norm(prices * sizes) / radius + 1)
    if excess(high - _LOG_RANGE) > 0:
        gains = gains_at(brentq(excess, high - _LOG_RANGE, high, xtol=ROUNDING))
    else:  # the first noise does not move the payoff yet, and it takes what the others leave
        gains = gains_at(high - _LOG_RANGE)
        gains[0] = math.sqrt(max(radius**2 - np.sum((prices * gains)[1:] ** 2), 0)) / prices[0]

    directions[sizes == 0] = np.eye(x.noise_dim)[0]
    loading = directions * (gains / np.where(sizes > 0, sizes, 1.0))[:, None]
    extra = FilteredGaussian.from_state_space(
        1.0, loading[:, None], unit[:, :, None], own_filtration=False
    )
    same_noise = np.tile(np.eye(x.noise_dim), (x.n_times, 1, 1))
    return blend(x, extra, (1, 1), same_noise, x.mean - shift * np.linalg.norm(gains) * unit)
