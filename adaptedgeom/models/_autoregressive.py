"""Autoregressions and moving averages, as state-space models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._checks import option, real_array
from adaptedgeom._limits import count
from adaptedgeom.inputs.covariances._roots import cholesky_factor, square_roots
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.linalg._cholesky import without_negative_part
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.systems._companion import companion
from adaptedgeom.systems._stability import is_stable


def ar(
    coefs: ArrayLike,
    sigma: ArrayLike,
    n_times: int,
    *,
    intercept: ArrayLike = 0.0,
    start: ArrayLike | str = 0.0,
) -> FilteredGaussian:
    r"""The autoregression :math:`X_t = c_t + \sum_{j=1}^p α_{t,j} X_{t-j} + σ_t ε_t`.

    Parameters
    ----------
    coefs : float or array of shape (p,) or (T, p)
        The coefficients. A time-varying AR(1) has shape ``(T, 1)``.
    sigma : float or array of shape (T,)
        The standard deviation of the shocks.
    n_times : int
        The horizon ``T``.
    intercept : float or array of shape (T,), default 0
    start : float, array of shape (p,) or "stationary", default 0
        The values before the first time, oldest first, or a draw from the stationary law.

    Examples
    --------
    >>> ag.models.ar(0.5, 1.0, n_times=3, start=8.0).mean.ravel()
    array([4., 2., 1.])
    >>> ag.models.ar(0.6, 0.8, n_times=3, start="stationary").marginal_covariances().ravel()
    array([1., 1., 1.])
    """
    return arma(coefs, (), sigma, n_times, intercept=intercept, start=start)


def arma(
    coefs: ArrayLike,
    ma_coefs: ArrayLike,
    sigma: ArrayLike,
    n_times: int,
    *,
    intercept: ArrayLike = 0.0,
    start: ArrayLike | str = 0.0,
) -> FilteredGaussian:
    r"""The model :math:`X_t = c_t + \sum_j α_{t,j} X_{t-j} + u_t + \sum_j θ_{t,j} u_{t-j}`.

    The shocks are :math:`u_t = σ_t ε_t`, and ``ma_coefs`` holds :math:`θ` as a float or an array
    of shape ``(q,)`` or ``(T, q)``. The rest is as for :func:`ar`. With a given ``start``, the
    shocks before the first time are zero.

    Examples
    --------
    >>> ag.models.arma([], [0.5], 1.0, n_times=3).factor
    array([[1. , 0. , 0. ],
           [0.5, 1. , 0. ],
           [0. , 0.5, 1. ]])
    """
    n_times, axes = horizon(n_times), Axes()
    lags = _scalar_lags(coefs, "coefs", n_times, axes)
    ma_lags = _scalar_lags(ma_coefs, "ma_coefs", n_times, axes)
    roots = non_negative(sigma, "sigma", n_times, axes)[:, None, None]
    return _varma(lags, ma_lags, roots, intercept, start, axes)


def var(
    coefs: ArrayLike,
    cov: ArrayLike,
    n_times: int,
    *,
    intercept: ArrayLike = 0.0,
    start: ArrayLike | str = 0.0,
    names: Sequence[str] | None = None,
) -> FilteredGaussian:
    r"""The vector autoregression :math:`X_t = c_t + \sum_{j=1}^p A_{t,j} X_{t-j} + u_t`.

    Parameters
    ----------
    coefs : array of shape (p, d, d), (d, d) or (T, p, d, d)
        The matrices :math:`A`.
    cov : array of shape (d, d) or (T, d, d)
        The covariance of the shocks :math:`u_t`. It may be singular.
    n_times : int
        The horizon ``T``.
    intercept : float or array of shape (d,) or (T, d), default 0
    start : float, array of shape (d,) or (p, d), or "stationary", default 0
        The values before the first time, oldest first, or a draw from the stationary law.
    names : sequence of d strings, optional
        Frames and series are matched to these or, without them, to each other.

    Examples
    --------
    >>> ag.models.var([[[0.5, 0.1], [0.0, 0.3]]], np.eye(2), n_times=8, names=["gdp", "cpi"])
    FilteredGaussian(n_times=8, state_dim=2, noise_dim=2, names=('gdp', 'cpi'))
    """
    n_times, lags = horizon(n_times), real_array(without_blanks(coefs), "coefs")
    square = 2 <= lags.ndim <= 4 and lags.shape[-1] == lags.shape[-2] > 0
    if not square or (lags.ndim == 4 and len(lags) != n_times):
        raise ValueError(
            f"coefs has shape {lags.shape}; give (p, d, d), or ({n_times}, p, d, d) if they vary."
        )
    size = lags.shape[-1]
    axes = Axes(Labels.checked(names, None, n_times, size))
    lags = real_array(axes.square(coefs, "coefs"), "coefs")[(None,) * (4 - lags.ndim)]
    cov = axes.square(cov, "cov")
    shape = real_array(cov, "cov", copy=False).shape
    if shape not in ((size, size), (n_times, size, size)):
        raise ValueError(
            f"cov has shape {shape}, but coefs describes {size} variables; give ({size}, {size}), "
            f"or ({n_times}, {size}, {size}) if it varies."
        )
    roots = cholesky_factor(cov, "cov") if len(shape) == 2 else square_roots(cov, "cov")
    roots = np.broadcast_to(roots, (n_times, size, size))
    return _varma(lags, lags[:1, :0], roots, intercept, start, axes)


def horizon(n_times: Any) -> int:
    """The number of times, if a model on them fits in memory."""
    return count(n_times, "n_times", 3)


def non_negative(value: ArrayLike, name: str, n_times: int, axes: Axes) -> Array:
    """A scalar or one value for each time, as ``(T,)``."""
    array = axes.path(value, name, n_times, 1)[:, 0]
    if array.min() < 0:
        raise ValueError(f"{name} is negative ({array.min():g}); give values >= 0.")
    return array


def _scalar_lags(value: Any, name: str, n_times: int, axes: Axes) -> Array:
    lags = real_array(value, name)
    if lags.ndim > 2 or (lags.ndim == 2 and len(lags) != n_times):
        raise ValueError(
            f"{name} has shape {lags.shape}; give one for each lag, or ({n_times}, lags) if they "
            "vary. For several variables use models.var."
        )
    if is_table(value) and lags.ndim == 2:
        lags = lags[axes.steps(value.index, name, ordered=True)]
    return np.atleast_2d(lags)[:, :, None, None]


def _varma(
    lags: Array, ma_lags: Array, roots: Array, intercept: Any, start: Any, axes: Axes
) -> FilteredGaussian:
    """Build a VARMA in companion form.

    The lags are ``(T or 1, p, d, d)``, and the roots of the shocks' covariances ``(T, d, d)``.
    """
    n_times, d, _ = roots.shape
    transition, input_matrix, observation = companion(lags, ma_lags)
    size = len(input_matrix)
    count(n_times, "n_times", 2 * d + size)
    loading = input_matrix @ (roots[:1] if (roots == roots[0]).all() else roots)
    drift = pad_to(axes.path(intercept, "intercept", n_times, d), size)

    if isinstance(start, str):
        option(start, "start", ["stationary"])
        initial_mean, initial_cov = _stationary_law(transition, loading, drift)
    else:
        earlier = Axes(Labels(axes.names))
        past, axes.names = earlier.path(start, "start", max(1, lags.shape[1]), d), earlier.names
        initial_mean, initial_cov = pad_to(past[::-1].ravel(), size), None
    return FilteredGaussian.from_state_space(
        transition[0] if len(transition) == 1 else transition,
        loading[0] if len(loading) == 1 else loading,
        observation,
        n_times,
        initial_mean=initial_mean if initial_mean.any() else None,
        initial_cov=initial_cov,
        state_intercept=drift if drift.any() else None,
        # From a known start, the values reveal the shocks, so there is nothing to filter.
        own_filtration=initial_cov is not None,
        names=axes.names,
        times=axes.times,
    )


def _stationary_law(transition: Array, loading: Array, drift: Array) -> tuple[Array, Array]:
    from scipy.linalg import solve_discrete_lyapunov

    if not all((array == array[0]).all() for array in (transition, loading, drift)):
        raise ValueError(
            'start="stationary" needs parameters that are constant in time; give starting values.'
        )
    if not is_stable(transition[0], False):
        radius = np.abs(np.linalg.eigvals(transition[0])).max()
        raise ValueError(
            f'start="stationary" needs a stable model, but it has a root of modulus {radius:.6g}; '
            "give starting values."
        )
    mean = np.linalg.solve(np.eye(len(drift[0])) - transition[0], drift[0])
    covariance = solve_discrete_lyapunov(transition[0], loading[0] @ loading[0].T)
    return mean, without_negative_part(covariance)
