"""Geometry and statistics of Gaussian process models under the adapted Wasserstein distance."""

import importlib as _importlib
import typing as _typing

from adaptedgeom import classical, models
from adaptedgeom._exceptions import (
    ConvergenceWarning,
    DenseSizeError,
    ProcessOverflowError,
    SingularCovarianceWarning,
)
from adaptedgeom._limits import set_dense_limit
from adaptedgeom._status import Status
from adaptedgeom.barycenters._ar1 import AR1Check, check_ar1
from adaptedgeom.barycenters._barycenter import barycenter
from adaptedgeom.barycenters._coupling import MulticausalCoupling, multicausal_coupling
from adaptedgeom.barycenters._diagnose import Diagnosis, diagnose
from adaptedgeom.barycenters._optimality import Certificate, check_certificate, fixed_point_residual
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.processes.files._records import load, save
from adaptedgeom.storage._state_space import StateSpace
from adaptedgeom.transport._coupling import BicausalCoupling, couple
from adaptedgeom.transport._distance import distance
from adaptedgeom.transport._geodesic import Geodesic, geodesic
from adaptedgeom.transport._martingale import martingale_projection
from adaptedgeom.transport._pairwise import pairwise_distances
from adaptedgeom.transport._spline import Spline, spline

if _typing.TYPE_CHECKING:
    from adaptedgeom import entropic, stationary

__version__ = "0.1.0"

__all__ = [
    "AR1Check",
    "BarycenterResult",
    "BicausalCoupling",
    "Certificate",
    "ConvergenceWarning",
    "DenseSizeError",
    "Diagnosis",
    "FilteredGaussian",
    "Geodesic",
    "MulticausalCoupling",
    "ProcessOverflowError",
    "SingularCovarianceWarning",
    "StateSpace",
    "Status",
    "barycenter",
    "check_ar1",
    "check_certificate",
    "classical",
    "couple",
    "diagnose",
    "distance",
    "fixed_point_residual",
    "geodesic",
    "martingale_projection",
    "models",
    "multicausal_coupling",
    "pairwise_distances",
    "set_dense_limit",
    "spline",
    "entropic",
    "stationary",
    "StationaryGaussian",
    "Spline",
    "save",
    "load",
]


def __getattr__(name: str) -> _typing.Any:
    """Import the other subpackages on first use; geomstats also reconfigures logging."""
    if name in ("entropic", "geometry", "learning", "plotting", "shapes", "stationary", "stats"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
