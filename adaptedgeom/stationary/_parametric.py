"""Stationary processes from their parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array
from adaptedgeom._checks import number, real_array
from adaptedgeom._limits import check_overflow
from adaptedgeom.inputs.covariances._roots import cholesky_factor
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.processes._stationary import StationaryGaussian, from_system
from adaptedgeom.systems._companion import companion
from adaptedgeom.systems._stability import check_stable


def ar(coefs: ArrayLike, sigma: float, mean: float = 0.0) -> StationaryGaussian:
    r"""The autoregression :math:`X_t - μ = \sum_j α_j (X_{t-j} - μ) + σ ε_t`; see :func:`arma`.

    Examples
    --------
    >>> ag.stationary.ar(0.6, 0.8).autocovariance([0, 1]).ravel()
    array([1. , 0.6])
    """
    return arma(coefs, (), sigma, mean)


def arma(
    coefs: ArrayLike, ma_coefs: ArrayLike, sigma: float, mean: float = 0.0
) -> StationaryGaussian:
    r"""The model :math:`X_t - μ = \sum_j α_j (X_{t-j} - μ) + σ ε_t + \sum_j θ_j σ ε_{t-j}`.

    The shocks are known as they arrive. Unless the moving average is invertible, that is more than
    the values show; ``in_own_filtration()`` forgets it.

    Parameters
    ----------
    coefs, ma_coefs : float or array of shape (p,) and (q,)
        :math:`α` and :math:`θ`. Either may be empty.
    sigma : float
        The standard deviation of the shocks.
    mean : float, default 0

    Examples
    --------
    >>> x, y = ag.stationary.arma(0.9, [], 1.0), ag.stationary.arma(-0.4, [], 2.0)
    >>> round(ag.distance(x, y) ** 2, 6)
    7.083886
    """
    lags, ma_lags = _scalar_lags(coefs, "coefs"), _scalar_lags(ma_coefs, "ma_coefs")
    return _varma(lags, ma_lags, np.full((1, 1), number(sigma, "sigma", 0)), mean, Axes())


def var(
    coefs: ArrayLike, cov: ArrayLike, mean: ArrayLike = 0.0, *, names: Sequence[str] | None = None
) -> StationaryGaussian:
    r"""The vector autoregression :math:`X_t - μ = \sum_{j=1}^p A_j (X_{t-j} - μ) + u_t`.

    Parameters
    ----------
    coefs : array of shape (p, d, d) or (d, d)
    cov : array of shape (d, d)
        The covariance of the shocks :math:`u_t`. It may be singular.
    mean : float or array of shape (d,), default 0
    names : sequence of d strings, optional
        Frames and series are matched to these or, without them, to each other.

    Examples
    --------
    >>> ag.stationary.var([[0.5, 0.1], [0.0, 0.3]], np.eye(2), names=["gdp", "cpi"])
    StationaryGaussian(state_dim=2, noise_dim=2, n_states=2, names=('gdp', 'cpi'))
    """
    lags = real_array(without_blanks(coefs), "coefs", copy=False)
    if lags.ndim not in (2, 3) or not lags.shape[-1] == lags.shape[-2] > 0:
        raise ValueError(f"coefs has shape {lags.shape}; give (p, d, d), or (d, d) for one lag.")
    size = lags.shape[-1]
    axes = Axes(None if names is None else Labels.checked(names, None, 1, size))
    if (ordered := axes.square(coefs, "coefs")) is not coefs:
        lags = real_array(ordered, "coefs", copy=False)
    root = cholesky_factor(axes.square(cov, "cov"), "cov")
    if len(root) != size:
        raise ValueError(
            f"cov has shape {root.shape}, but coefs describes {size} variables; give "
            f"({size}, {size})."
        )
    return _varma(lags.reshape(1, -1, size, size), None, root, mean, axes)


def ornstein_uhlenbeck(rate: float, sigma: float, mean: float = 0.0) -> StationaryGaussian:
    r"""The diffusion :math:`dX = κ(μ - X)\,dt + σ\,dW` in continuous time, for :math:`κ > 0`.

    Examples
    --------
    >>> ag.stationary.ornstein_uhlenbeck(2.0, 2.0).autocovariance([0.0, 0.5]).ravel().round(3)
    array([1.   , 0.368])
    """
    if number(rate, "rate") <= 0:
        raise ValueError(
            f"rate is {rate:g}, so the model is not stationary; give a positive rate, or use "
            "adaptedgeom.models, on a finite horizon."
        )
    return StationaryGaussian(-rate, number(sigma, "sigma", 0), 1.0, mean, continuous=True)


def matern(
    nu: float, length_scale: float, variance: float = 1.0, mean: float = 0.0
) -> StationaryGaussian:
    """The process with a Matérn kernel, in continuous time and in its own filtration.

    Parameters
    ----------
    nu : {0.5, 1.5, 2.5, ...}
        The smoothness. The process has ``nu + 1/2`` states.
    length_scale : float
        As in scikit-learn's ``Matern``.
    variance : float, default 1
    mean : float, default 0

    Examples
    --------
    >>> x, y = ag.stationary.matern(1.5, 0.5), ag.stationary.matern(1.5, 1.5)
    >>> round(ag.distance(x, y) ** 2, 6)
    0.700962
    """
    if nu == math.inf or number(nu, "nu", 0) % 1 != 0.5:
        cause = (
            "the RBF kernel, whose paths have no innovations"
            if nu == math.inf
            else "no half-integer"
        )
        raise ValueError(
            f"nu is {nu:g}, which is {cause}; choose 0.5, 1.5, 2.5 and so on, or use "
            "models.from_kernel on a grid of times."
        )
    order = int(nu)
    rate = math.sqrt(2 * nu) / number(length_scale, "length_scale", 0, strict=True)
    # Equal first-order filters in series have the response (rate u)^order exp(-rate u) / order!.
    energy = math.comb(2 * order, order) / 4**order / (2 * rate)
    loading = math.sqrt(number(variance, "variance", 0) / energy) * np.eye(order + 1, 1, -order)
    transition = rate * (np.eye(order + 1, k=1) - np.eye(order + 1))
    return StationaryGaussian(transition, loading, np.eye(1, order + 1), mean, continuous=True)


def _scalar_lags(value: ArrayLike, name: str) -> Array:
    """Read the coefficients of a scalar model, as ``(1, p, 1, 1)``."""
    lags = real_array(value, name)
    if lags.ndim > 1:
        raise ValueError(
            f"{name} has shape {lags.shape}; give one for each lag. For several variables use "
            "stationary.var."
        )
    return lags.reshape(1, -1, 1, 1)


def _varma(
    lags: Array, ma_lags: Array | None, root: Array, mean: Any, axes: Axes
) -> StationaryGaussian:
    """Build a stable VARMA from its lags ``(1, p, d, d)`` and a root of its shocks' covariance."""
    [transition], input_matrix, observation = companion(lags, ma_lags)
    check_stable(transition, False, "coefs")
    [level] = check_overflow(axes.path(mean, "mean", 1, len(root)))
    return from_system(
        (transition, input_matrix @ root, observation), level, False, Labels(axes.names)
    )
