"""The space of processes as a geomstats manifold. Importing this module imports geomstats."""

from adaptedgeom.geometry._bundle import FactorBundle
from adaptedgeom.geometry._frechet_mean import AdaptedFrechetMean
from adaptedgeom.geometry._metric import AdaptedWassersteinMetric
from adaptedgeom.geometry._spaces import FilteredGaussianSpace, MartingaleSpace
from adaptedgeom.geometry._stable import stable
from adaptedgeom.geometry._stationary_space import StationarySpace

__all__ = [
    "FilteredGaussianSpace",
    "MartingaleSpace",
    "StationarySpace",
    "AdaptedFrechetMean",
    "AdaptedWassersteinMetric",
    "FactorBundle",
    "stable",
]
