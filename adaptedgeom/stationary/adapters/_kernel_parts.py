"""A scikit-learn kernel, taken apart into the summands that have a finite state.

A periodic kernel is a sum of cosines, called its spectral lines, and a constant is a line at the
frequency zero. Lines have no noise, and so are no process. But the kernel of a process times a line
is the kernel of a cycle.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process import kernels

from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._cycles import modulated
from adaptedgeom.stationary._parametric import matern
from adaptedgeom.stationary.adapters._process_kernel import ProcessKernel

#: The lines that are left out of a periodic kernel have at most this fraction of its variance.
_OMITTED_VARIANCE = 1e-9
#: A periodic kernel may keep this many lines. Each adds states, whose number enters the time cubed.
_MOST_LINES = 128
#: Frequencies that agree in this many digits are one line, reached by different roundings.
_FREQUENCY_DIGITS = 13

_ON_A_GRID = "or use models.from_kernel on a grid of times"

#: The variance of the cosine at each frequency, in cycles per unit of time.
Lines = dict[float, float]


class Parts(NamedTuple):
    """The summands of a kernel: independent processes, a variance of white noise, and lines."""

    processes: list[StationaryGaussian]
    white: float
    lines: Lines


def summands_of(
    kernel: Any, variance: float, speed: float
) -> tuple[list[StationaryGaussian], float]:
    """Return the independent processes and the white noise that add up to a kernel.

    The kernel is multiplied by ``variance``, and its time runs at this ``speed``.
    """
    processes, white, lines = _product(_parts(kernel, speed), Parts([], 0.0, {0.0: variance}))
    if _oscillates(lines):
        raise ValueError(
            "kernel_or_regressor adds a periodic kernel by itself, which repeats one period for "
            "ever, so it has no noise. Multiply it by a Matern kernel, whose length_scale says how "
            f"long the season keeps its shape, {_ON_A_GRID}."
        )
    if lines:
        raise ValueError(
            "kernel_or_regressor adds a constant, which is a random level that never decays; leave "
            f"it out and use normalize_y=True, {_ON_A_GRID}."
        )
    if not processes:
        raise ValueError(
            "kernel_or_regressor has only white noise, which is no process in continuous time; add "
            "a Matern kernel."
        )
    return processes, white


def _parts(kernel: Any, speed: float) -> Parts:
    """Take a kernel apart, or refuse it."""
    if isinstance(kernel, kernels.Sum):
        a, b = _parts(kernel.k1, speed), _parts(kernel.k2, speed)
        lines = _collected([*a.lines.items(), *b.lines.items()])
        return Parts(a.processes + b.processes, a.white + b.white, lines)
    if isinstance(kernel, kernels.Product):
        a, b = _parts(kernel.k1, speed), _parts(kernel.k2, speed)
        if not (a.processes and b.processes):
            return _product(a, b)
    if isinstance(kernel, kernels.Exponentiation) and (
        power := _power(kernel.kernel, float(kernel.exponent), speed)
    ):
        return power
    if isinstance(kernel, kernels.ConstantKernel):
        return Parts([], 0.0, {0.0: float(kernel.constant_value)})
    if isinstance(kernel, kernels.WhiteKernel):
        return Parts([], float(kernel.noise_level), {})
    if isinstance(kernel, kernels.ExpSineSquared):
        return Parts([], 0.0, _harmonics(kernel.length_scale**-2, speed / kernel.periodicity))
    if isinstance(kernel, ProcessKernel):
        return Parts([kernel.process(speed)], 0.0, {})
    if isinstance(kernel, kernels.RBF):  # Matern is a subclass of RBF.
        return Parts([_matern(kernel, speed)], 0.0, {})
    raise ValueError(
        f"kernel_or_regressor holds {kernel!r}, but only sums of WhiteKernel and Matern, each "
        f"times constants and ExpSineSquared, can be read; use those, {_ON_A_GRID}."
    )


def _product(a: Parts, b: Parts) -> Parts:
    """Multiply out two kernels, of which at most one has processes."""
    a, b = (b, a) if b.processes else (a, b)
    if _oscillates(b.lines) and not all(each.continuous for each in a.processes):
        raise ValueError(
            "kernel_or_regressor multiplies a kernel in discrete time by a periodic one; use a "
            f"Matern kernel in its place, {_ON_A_GRID}."
        )
    processes = [
        modulated(each, frequency).transform(math.sqrt(variance))
        for each in a.processes
        for frequency, variance in b.lines.items()
        if variance > 0
    ]
    # White noise times any kernel is white noise, scaled by that kernel's variance.
    white = a.white * _variance(b) + _variance(a._replace(white=0.0)) * b.white
    # The product of two cosines has half its variance at the sum of their frequencies, and half at
    # the difference.
    lines = _collected(
        [
            (abs(first + sign * second), u * v / 2)
            for first, u in a.lines.items()
            for second, v in b.lines.items()
            for sign in (1, -1)
        ]
    )
    return Parts(processes, white, _strongest(lines))


def _power(kernel: Any, exponent: float, speed: float) -> Parts | None:
    """Take apart the power of a kernel, or return ``None`` if that has no finite state."""
    if isinstance(kernel, kernels.ExpSineSquared) and exponent >= 0:
        sharpness = exponent * kernel.length_scale**-2
        return Parts([], 0.0, _harmonics(sharpness, speed / kernel.periodicity))
    base = _parts(kernel, speed)
    if exponent == 1:
        return base
    if not (base.processes or base.white or _oscillates(base.lines)):
        return Parts([], 0.0, {0.0: _variance(base) ** exponent})
    if isinstance(kernel, kernels.Product):
        a, b = (_power(factor, exponent, speed) for factor in (kernel.k1, kernel.k2))
        return _product(a, b) if a and b else None
    return None


def _oscillates(lines: Lines) -> bool:
    """Whether some line has a frequency other than zero."""
    return any(frequency != 0 for frequency in lines)


def _variance(parts: Parts) -> float:
    """Return the value of a kernel at the lag zero."""
    signal = sum(each.autocovariance(0).item() for each in parts.processes)
    return float(signal + parts.white + sum(parts.lines.values()))


def _harmonics(sharpness: float, frequency: float) -> Lines:
    """Return the Fourier series of ``exp(sharpness (cos(2π frequency lag) - 1))``.

    That is ``ExpSineSquared`` with the length scale ``sharpness^-1/2``. The coefficients are
    modified Bessel functions, and add up to 1.
    """
    from scipy.special import ive

    variances = ive(np.arange(_MOST_LINES), sharpness)
    variances[1:] *= 2
    if not 1 - variances.sum() <= _OMITTED_VARIANCE:
        raise _too_sharp()
    return _strongest({j * float(frequency): float(each) for j, each in enumerate(variances)})


def _collected(lines: list[tuple[float, float]]) -> Lines:
    """Add up the variances of lines that have the same frequency."""
    largest = max((frequency for frequency, _ in lines), default=0.0) or 1.0
    first_seen: dict[float, float] = {0.0: 0.0}
    result: Lines = defaultdict(float)
    for frequency, variance in lines:
        key = round(frequency / largest, _FREQUENCY_DIGITS)
        result[first_seen.setdefault(key, frequency)] += variance
    return dict(result)


def _strongest(lines: Lines) -> Lines:
    """Leave out the weakest lines, as long as their total variance is negligible."""
    weakest_first = sorted(lines, key=lines.__getitem__)
    omitted = np.cumsum([lines[frequency] for frequency in weakest_first])
    count = np.searchsorted(omitted, _OMITTED_VARIANCE * sum(lines.values()), side="right")
    if len(lines) - count > _MOST_LINES:
        raise _too_sharp()
    return {frequency: lines[frequency] for frequency in sorted(weakest_first[count:])}


def _too_sharp() -> ValueError:
    return ValueError(
        f"kernel_or_regressor holds a periodic kernel with more than {_MOST_LINES} frequencies, "
        "which would need too many states. Raise the length_scale of ExpSineSquared, as by "
        f"length_scale_bounds=(0.1, 100), {_ON_A_GRID}."
    )


def _matern(kernel: Any, speed: float) -> StationaryGaussian:
    """Return the process of a Matérn kernel."""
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
    return matern(float(nu), float(np.ravel(kernel.length_scale)[0]) / speed)
