"""Stationary processes from scikit-learn's kernels, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptedgeom.inputs._regressors import unwrap_regressor
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._parametric import matern
from adaptedgeom.stationary._sums import independent_sum

#: A regressor's ``alpha`` up to its default is jitter, and no part of the model.
_JITTER = 1e-10


@dataclass(frozen=True, eq=False)
class KernelModel:
    """The outcome of :func:`from_sklearn`."""

    #: The signal, in continuous time and in its own filtration.
    process: StationaryGaussian
    #: The variance of the white noise on top of it, to be passed as ``noise=``.
    noise: Any


def from_sklearn(kernel_or_regressor: Any) -> KernelModel:
    """The process of a kernel, or the prior of a fitted ``GaussianProcessRegressor`` on time.

    It reads sums and constant multiples of ``Matern`` kernels with ``nu`` 0.5, 1.5, 2.5 and so on,
    of ``WhiteKernel``, and of what :func:`to_sklearn` returns. A regressor's process is in the
    units of its data, also under ``normalize_y`` or after a scaler in a ``Pipeline``. An ``alpha``
    above its default counts as white noise.

    Examples
    --------
    >>> from sklearn.gaussian_process.kernels import Matern, WhiteKernel
    >>> read = ag.stationary.from_sklearn(2.0 * Matern(3.0, nu=1.5) + WhiteKernel(0.1))
    >>> read.process.autocovariance(0).round(9), read.noise
    (array([[2.]]), 0.1)
    """
    from sklearn.gaussian_process.kernels import Kernel

    from adaptedgeom.stationary._kernel_parts import parts_of
    from adaptedgeom.stationary._matern_sums import innovations_of_sum

    kernel, variance, mean, speed, alpha = kernel_or_regressor, 1.0, 0.0, 1.0, 0.0
    if not isinstance(kernel, Kernel):
        kernel, variance, mean, speed, alpha = _read_regressor(kernel_or_regressor)
    materns, others, white = parts_of(kernel, variance, speed)
    if not materns and not others:
        raise ValueError(
            "kernel_or_regressor has only white noise, which is no process in continuous time; add "
            "a Matern kernel."
        )
    if others:
        total = independent_sum(*others, *(matern(*part) for part in materns))
        process = total.in_own_filtration().transform(1.0, mean)
    else:
        process = (
            matern(*materns[0], mean) if len(materns) == 1 else innovations_of_sum(materns, mean)
        )
    return KernelModel(process, white + variance * alpha)


def to_sklearn(s: StationaryGaussian) -> Any:
    """The autocovariance of a scalar process as a kernel for ``GaussianProcessRegressor``.

    It has no hyperparameters, and can be scaled, added to others, cloned and pickled. A kernel has
    no mean, so subtract ``s.mean`` from the targets. A discrete process takes whole times.

    Examples
    --------
    >>> ag.stationary.to_sklearn(ag.stationary.matern(0.5, 1.0))([[0.0], [1.0]]).round(3)
    array([[1.   , 0.368],
           [0.368, 1.   ]])
    """
    from adaptedgeom.stationary._process_kernel import ProcessKernel

    check_processes(StationaryGaussian, s=s)
    if s.state_dim != 1:
        raise ValueError(
            f"s has {s.state_dim} variables, but a kernel has one; choose it with select."
        )
    return ProcessKernel(*s.state_space, s.continuous)


def _read_regressor(regressor: Any) -> tuple[Any, float, float, float, Any]:
    """The kernel, the targets' variance and mean, the kernel's time in one of ours, and alpha."""
    final, features_of = unwrap_regressor(regressor, "kernel_or_regressor", "pass its kernel")
    deviation, mean = (np.ravel(getattr(final, f"_y_train_{name}")) for name in ("std", "mean"))
    if np.ndim(final.y_train_) > 1 and final.y_train_.shape[1] > 1:
        raise ValueError("kernel_or_regressor was fitted to several targets; fit one at a time.")
    times = np.array([0.0, 1.0, 2.0, 1e3])
    seen = np.asarray(features_of(times), dtype=float).reshape(len(times), -1)
    speed = (seen[-1, 0] - seen[0, 0]) / times[-1]
    if seen.shape[1] > 1 or not np.allclose(seen[:, 0] - seen[0, 0], speed * times, atol=0):
        raise ValueError(
            "kernel_or_regressor warps time before its kernel sees it, so it is not stationary; "
            "use models.from_sklearn on a grid of times."
        )
    alpha = np.asarray(final.alpha, dtype=float)
    alpha = alpha * (alpha.max() > _JITTER)
    return (
        final.kernel_,
        float(deviation[0] ** 2),
        float(mean[0]),
        abs(speed),
        alpha if alpha.ndim else float(alpha),
    )
