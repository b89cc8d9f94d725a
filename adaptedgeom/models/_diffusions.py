"""Diffusions, observed exactly on a grid of times."""

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._checks import number
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.models._autoregressive import ar, horizon, non_negative
from adaptedgeom.processes._filtered import FilteredGaussian


def brownian_motion(
    sigma: ArrayLike, n_times: int, *, dt: ArrayLike = 1.0, drift: float = 0.0, start: float = 0.0
) -> FilteredGaussian:
    r"""The diffusion :math:`dX = μ\,dt + σ\,dW`, at the end of each of ``n_times`` steps.

    Parameters
    ----------
    sigma, dt : float or array of shape (T,)
        The volatility during each step, and the steps' lengths.
    n_times : int
        The horizon ``T``.
    drift, start : float, default 0
        :math:`μ`, and the value before the first step.

    Examples
    --------
    >>> ag.models.brownian_motion(2.0, n_times=3, dt=0.25).marginal_covariances().ravel()
    array([1., 2., 3.])
    """
    n_times, axes = horizon(n_times), Axes()
    steps = non_negative(dt, "dt", n_times, axes)
    shocks = non_negative(sigma, "sigma", n_times, axes) * np.sqrt(steps)
    return ar(
        1.0, shocks, n_times, intercept=number(drift, "drift") * steps, start=start
    ).with_labels(times=axes.times)


def ornstein_uhlenbeck(
    rate: float,
    sigma: ArrayLike,
    n_times: int,
    *,
    dt: ArrayLike = 1.0,
    level: float = 0.0,
    start: float | str = 0.0,
) -> FilteredGaussian:
    r"""The diffusion :math:`dX = κ(m - X)\,dt + σ\,dW`, at the end of each of ``n_times`` steps.

    Parameters
    ----------
    rate : float
        The speed :math:`κ \ge 0` of mean reversion.
    sigma, dt : float or array of shape (T,)
        The volatility during each step, and the steps' lengths.
    n_times : int
        The horizon ``T``.
    level : float, default 0
        The long-run mean :math:`m`.
    start : float or "stationary", default 0
        The value before the first step, or a draw from the stationary law.

    Examples
    --------
    >>> x = ag.models.ornstein_uhlenbeck(2.0, 2.0, n_times=3, dt=0.1, start="stationary")
    >>> x.marginal_covariances().ravel()
    array([1., 1., 1.])
    """
    n_times, axes = horizon(n_times), Axes()
    rate, level = number(rate, "rate", 0), number(level, "level")
    steps, volatility = (
        non_negative(dt, "dt", n_times, axes),
        non_negative(sigma, "sigma", n_times, axes),
    )
    if isinstance(start, str) and start == "stationary":
        if rate == 0 or np.ptp(volatility):
            raise ValueError(
                'start="stationary" needs a positive rate and a constant sigma; give a value.'
            )
        steps, start = np.append(np.inf, steps[1:]), level  # the first step forgets the start
    spans = -np.expm1(-2 * rate * steps) / (2 * rate) if rate else steps
    return ar(
        np.exp(-rate * steps)[:, None],
        volatility * np.sqrt(spans),
        n_times,
        intercept=-level * np.expm1(-rate * steps),
        start=start,
    ).with_labels(times=axes.times)
