"""Kernels compiled by numba, most of which work on eight small matrices at a time."""

from adaptedgeom.linalg.compiled._cholesky import cholesky
from adaptedgeom.linalg.compiled._jacobi import nuclear_norms, polar_factors
from adaptedgeom.linalg.compiled._sweeps import sweeps
from adaptedgeom.linalg.compiled._three import nuclear_norms_3x3

__all__ = [
    "cholesky",
    "nuclear_norms",
    "nuclear_norms_3x3",
    "polar_factors",
    "sweeps",
]
