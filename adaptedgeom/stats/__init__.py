"""Inference on a sample of models, and scenario trees and stress tests of one."""

from adaptedgeom.stats.inference._bootstrap import Band, BootstrapResult, bootstrap_barycenter
from adaptedgeom.stats.inference._coordinates import BarycentricCoordinates, barycentric_coordinates
from adaptedgeom.stats.inference._median import Median, median
from adaptedgeom.stats.inference._permutation import PermutationTestResult, permutation_test
from adaptedgeom.stats.inference._recordings import RecordingComparison, compare_recordings
from adaptedgeom.stats.inference._scenarios import Scenarios, reduce_scenarios
from adaptedgeom.stats.inference._variance import FrechetVariance, frechet_variance
from adaptedgeom.stats.stress._linear import WorstCase, worst_case
from adaptedgeom.stats.stress._local import local_worst_case
from adaptedgeom.stats.trees._tree import ScenarioTree, scenario_tree
from adaptedgeom.stats.trends._change_points import ChangePoints, change_points
from adaptedgeom.stats.trends._components import PrincipalComponents, principal_components
from adaptedgeom.stats.trends._predictions import Predictions
from adaptedgeom.stats.trends._regression import Regression, regress

__all__ = [
    "frechet_variance",
    "FrechetVariance",
    "median",
    "Median",
    "regress",
    "Regression",
    "Predictions",
    "principal_components",
    "PrincipalComponents",
    "change_points",
    "ChangePoints",
    "permutation_test",
    "PermutationTestResult",
    "bootstrap_barycenter",
    "BootstrapResult",
    "Band",
    "compare_recordings",
    "RecordingComparison",
    "barycentric_coordinates",
    "BarycentricCoordinates",
    "reduce_scenarios",
    "Scenarios",
    "scenario_tree",
    "ScenarioTree",
    "worst_case",
    "local_worst_case",
    "WorstCase",
]
