"""Processes from model parameters, fitted models and kernels."""

from adaptedgeom.models._autoregressive import ar, arma, var
from adaptedgeom.models._diffusions import brownian_motion, ornstein_uhlenbeck
from adaptedgeom.models._kernels import from_kernel, from_sklearn
from adaptedgeom.models._statsmodels import from_statsmodels

__all__ = [
    "from_statsmodels",
    "from_sklearn",
    "from_kernel",
    "ar",
    "arma",
    "var",
    "ornstein_uhlenbeck",
    "brownian_motion",
]
