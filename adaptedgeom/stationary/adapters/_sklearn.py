"""Stationary processes from scikit-learn's kernels, and back."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs._clock import read_clock
from adaptedgeom.inputs._regressors import unwrap_regressor
from adaptedgeom.inputs.series._training_noise import by_training_time
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._sums import independent_sum

#: An ``alpha`` above scikit-learn's default was chosen, so it is part of the model.
_DEFAULT_ALPHA = 1e-10
#: A smaller one is jitter only up to this fraction of the kernel's variance, which may be tiny.
_NEGLIGIBLE_ALPHA = 1e-8


@dataclass(frozen=True, eq=False)
class KernelModel:
    """The outcome of :func:`from_sklearn`."""

    #: The signal, in continuous time and in its own filtration.
    process: StationaryGaussian
    #: The variance of the white noise on top of it, to be passed as ``noise=``. For a
    #: regressor with an ``alpha`` for each point, it is a series indexed by their times.
    noise: Any


class _Prior(NamedTuple):
    """A kernel, and what brings it to the units of the data."""

    kernel: Any
    #: The variance and the mean by which the targets were normalised.
    variance: float = 1.0
    mean: float = 0.0
    #: The kernel's time in one unit of the data's.
    speed: float = 1.0
    #: The variance of the noise that ``alpha`` stands for.
    noise: Any = 0.0


def from_sklearn(kernel_or_regressor: Any) -> KernelModel:
    """The process of a kernel, or the prior of a fitted ``GaussianProcessRegressor`` on time.

    It reads sums and constant multiples of ``Matern`` kernels with ``nu`` 0.5, 1.5, 2.5 and so on,
    of ``WhiteKernel``, and of what :func:`to_sklearn` returns. A Matérn kernel may be multiplied by
    ``ExpSineSquared``. That season becomes a sum of :func:`cycle` processes, which leaves out the
    harmonics that together have under 1e-9 of its variance.

    A regressor's process is in the units of its data, also under ``normalize_y`` or after a scaler
    in a ``Pipeline``. Its ``alpha`` counts as white noise, unless it is at most the default and
    negligible beside the kernel.

    Examples
    --------
    >>> from sklearn.gaussian_process.kernels import Matern, WhiteKernel
    >>> read = ag.stationary.from_sklearn(2.0 * Matern(3.0, nu=1.5) + WhiteKernel(0.1))
    >>> read.process.autocovariance(0).round(9), read.noise
    (array([[2.]]), 0.1)
    """
    from sklearn.gaussian_process.kernels import Kernel

    from adaptedgeom.stationary.adapters._kernel_parts import summands_of

    read = _Prior if isinstance(kernel_or_regressor, Kernel) else _read_regressor
    kernel, variance, mean, speed, noise = read(kernel_or_regressor)
    processes, white = summands_of(kernel, variance, speed)
    try:
        process = independent_sum(*processes).in_own_filtration()
    except ValueError as error:
        raise ValueError(
            "the innovations of kernel_or_regressor cannot be found in float64. That happens at "
            "extreme time scales, as for a smooth season that lasts over 10,000 periods. Bound the "
            "length_scale of its Matern kernels, lower their nu, or add a rough one such as "
            "1e-6 * Matern(nu=0.5)."
        ) from error
    return KernelModel(process.transform(1.0, mean), white + noise)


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
    from adaptedgeom.stationary.adapters._process_kernel import ProcessKernel

    check_processes(StationaryGaussian, s=s)
    if s.state_dim != 1:
        raise ValueError(
            f"s has {s.state_dim} variables, but a kernel has one; choose it with select."
        )
    return ProcessKernel(*s.state_space, s.continuous)


def _read_regressor(regressor: Any) -> _Prior:
    """Return the prior of a fitted regressor, which may sit in a pipeline or a search."""
    final, features_of = unwrap_regressor(regressor, "kernel_or_regressor", "pass its kernel")
    deviation, mean = (np.ravel(getattr(final, f"_y_train_{name}")) for name in ("std", "mean"))
    if np.ndim(final.y_train_) > 1 and final.y_train_.shape[1] > 1:
        raise ValueError("kernel_or_regressor was fitted to several targets; fit one at a time.")
    speed, times = read_clock(features_of, final.X_train_, "kernel_or_regressor")
    variance = float(deviation[0] ** 2)
    noises = variance * _without_jitter(final.alpha, final.kernel_.diag(final.X_train_[:1])[0])
    return _Prior(
        final.kernel_,
        variance,
        float(mean[0]),
        speed,
        noises.item() if noises.size == 1 else by_training_time(noises.ravel(), times),
    )


def _without_jitter(alpha: Any, kernel_variance: float) -> Array:
    """Return a regressor's ``alpha``, or zeros if it only serves to keep a matrix definite."""
    alpha = np.asarray(alpha, dtype=float)
    return alpha * (alpha.max() > min(_DEFAULT_ALPHA, _NEGLIGIBLE_ALPHA * kernel_variance))
