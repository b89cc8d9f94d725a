"""geomstats' estimators and product spaces, unchanged, on scrambled representatives."""

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.learning.agglomerative_hierarchical_clustering import (
    AgglomerativeHierarchicalClustering,
)
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.geodesic_regression import GeodesicRegression
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.incremental_frechet_mean import IncrementalFrechetMean
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.kmedoids import RiemannianKMedoids
from geomstats.learning.knn import KNearestNeighborsClassifier
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.pca import TangentPCA
from geomstats.learning.preprocessing import ToTangentSpace
from geomstats.learning.riemannian_mean_shift import RiemannianMeanShift
from geomstats.learning.wrapped_gaussian_process import WrappedGaussianProcess
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

import adaptedgeom as ag
from adaptedgeom.geometry import AdaptedFrechetMean, FilteredGaussianSpace, MartingaleSpace
from tests.geometry.backends import ON_PYTORCH
from tests.helpers import rotated

SPACE = FilteredGaussianSpace(3, 2)
METRIC = SPACE.metric
LABELS = np.arange(16) % 2
TIMES = np.linspace(0, 1, 9)
ENDS = SPACE.to_point([ag.models.var([a * np.eye(2)], np.eye(2), 3) for a in (0.6, -0.4)])
ENDS[1] += 0.2 * np.sin(np.arange(SPACE.shape[0]))
either_mean = pytest.mark.parametrize("exact", [False, True])


def scrambled(points, rng):
    return SPACE.to_point([rotated(x, rng) for x in SPACE.to_process(points)])


def two_groups(rng):
    return scrambled(ENDS[LABELS] + 0.05 * rng.normal(size=(16, *SPACE.shape)), rng)


def line(rng, times=TIMES):
    return scrambled(METRIC.geodesic(*ENDS)(times), rng)


def barycenter(points, weights=None):
    return SPACE.to_point(ag.barycenter(SPACE.to_process(points), weights).process)


def group_means(points):
    return np.array([barycenter(points[label == LABELS]) for label in (0, 1)])


def with_mean(estimator, exact):
    if exact:
        estimator.mean_estimator = AdaptedFrechetMean(SPACE)
    return estimator


def assert_same(a, b, atol):
    assert_allclose(METRIC.dist(a, b), 0, atol=atol)


def test_frechet_mean(rng):
    points, weights = two_groups(rng), gs.array(rng.random(16))
    mean = FrechetMean(SPACE).set(epsilon=1e-16).fit(points, weights=weights)
    assert_same(mean.estimate_, barycenter(points, weights), 1e-6)


def test_frechet_mean_of_martingales():
    space = MartingaleSpace(3, 2)
    points = space.random_point(5)
    mean = FrechetMean(space).set(epsilon=1e-16).fit(points)
    assert_same(mean.estimate_, barycenter(points), 1e-6)


@pytest.mark.skipif(ON_PYTORCH, reason="TangentPCA passes tensors to scikit-learn, for any space")
@either_mean
def test_tangent_pca_finds_a_geodesic(rng, exact):
    points = line(rng)
    pca = with_mean(TangentPCA(SPACE, n_components=1), exact)
    scores = pca.fit_transform(points)
    assert pca.explained_variance_ratio_[0] == pytest.approx(1)
    assert_allclose(np.abs(np.diff(scores[:, 0])), METRIC.dist(*ENDS) / 8)
    assert_same(pca.inverse_transform(scores), points, 1e-7)


@either_mean
def test_k_means(rng, exact):
    points = two_groups(rng)
    kmeans = with_mean(RiemannianKMeans(SPACE, 2, init=gs.copy(points[:2])), exact).fit(points)
    assert_array_equal(kmeans.predict(points), LABELS)
    assert_same(kmeans.cluster_centers_, group_means(points), 1e-7 if exact else 1e-3)


def test_k_medoids(rng):
    points = two_groups(rng)
    medoids = RiemannianKMedoids(SPACE, 2).fit(points)
    assert adjusted_rand_score(medoids.labels_, LABELS) == 1
    within = ag.pairwise_distances(SPACE.to_process(points)) * (LABELS[:, None] == LABELS)
    expected = {2 * within[label::2].sum(axis=1).argmin() + label for label in (0, 1)}
    assert set(map(int, medoids.medoid_indices_)) == expected


def test_nearest_neighbours(rng):
    classifier = KNearestNeighborsClassifier(SPACE, 3).fit(two_groups(rng), LABELS)
    assert_array_equal(classifier.predict(two_groups(rng)), LABELS)


