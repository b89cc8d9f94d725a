"""Processes from covariance kernels and Gaussian process regressors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array
from adaptedgeom._checks import flag, number, real_array, refuse_traced
from adaptedgeom._limits import check_dense_size
from adaptedgeom.inputs._regressors import unwrap_regressor
from adaptedgeom.inputs.covariances._roots import cholesky_factor
from adaptedgeom.inputs.times._grid import as_dates, read_grid
from adaptedgeom.processes._filtered import FilteredGaussian


def from_kernel(
    kernel: Callable[..., Any],
    times: ArrayLike,
    *,
    mean: Any = None,
    nugget: float = 0.0,
    clip: bool = False,
    unit: Any = None,
    origin: Any = None,
) -> FilteredGaussian:
    """The Gaussian process with a given covariance function, observed on a grid.

    A smooth kernel is numerically singular on a fine grid, and adapted distances then depend on
    the observation noise. That gives a :class:`~adaptedgeom.SingularCovarianceWarning`; choose
    ``nugget`` as part of the model.

    Parameters
    ----------
    kernel : callable
        A scikit-learn kernel, or a function ``kernel(s, t)`` of two times that returns a number
        or a ``(d, d)`` matrix.
    times : array of shape (T,)
        Strictly increasing numbers, dates, periods or durations.
    mean : array or callable, optional
        The mean path, or a function that returns it from the numbers that the kernel is given.
    nugget : float, default 0
        The variance of independent observation noise.
    clip : bool, default False
        Zero the negative eigenvalues of the kernel matrix.
    unit : str or timedelta, default "D"
        For dates, the length of time that the kernel counts as 1. The default is a day.
    origin : date, optional
        For dates, the one that the kernel sees as 0. The default is the first of ``times``.

    Examples
    --------
    >>> ag.models.from_kernel(np.minimum, [1, 2, 3]).is_martingale()
    True
    """
    grid, labels = _checked_grid(
        times, "D" if unit is None and as_dates(times) is not None else unit, origin
    )
    if not callable(kernel):
        raise TypeError(
            f"kernel must be callable, got {type(kernel).__name__}; for a matrix use "
            "FilteredGaussian.from_covariance."
        )
    is_sklearn = hasattr(kernel, "diag") and hasattr(kernel, "theta")
    blocks = real_array(kernel(grid[:, None]) if is_sklearn else _tabulate(kernel, grid), "kernel")
    if blocks.ndim == 2:
        blocks = blocks[:, :, None, None]
    if blocks.ndim != 4 or blocks.shape[2] != blocks.shape[3]:
        raise ValueError(
            f"kernel(s, t) has shape {blocks.shape[2:]}; it must be a number or a square matrix."
        )
    path = mean(grid.copy()) if callable(mean) else mean
    return _from_blocks(blocks, path, labels, nugget, "the kernel matrix", clip=flag(clip, "clip"))


def from_sklearn(
    regressor: Any, times: ArrayLike, *, nugget: float = 0.0, unit: Any = None, origin: Any = None
) -> FilteredGaussian:
    """The posterior of a fitted ``GaussianProcessRegressor`` on a grid of times.

    The law is that of ``regressor.predict(times, return_cov=True)``. It includes the noise of a
    ``WhiteKernel``, but not ``alpha``. Several targets become independent variables. The
    regressor may end a ``Pipeline`` or sit in a search such as ``GridSearchCV``.

    The other arguments are as for :func:`from_kernel`, but dates need both ``unit`` and
    ``origin``: only you know how the dates of the training set became numbers.

    Examples
    --------
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> regressor = GaussianProcessRegressor(optimizer=None).fit([[0.0], [1.0]], [0.0, 1.0])
    >>> ag.models.from_sklearn(regressor, [1.5, 2.0, 2.5], nugget=0.01)
    FilteredGaussian(n_times=3, state_dim=1, noise_dim=1)
    """
    final, features_of = unwrap_regressor(regressor, "regressor", "use from_kernel for its prior")
    dates = as_dates(times)
    if dates is not None and (unit is None or (origin is None and dates.dtype.kind != "m")):
        raise ValueError(
            "times holds dates, but the regressor was fitted on numbers. Say how those were "
            "made: unit= is the length of 1, such as 'D', and origin= is the date of 0."
        )
    grid, labels = _checked_grid(times, unit, origin)
    mean, covariance = final.predict(features_of(grid), return_cov=True)
    covariance = covariance.reshape(len(grid), len(grid), -1, 1)
    # The posterior is a difference, symmetric and semidefinite only up to the prior's rounding.
    blocks = (covariance + covariance.swapaxes(0, 1)) / 2 * np.eye(covariance.shape[2])
    return _from_blocks(
        blocks, mean, labels, nugget, "the regressor's posterior covariance", trusted=True
    )


def _checked_grid(times: Any, unit: Any, origin: Any) -> tuple[Array, Any]:
    grid, labels = read_grid(times, unit, origin)
    check_dense_size("the covariance", (len(grid),) * 2, "Use a state-space model from models")
    return grid, labels


def _tabulate(kernel: Callable[..., Any], grid: Array) -> Any:
    """One call on arrays if the kernel is scalar and broadcasts; else one for each pair."""
    refuse_traced(corner := kernel(grid[-1], grid[0]), "kernel")
    corner = np.asarray(corner)
    if corner.ndim == 0:
        try:
            table = np.asarray(kernel(*np.meshgrid(grid, grid, indexing="ij")))
        except (TypeError, ValueError):
            pass
        else:
            if table.shape == (len(grid),) * 2 and np.isclose(table[-1, 0], corner, atol=0):
                return table
    return [[kernel(s, t) for t in grid] for s in grid]


def _from_blocks(
    blocks: Array, mean: Any, times: Any, nugget: float, name: str, **options: Any
) -> FilteredGaussian:
    state_dim = blocks.shape[-1]
    covariance = blocks.swapaxes(1, 2).reshape(len(times) * state_dim, -1)
    factor = cholesky_factor(covariance, name, number(nugget, "nugget", 0), **options)
    return FilteredGaussian(factor, mean, state_dim, times=times)
