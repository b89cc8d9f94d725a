"""Stationary processes by lag and by frequency."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from adaptedgeom._arrays import Array
from adaptedgeom._checks import integer, real_array
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.plotting._axes import axes_or_new, chosen_variable, name_lines, processes_of
from adaptedgeom.plotting._frequencies import frequency_grid
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._comparable import check_lists, check_processes
from adaptedgeom.processes._family import Family, align_processes, blend
from adaptedgeom.processes._stationary import StationaryGaussian

#: A curve in continuous time looks smooth with this many points.
_POINTS = 201
#: By default, lags are drawn until this fraction of the variance is left, which the eye cannot see.
_INVISIBLE = 1e-3
#: No more lags than this are drawn by default, since a figure has fewer pixels.
_MOST_LAGS = 10_000


def plot_impulse_response(
    xs: Any,
    lags: ArrayLike | None = None,
    *,
    variable: int | str = 0,
    shock: int = 0,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The response of a variable to one noise, by default until it has decayed.

    ``xs`` is a stationary process, a list or a dict of them, or the result of their
    :func:`~adaptedgeom.barycenter`. A result shows the inputs in grey behind the barycenter, all
    responding to its noise. Several models respond to the noise of the first, under the coupling
    that attains their distance from it.
    """
    models = _Models(xs, variable, aligned=True)
    noise_dim = min(x.noise_dim for x in models.processes)
    if integer(shock, "shock", 0) >= noise_dim:
        raise ValueError(f"shock is {shock}; give the position of a noise, below {noise_dim}.")
    grid = models.lags(lags)
    ax = models.draw(grid, lambda x: x.impulse_response(grid)[:, 0, shock], ax, style)
    ax.set(
        xlabel="lag", ylabel=f"response of {models.name}" + f" to noise {shock}" * (noise_dim > 1)
    )
    return ax


def plot_autocorrelation(
    xs: Any,
    lags: ArrayLike | None = None,
    *,
    variable: int | str = 0,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The autocorrelation of a variable; the arguments are as for the impulse response."""
    models = _Models(xs, variable)
    grid = models.lags(lags)

    def correlations(x: StationaryGaussian) -> Array:
        covariances = x.autocovariance(np.append(0, grid))[:, 0, 0]
        if not covariances[0] > 0:
            raise ValueError(
                f"{models.name} is constant in one of xs, so it has no autocorrelation; "
                "choose another variable."
            )
        return covariances[1:] / covariances[0]

    ax = models.draw(grid, correlations, ax, style)
    ax.set(xlabel="lag", ylabel=f"autocorrelation of {models.name}")
    return ax


def plot_spectrum(
    xs: Any,
    frequencies: ArrayLike | None = None,
    *,
    variable: int | str = 0,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The spectral density of a variable on a log scale, by cycles per unit of time.

    The default frequencies are dense around each peak, however narrow it is.
    """
    models = _Models(xs, variable)
    if frequencies is None:
        frequencies = frequency_grid(models.processes, models.basis().rate)
    grid = np.ravel(real_array(frequencies, "frequencies"))
    ax = models.draw(grid, lambda x: x.spectral_density(grid)[:, 0, 0], ax, style)
    ax.set(xlabel="frequency", ylabel=f"spectral density of {models.name}", yscale="log")
    return ax


def _forecast_deviation(x: StationaryGaussian, lags: Array) -> Array:
    """Return the standard deviation of the value so many lags ahead, given all noise so far."""
    squares = np.sum(x.impulse_response(lags) ** 2, axis=(1, 2))
    return np.sqrt(
        cumulative_trapezoid(squares, lags, initial=0) if x.continuous else squares.cumsum()
    )


STATIONARY_CURVES: dict[str, tuple[Callable[[StationaryGaussian, Array], Array], str]] = {
    "std": (_forecast_deviation, "standard deviation of a forecast of {}"),
    "mean": (lambda x, lags: np.full(len(lags), x.mean[0]), "mean of {}"),
    "covariance": (lambda x, lags: x.autocovariance(lags)[:, 0, 0], "autocovariance of {}"),
}


def plot_by_lag(
    xs: Any, show: str, variable: int | str, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """One of the ``STATIONARY_CURVES`` for each process."""
    models, (curve, title) = _Models(xs, variable), STATIONARY_CURVES[show]
    grid = models.lags(None)
    ax = models.draw(grid, lambda x: curve(x, grid), ax, style)
    ax.set(xlabel="lag", ylabel=title.format(models.name))
    return ax


class _Models:
    """One variable of each process to draw, the barycenter last."""

    def __init__(self, xs: Any, variable: int | str, aligned: bool = False) -> None:
        self._has_center = isinstance(xs, BarycenterResult)
        if self._has_center:
            check_processes(StationaryGaussian, **{"the process of xs": xs.process})
            inputs = zip(xs.coupling.processes, xs.coupling.loadings.swapaxes(0, 1), xs.weights)
            xs = [
                Family([x]).combine(alignment[:, None, : x.noise_dim]) if aligned else x
                for x, alignment, weight in inputs
                if weight
            ] + [xs.process]
        [models] = check_lists(StationaryGaussian, xs=processes_of(xs))
        family, self._keys = Family(models), models.labels
        position, self.name = chosen_variable(family.labels, family.state_dim, variable)
        members = family.processes
        if aligned and not self._has_center:
            members = members[:1] + [
                blend(members[0], x, (0, 1), align_processes(members[0], x)[0], x.mean[None])
                for x in members[1:]
            ]
        self.processes = [x.select(position) for x in members]

    def basis(self) -> LagBasis:
        return LagBasis.covering(self.processes, _INVISIBLE, _MOST_LAGS)

    def lags(self, given: ArrayLike | None) -> Array:
        """Return the lags to draw. A single number is the last lag."""
        lags = self._last_lag() if given is None else real_array(given, "lags")
        if np.ndim(lags):
            return np.ravel(lags)
        return (
            np.linspace(0, lags, _POINTS) if self.processes[0].continuous else np.arange(lags + 1)
        )

    def draw(
        self,
        grid: Array,
        curve: Callable[[StationaryGaussian], Array],
        ax: Axes | None,
        style: dict[str, Any],
    ) -> Axes:
        curves, ax = np.transpose([curve(x) for x in self.processes]), axes_or_new(ax)
        if self._has_center:
            ax.plot(grid, curves[:, :-1], color="0.7", linewidth=1)[0].set_label("inputs")
            curves, style = curves[:, -1], {"label": "barycenter", **style}
        name_lines(ax, ax.plot(grid, curves, **style), self._keys)
        if self._has_center:
            ax.legend()
        return ax

    def _last_lag(self) -> Any:
        n_lags, rate = self.basis()
        if rate is None:
            return max(n_lags, 10)
        trials = 2.0 ** np.arange(-4, 16, 0.5) / rate
        sizes = np.sum([np.sum(x.impulse_response(trials) ** 2, (1, 2)) for x in self.processes], 0)
        return trials[
            min(np.flatnonzero(sizes >= _INVISIBLE * sizes.max())[-1] + 1, len(trials) - 1)
        ]
