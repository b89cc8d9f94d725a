"""Pictures of processes and results.

Each function draws on ``ax``, or on a new figure, and returns the axes. None calls ``show``.
In place of a process it takes a result that has one, such as a barycenter's.
``variable`` is a position or a name. Other keyword arguments go to matplotlib.
"""

from adaptedgeom.plotting._curves import (
    plot_covariance_with_start,
    plot_fan,
    plot_paths,
    plot_variance,
)
from adaptedgeom.plotting._dynamics import (
    plot_autocorrelation,
    plot_impulse_response,
    plot_spectrum,
)
from adaptedgeom.plotting._heat_maps import plot_covariance, plot_distances, plot_factor
from adaptedgeom.plotting._paths import plot_geodesic
from adaptedgeom.plotting._results import plot_convergence, plot_gaps, plot_ranks

__all__ = [
    "plot_paths",
    "plot_fan",
    "plot_variance",
    "plot_covariance_with_start",
    "plot_geodesic",
    "plot_impulse_response",
    "plot_autocorrelation",
    "plot_spectrum",
    "plot_covariance",
    "plot_factor",
    "plot_distances",
    "plot_convergence",
    "plot_gaps",
    "plot_ranks",
]