@either_mean
def test_minimum_distance_to_mean(rng, exact):
    points = two_groups(rng)
    classifier = with_mean(RiemannianMinimumDistanceToMean(SPACE), exact).fit(
        points, gs.array(LABELS)
    )
    assert_array_equal(classifier.predict(two_groups(rng)), LABELS)
    assert_same(classifier.mean_estimates_, group_means(points), 1e-7 if exact else 1e-3)


def test_agglomerative_clustering(rng):
    labels = AgglomerativeHierarchicalClustering(SPACE, 2).fit(two_groups(rng)).labels_
    assert adjusted_rand_score(labels, LABELS) == 1


def test_mean_shift(rng):
    points = two_groups(rng)
    shift = RiemannianMeanShift(SPACE, bandwidth=1.0, n_clusters=6).fit(points)
    distances = np.asarray(METRIC.dist(shift.cluster_centers_[:, None], group_means(points)))
    assert distances.min(axis=0).max() < 1e-3
    assert distances.min(axis=1).max() < 1e-3


def test_geometric_median_ignores_an_outlier(rng):
    points = line(rng, np.array([0.0, 0.1, 0.2, 0.3, 1.0]))
    assert_same(GeometricMedian(SPACE).fit(points).estimate_, points[2], 1e-6)


def test_incremental_mean(rng):
    points = line(rng)
    assert_same(IncrementalFrechetMean(SPACE).fit(points).estimate_, points[4], 1e-9)


def test_to_tangent_space_in_a_pipeline(rng):
    pipeline = make_pipeline(ToTangentSpace(SPACE), LogisticRegression())
    assert pipeline.fit(two_groups(rng), LABELS).score(two_groups(rng), LABELS) == 1


@pytest.mark.skipif(
    not gs.has_autodiff(), reason="geomstats needs a backend with gradients for this"
)
@pytest.mark.parametrize("method", ["extrinsic", "riemannian"])
def test_geodesic_regression(rng, method):
    regression = GeodesicRegression(SPACE, method=method, initialization="frechet").set(tol=1e-12)
    regression.fit(gs.array(TIMES), line(rng))
    assert_same(regression.predict(gs.array(TIMES[:4] + 0.06)), line(rng, TIMES[:4] + 0.06), 1e-4)


def test_wrapped_gaussian_process(rng):
    regression = WrappedGaussianProcess(SPACE, lambda x: np.tile(ENDS[0], (len(x), 1)))
    regression.set(kernel=RBF(1.0, "fixed")).fit(TIMES[:, None], line(rng, TIMES**2))
    new = TIMES[:4] + 0.06
    assert_same(regression.predict(new[:, None]), line(rng, new**2), 1e-3)


def test_n_fold_manifold(rng):
    space, points = NFoldManifold(SPACE, 2), two_groups(rng)
    pairs = points.reshape(8, 2, -1)
    assert space.belongs(pairs).all()
    assert space.metric.dist(pairs[0], pairs[1]) == pytest.approx(
        np.linalg.norm(METRIC.dist(pairs[0], pairs[1]))
    )
    mean = FrechetMean(space).set(epsilon=1e-16).fit(pairs).estimate_
    assert_same(mean, group_means(points), 1e-6)


# geomstats 2.8.0 splits the points of any product wrongly unless SPDMatrices comes last.
@pytest.mark.parametrize(
    ("other", "order"), [(Hypersphere(2), 1), (Hypersphere(2), -1), (SPDMatrices(2), 1)]
)
def test_product_manifold(rng, other, order):
    space, ours = ProductManifold([SPACE, other][::order]), two_groups(rng)
    center = other.random_point()
    theirs = other.metric.exp(0.1 * other.random_tangent_vec(center, 16), center)
    points = space.embed_to_product([ours, theirs][::order])
    assert space.belongs(points).all()
    assert space.belongs(space.random_point(3)).all()
    assert space.is_tangent(space.metric.log(points, points[0]), points[0], atol=1e-9).all()
    expected = np.hypot(METRIC.dist(ours[0], ours[1:]), other.metric.dist(theirs[0], theirs[1:]))
    assert_allclose(space.metric.dist(points[0], points[1:]), expected)
    mean = FrechetMean(space).set(epsilon=1e-16).fit(points).estimate_
    our_mean, their_mean = space.project_from_product(mean)[::order]
    assert_same(our_mean, barycenter(ours), 1e-6)
    alone = FrechetMean(other).set(epsilon=1e-16).fit(theirs).estimate_
    assert_allclose(their_mean, alone, atol=1e-6)
