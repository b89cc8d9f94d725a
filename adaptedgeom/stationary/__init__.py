"""Stationary processes from parameters, fitted models and recordings: no horizon to choose."""

from adaptedgeom.stationary._fitted import fit_var, from_statsmodels
from adaptedgeom.stationary._parametric import ar, arma, matern, ornstein_uhlenbeck, var
from adaptedgeom.stationary._reduction import Reduction, reduce

__all__ = [
    "fit_var",
    "from_statsmodels",
    "ar",
    "arma",
    "var",
    "ornstein_uhlenbeck",
    "matern",
    "reduce",
    "Reduction",
]
