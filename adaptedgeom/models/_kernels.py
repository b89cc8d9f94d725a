"""Processes from covariance kernels and Gaussian process regressors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array
from adaptedgeom._checks import number, real_array
from adaptedgeom._limits import check_dense_size
from adaptedgeom.inputs._covariance import NUGGET_REMEDY, cholesky_factor
from adaptedgeom.processes._filtered import FilteredGaussian


def from_kernel(
    kernel: Callable[..., Any], times: ArrayLike, *, mean: Any = None, nugget: float = 0.0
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
        Strictly increasing.
    mean : array or callable, optional
        The mean path, or a function of ``times`` that returns it.
    nugget : float, default 0
        The variance of independent observation noise.

    Examples
    --------
    >>> ag.models.from_kernel(np.minimum, [1, 2, 3]).is_martingale()
    True
    """
    grid = _checked_grid(times)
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
    return _from_blocks(blocks, path, grid, nugget, "the kernel matrix")


def from_sklearn(regressor: Any, times: ArrayLike, *, nugget: float = 0.0) -> FilteredGaussian:
    """The posterior of a fitted ``GaussianProcessRegressor`` on a grid of times.

    The law is that of ``regressor.predict(times, return_cov=True)``. It includes the noise of a
    ``WhiteKernel``, but not ``alpha``. Several targets become independent variables. ``times``
    and ``nugget`` are as for :func:`from_kernel`.

    Examples
    --------
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> regressor = GaussianProcessRegressor(optimizer=None).fit([[0.0], [1.0]], [0.0, 1.0])
    >>> ag.models.from_sklearn(regressor, [1.5, 2.0, 2.5], nugget=0.01)
    FilteredGaussian(n_times=3, state_dim=1, noise_dim=1)
    """
    from sklearn.gaussian_process import GaussianProcessRegressor

    if not isinstance(regressor, GaussianProcessRegressor):
        raise TypeError(
            f"regressor must be a GaussianProcessRegressor, got {type(regressor).__name__}; other "
            "estimators have no Gaussian law over paths."
        )
    if not hasattr(regressor, "X_train_"):
        raise ValueError("regressor is not fitted; call fit, or use from_kernel for its prior.")
    if regressor.n_features_in_ != 1:
        raise ValueError(
            f"regressor was fitted on {regressor.n_features_in_} features; fit it on time alone."
        )
    grid = _checked_grid(times)
    features: Any = grid[:, None]
    if hasattr(regressor, "feature_names_in_"):
        import pandas

        features = pandas.DataFrame(features, columns=regressor.feature_names_in_)
    mean, covariance = regressor.predict(features, return_cov=True)
    covariance = covariance.reshape(len(grid), len(grid), -1, 1)
    # The posterior is a difference, symmetric only up to the rounding errors of the prior.
    blocks = (covariance + covariance.swapaxes(0, 1)) / 2 * np.eye(covariance.shape[2])
    return _from_blocks(blocks, mean, grid, nugget, "the regressor's posterior covariance")


def _checked_grid(times: ArrayLike) -> Array:
    grid = real_array(times, "times")
    if grid.ndim == 2 and grid.shape[1] == 1:
        grid = grid[:, 0]
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"times has shape {grid.shape}; give a non-empty vector of times.")
    backwards = np.flatnonzero(np.diff(grid) <= 0)
    if backwards.size:
        i = backwards[0] + 1
        fault = "repeats the one before" if grid[i] == grid[i - 1] else "is not sorted"
        raise ValueError(
            f"times[{i}] = {grid[i]:g} {fault}. The order of times says when information "
            "arrives, so they must be strictly increasing; np.unique(times) makes them so."
        )
    check_dense_size("the covariance", (len(grid),) * 2, "Use a state-space model from models")
    return grid


def _tabulate(kernel: Callable[..., Any], grid: Array) -> Any:
    """One call on arrays if the kernel is scalar and broadcasts; else one for each pair."""
    corner = np.asarray(kernel(grid[-1], grid[0]))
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
    blocks: Array, mean: Any, grid: Array, nugget: float, name: str
) -> FilteredGaussian:
    state_dim = blocks.shape[-1]
    covariance = blocks.swapaxes(1, 2).reshape(len(grid) * state_dim, -1)
    factor = cholesky_factor(covariance, name, number(nugget, "nugget", 0), NUGGET_REMEDY)
    return FilteredGaussian(factor, mean, state_dim, times=grid)
