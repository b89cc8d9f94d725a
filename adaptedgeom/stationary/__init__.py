"""Stationary processes from parameters, fitted models and recordings: no horizon to choose."""

from adaptedgeom.stationary._cycles import cycle
from adaptedgeom.stationary._fitted import fit_var
from adaptedgeom.stationary._parametric import ar, arma, matern, ornstein_uhlenbeck, var
from adaptedgeom.stationary._sums import independent_sum
from adaptedgeom.stationary.adapters._sklearn import KernelModel, from_sklearn, to_sklearn
from adaptedgeom.stationary.adapters._statsmodels import from_statsmodels, to_statsmodels
from adaptedgeom.stationary.approximation._closest import ClosestArma, closest_arma
from adaptedgeom.stationary.approximation._reduction import Reduction, reduce

__all__ = [
    "fit_var",
    "from_statsmodels",
    "ar",
    "arma",
    "var",
    "ornstein_uhlenbeck",
    "matern",
    "cycle",
    "from_sklearn",
    "KernelModel",
    "independent_sum",
    "closest_arma",
    "ClosestArma",
    "to_statsmodels",
    "to_sklearn",
    "reduce",
    "Reduction",
]
