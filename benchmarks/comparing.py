"""The level, the coverage, the bias and the speed of ``stats.compare_recordings``."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import butter, lfilter

import adaptedgeom as ag
from benchmarks.report import Report

_RESAMPLES = 199
#: A simulation runs for this many times before it is recorded, which suffices for a root of 0.98.
_BURN_IN = 500
#: The transition of three channels, whose largest root is 1, and the root of their shocks.
_COUPLING = np.array([[1.0, 0.4, 0.0], [0.0, 0.6, 0.4], [0.0, 0.0, -0.4]])
_MIXING = np.array([[1.0, 0.0, 0.0], [0.5, 1.0, 0.0], [0.0, -0.3, 0.7]])


class Design(NamedTuple):
    """Two ARMA(1, 1) processes that differ at most in their largest roots.

    With a ``lag``, a ``hidden`` share or a ``cutoff``, the roots must be equal.
    """

    lengths: tuple[int, int]
    roots: tuple[float, float] = (0.5, 0.5)
    noise: str = "normal"
    moving_average: float = 0.0
    order: int | None = 1
    missing: float = 0.0
    runs: int = 200
    #: The lag of the autoregression, which is the length of a season.
    lag: int = 1
    #: White noise is added, with this multiple of each channel's variance.
    hidden: float = 0.0
    #: A Butterworth filter of order 4 cuts off at this fraction of the Nyquist frequency.
    cutoff: float | None = None
    #: One value in this many is kept.
    stride: int = 1


DESIGNS = {
    "normal": Design((50, 400), runs=400),
    "Student": Design((50, 400), noise="student", runs=400),
    "equal lengths": Design((200, 200)),
    "0.5 and 0.6": Design((200, 200), (0.5, 0.6)),
    "0.5 and 0.8, Student": Design((200, 200), (0.5, 0.8), "student"),
    "chosen order": Design((50, 400), order=None),
    "ARMA, chosen order": Design((200, 200), moving_average=0.8, order=None),
    "ARMA, 0.5 and 0.8": Design((200, 200), (0.5, 0.8), moving_average=0.8, order=None),
    "root 0.9": Design((200, 200), (0.9, 0.9)),
    "root 0.98": Design((200, 200), (0.98, 0.98), runs=100),
    "GARCH": Design((400, 400), noise="garch", runs=100),
    "short": Design((15, 15), runs=100),
    "20% missing": Design((200, 200), missing=0.2, runs=400),
    "season 12": Design((120, 120), order=None, lag=12),
    "season 12, weak": Design((120, 120), (0.3, 0.3), order=None, lag=12),
    "season 24": Design((240, 240), order=None, lag=24, runs=100),
    "0.9 under noise": Design((200, 200), (0.9, 0.9), order=None, hidden=1),
    "0.95 under noise": Design((500, 500), (0.95, 0.95), order=None, hidden=4),
    "0.95 under noise, faint": Design((200, 200), (0.95, 0.95), order=None, hidden=10),
    "low-pass": Design((500, 500), order=None, cutoff=0.2, runs=50),
    "low-pass, downsampled": Design((200, 200), order=None, cutoff=0.2, stride=5),
}


def reliability(report: Report, seed: int) -> None:
    """rejections at 5%, coverage at 90%, the bias left, warnings, and rejections without one"""
    for name, design in DESIGNS.items():
        for d in 1, 3:
            report.row(f"{name}, d = {d}", rates(design, d, seed))


def speed(report: Report, seed: int) -> None:
    """999 resamples of two series of 1,000 values in three channels, in seconds of CPU"""
    rng = np.random.default_rng(seed)
    [x], [y] = (_recordings(Design((1000, 1000), runs=1), side, 3, rng) for side in (0, 1))
    start = time.process_time()
    ag.stats.compare_recordings(x, y, rng=rng)
    report.row("compare_recordings", "goal: about 2 s", ours=time.process_time() - start)


def rates(design: Design, d: int, seed: int) -> str:
    """Simulate a design, and describe the outcome."""
    rng = np.random.default_rng(seed)
    truth = ag.distance(*(_process(design, side, d) for side in (0, 1)))
    truth *= design.roots[0] != design.roots[1]  # Rounding must not move it off zero.
    rows = []
    for x, y in zip(*(_recordings(design, side, d, rng) for side in (0, 1))):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = ag.stats.compare_recordings(x, y, design.order, n_resamples=_RESAMPLES, rng=rng)
        low, high = found.interval
        warned = any("unreliable" in str(each.message) for each in caught)
        rows.append(
            (found.pvalue <= 0.05, low <= truth <= high, warned, found.squared, found.distance**2)
        )
    rejected, covered, warned, squared, plain = np.mean(rows, axis=0)
    bias = f"  bias left {squared / plain:+.2f}" if truth == 0 else ""
    silent = np.mean([row[0] and not row[2] for row in rows])
    return (
        f"rejects {rejected:.1%}  unwarned {silent:.1%}  covers {covered:.1%}  "
        f"warns {warned:.0%}{bias}"
    )


def _process(design: Design, side: int, d: int) -> Any:
    transition, mixing = design.roots[side] * _COUPLING[:d, :d], _MIXING[:d, :d]
    system = np.block([[transition, design.moving_average * np.eye(d)], [np.zeros((d, 2 * d))]])
    return ag.StationaryGaussian(system, np.vstack([mixing, mixing]), np.eye(d, 2 * d))


def _recordings(design: Design, side: int, d: int, rng: Any) -> np.ndarray:
    n_times = design.stride * design.lengths[side]
    shape = (_BURN_IN + n_times, design.runs, d)
    is_student = design.noise == "student"
    noise = rng.standard_t(5, shape) * np.sqrt(3 / 5) if is_student else rng.normal(size=shape)
    if design.noise == "garch":
        variance = np.ones(shape[1:])
        for shock in noise:
            shock *= np.sqrt(variance)
            variance = 0.05 + 0.15 * shock**2 + 0.8 * variance
    shocks = noise @ _MIXING[:d, :d].T
    values = shocks[1:] + design.moving_average * shocks[:-1]
    for t in range(design.lag, len(values)):
        values[t] += values[t - design.lag] @ (design.roots[side] * _COUPLING[:d, :d]).T
    if design.hidden:
        values += np.sqrt(design.hidden * values.var(axis=(0, 1))) * rng.normal(size=values.shape)
    if design.cutoff:
        values = lfilter(*butter(4, design.cutoff), values, axis=0)
    values[rng.random(values.shape) < design.missing] = np.nan
    return values[-n_times :: design.stride].swapaxes(0, 1)
