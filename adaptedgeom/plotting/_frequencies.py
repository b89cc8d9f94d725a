"""The frequencies at which to draw spectra, so that no peak falls between two of them.

A rational spectrum can peak narrowly only beside a pole, so the poles say where to look.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from adaptedgeom._arrays import Array
from adaptedgeom.processes._stationary import StationaryGaussian

#: The number of evenly spaced frequencies.
_EVEN_POINTS = 402
#: The even grid resolves a peak whose half-width is this many of its steps.
_WIDE_ENOUGH = 12
#: Neighbouring points beside a peak differ by this fraction of their distance from its pole.
_RELATIVE_STEP = 0.25
#: The point at a peak is within this fraction of its half-width, so its height is right to 0.1%.
_CENTER_PRECISION = 1 / 64
#: A continuous spectrum is drawn up to this multiple of the frequency of its last peak.
_MARGIN = 1.25


def frequency_grid(xs: Sequence[StationaryGaussian], rate: float | None) -> Array:
    """An even grid, refined at the narrow peaks of some scalar processes.

    It ends at 1/2 in discrete time. In continuous time it ends at the processes' typical ``rate``,
    or beyond their last peak.
    """
    poles = [_poles(x) for x in xs]
    end = 0.5
    if rate is not None:
        end = max(rate, *(_MARGIN * _last_peak(x, *own) for x, own in zip(xs, poles)))
    even, step = np.linspace(0, end, _EVEN_POINTS, retstep=True)
    centers, widths = np.hstack(poles)
    resolved = _WIDE_ENOUGH * step
    near = [_around(*pole, resolved) for pole in zip(centers, widths) if pole[1] < resolved]
    grid = np.unique(np.concatenate([even, *near]))
    return grid[(grid >= 0) & (grid <= end)]


def _poles(x: StationaryGaussian) -> Array:
    """The frequency of each pole and the half-width of its peak, as two rows."""
    transition = x.state_space.transition
    # A barycenter has a block for each input, and small blocks are far faster to decompose.
    n_blocks, owners = connected_components(transition != 0, connection="strong")
    blocks = (np.flatnonzero(owners == k) for k in range(n_blocks))
    roots = np.concatenate([np.linalg.eigvals(transition[np.ix_(b, b)]) for b in blocks])
    roots = roots[(roots.imag >= 0) & (roots != 0)].astype(complex)
    exponents = roots if x.continuous else np.log(roots)
    return np.abs([exponents.imag, exponents.real]) / (2 * np.pi)


def _last_peak(x: StationaryGaussian, centers: Array, widths: Array) -> float:
    """The highest frequency of a pole that shows as a peak. That of another variable does not."""
    trials = centers + np.array([[-2], [0], [2]]) * widths
    before, at, after = x.spectral_density(trials)[..., 0, 0]
    return float(centers[at > np.maximum(before, after)].max(initial=0))


def _around(center: float, width: float, extent: float) -> Array:
    """A pole's frequency, and points whose spacing grows with their distance from it."""
    width = max(width, np.spacing(extent))  # Rounding may put a pole on the edge of stability.
    count = int(np.ceil(np.arcsinh(extent / width) / _RELATIVE_STEP))
    turns = _RELATIVE_STEP * np.arange(-count, count + 1)
    precision = width * np.where(turns == 0, _CENTER_PRECISION, _RELATIVE_STEP * np.cosh(turns))
    # Multiples of powers of two coincide for similar poles, so many models share their points.
    spacing = 2 ** np.floor(np.log2(precision))
    return np.rint((center + width * np.sinh(turns)) / spacing) * spacing
