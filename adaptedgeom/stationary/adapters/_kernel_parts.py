"""A scikit-learn kernel, taken apart into the summands that have a finite state."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process import kernels

from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._parametric import matern
from adaptedgeom.stationary.adapters._process_kernel import ProcessKernel

_ON_A_GRID = "or use models.from_kernel on a grid of times"


class Parts(NamedTuple):
    """The independent processes whose sum has the kernel, and the variance of its white noise."""

    processes: list[StationaryGaussian]
    white: float


def parts_of(kernel: Any, variance: float, speed: float) -> Parts:
    """Take apart ``variance`` times a kernel whose time runs at this ``speed``."""
    if isinstance(kernel, kernels.Sum):
        a, b = (parts_of(each, variance, speed) for each in (kernel.k1, kernel.k2))
        return Parts(a.processes + b.processes, a.white + b.white)
    if isinstance(kernel, kernels.Product):
        for factor, other in (kernel.k1, kernel.k2), (kernel.k2, kernel.k1):
            if (constant := _constant(factor)) is not None:
                return parts_of(other, variance * constant, speed)
        for factor in kernel.k1, kernel.k2:  # A factor's own error is the more useful one.
            parts_of(factor, variance, speed)
    if isinstance(kernel, kernels.WhiteKernel):
        return Parts([], variance * float(kernel.noise_level))
    if isinstance(kernel, ProcessKernel):
        return Parts([kernel.process(speed).transform(variance**0.5)], 0.0)
    if isinstance(kernel, kernels.RBF):  # Matern is a subclass of RBF.
        return Parts(_materns(kernel, variance, speed), 0.0)
    if _constant(kernel) is not None:
        raise ValueError(
            "kernel_or_regressor adds a constant, which is a random level that never decays; leave "
            f"it out and use normalize_y=True, {_ON_A_GRID}."
        )
    raise ValueError(
        f"kernel_or_regressor holds {kernel!r}, but only sums and constant multiples of Matern and "
        f"WhiteKernel can be read; use those, {_ON_A_GRID}."
    )


def _materns(kernel: Any, variance: float, speed: float) -> list[StationaryGaussian]:
    """Return a list with the Matérn kernel's process, or an empty one if it has no variance."""
    nu = getattr(kernel, "nu", np.inf)
    if nu == np.inf:
        raise ValueError(
            "kernel_or_regressor holds an RBF kernel, whose past determines its whole future, so "
            "it has no innovations. Use Matern(nu=2.5) with the same length_scale, or a higher "
            "order such as nu=3.5 to come nearer."
        )
    if nu % 1 != 0.5:
        raise ValueError(
            f"kernel_or_regressor holds a Matern kernel with nu={nu:g}, which has no finite state; "
            f"use nu={int(nu) + 0.5:g}, {_ON_A_GRID}."
        )
    if np.size(kernel.length_scale) > 1:
        raise ValueError("kernel_or_regressor has several length scales; use one, for time alone.")
    length_scale = float(np.ravel(kernel.length_scale)[0]) / speed
    return [matern(float(nu), length_scale, variance)] if variance > 0 else []


def _constant(kernel: Any) -> float | None:
    """Return the value of a kernel that is made of constants alone, and otherwise ``None``."""
    if isinstance(kernel, kernels.ConstantKernel):
        return float(kernel.constant_value)
    if isinstance(kernel, kernels.Sum | kernels.Product):
        a, b = _constant(kernel.k1), _constant(kernel.k2)
        if a is not None and b is not None:
            return a + b if isinstance(kernel, kernels.Sum) else a * b
    return None
