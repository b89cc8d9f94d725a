"""Statistics for a sample of models."""

from adaptedgeom.stats._bootstrap import Band, BootstrapResult, bootstrap_barycenter
from adaptedgeom.stats._coordinates import BarycentricCoordinates, barycentric_coordinates
from adaptedgeom.stats._local_stress import local_worst_case
from adaptedgeom.stats._permutation import PermutationTestResult, permutation_test
from adaptedgeom.stats._scenarios import Scenarios, reduce_scenarios
from adaptedgeom.stats._stress import WorstCase, worst_case
from adaptedgeom.stats._variance import FrechetVariance, frechet_variance

__all__ = [
    "Band",
    "BarycentricCoordinates",
    "BootstrapResult",
    "FrechetVariance",
    "PermutationTestResult",
    "Scenarios",
    "WorstCase",
    "barycentric_coordinates",
    "bootstrap_barycenter",
    "frechet_variance",
    "local_worst_case",
    "permutation_test",
    "reduce_scenarios",
    "worst_case",
]
