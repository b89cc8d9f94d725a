"""Statistics for a sample of models."""

from adaptedgeom.stats._bootstrap import Band, BootstrapResult, bootstrap_barycenter
from adaptedgeom.stats._coordinates import BarycentricCoordinates, barycentric_coordinates
from adaptedgeom.stats._local_stress import local_worst_case
from adaptedgeom.stats._permutation import PermutationTestResult, permutation_test
from adaptedgeom.stats._scenarios import Scenarios, reduce_scenarios
from adaptedgeom.stats._stress import WorstCase, worst_case
from adaptedgeom.stats._variance import FrechetVariance, frechet_variance

__all__ = [
    "frechet_variance",
    "FrechetVariance",
    "permutation_test",
    "PermutationTestResult",
    "bootstrap_barycenter",
    "BootstrapResult",
    "Band",
    "barycentric_coordinates",
    "BarycentricCoordinates",
    "reduce_scenarios",
    "Scenarios",
    "worst_case",
    "local_worst_case",
    "WorstCase",
]
