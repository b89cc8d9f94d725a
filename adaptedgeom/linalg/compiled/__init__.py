"""Kernels compiled by numba, which work on eight small matrices at a time."""

from adaptedgeom.linalg.compiled._cholesky import cholesky
from adaptedgeom.linalg.compiled._jacobi import nuclear_norms, polar_factors
from adaptedgeom.linalg.compiled._sweeps import sweeps

__all__ = ["cholesky", "nuclear_norms", "polar_factors", "sweeps"]
