"""An iteration that does not converge is mended or reported, and never passes for an answer."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import learning, shapes, stationary, stats
from adaptedgeom.shapes import _barycenter as shape_barycenter
from adaptedgeom.shapes import _rotations
from adaptedgeom.solvers import _signed
from adaptedgeom.stats.inference import _coordinates
from adaptedgeom.systems._powers import squarings
from tests.helpers import random_process, random_stationary
from tests.simulated import var_parameters

pytestmark = pytest.mark.filterwarnings("ignore:.*of the values of series are missing")


def test_the_search_for_a_rotation(rng, monkeypatch):
    xs = [random_stationary(rng, 3) for _ in range(3)]
    monkeypatch.setattr(_rotations, "_STEP_TOLERANCE", 0.0)
    polish = _rotations.polish
    monkeypatch.setattr(_rotations, "polish", lambda overlap, start, _: polish(overlap, start, 2))
    with pytest.warns(ag.ConvergenceWarning, match="best matrix was still moving"):
        assert shapes.align(*xs[:2]).status is ag.Status.MAX_ITER
    with pytest.warns(ag.ConvergenceWarning, match=r"3 of the 3 pairs, such as xs\[0\]"):
        shapes.pairwise_distances(xs)


def test_the_barycenter_of_shapes(rng, monkeypatch):
    monkeypatch.setattr(shape_barycenter, "_MOST_SWEEPS", 1)
    with pytest.warns(ag.ConvergenceWarning, match="best matrices was still moving"):
        result = shapes.barycenter([random_stationary(rng) for _ in range(3)])
    assert result.status is ag.Status.MAX_ITER


def test_k_means_goes_on_when_a_cluster_empties():
    def at(means):
        return [stationary.ar(0.5, 1.0, mean) for mean in means]

    # The middle cluster starts with -2 and 2, and loses both to its neighbours.
    xs = at([-3.0, -2.0, 2.0, 2.8])
    fit = learning.KMeans(3, init=at([-5.0, 0.0, 5.0])).fit(xs)
    centers = [center.mean.item() for center in fit.cluster_centers_]
    assert_allclose(centers, [-3.0, -2.0, 2.4])


def test_closest_arma_goes_on_after_a_failed_line_search(monkeypatch):
    s, minimize = stationary.arma([0.5, 0.3], [0.9, 0.4], 1.0), scipy.optimize.minimize
    expected = stationary.closest_arma(s, 1, 1, n_init=1)

    def failing(*arguments, options, **others):
        end = minimize(*arguments, options=options | {"maxiter": 2}, **others)
        end.status = 2
        return end

    monkeypatch.setattr(scipy.optimize, "minimize", failing)
    found = stationary.closest_arma(s, 1, 1, n_init=1)
    assert found.distance == pytest.approx(expected.distance, rel=1e-7)


def test_closest_arma_whose_steps_run_out():
    with pytest.warns(ag.ConvergenceWarning, match="max_iter=1"):
        found = stationary.closest_arma(stationary.arma(0.5, [0.9, 0.4], 1.0), 1, 1, max_iter=1)
    assert found.status is ag.Status.MAX_ITER


def test_the_classical_barycenter(rng):
    xs = [random_process(rng) for _ in range(5)]
    with pytest.warns(ag.ConvergenceWarning, match="max_iter=1"):
        assert ag.classical.wasserstein_barycenter(xs, max_iter=1).status is ag.Status.MAX_ITER


def test_a_prediction_with_negative_weights(rng, monkeypatch):
    fit = stats.regress([random_stationary(rng) for _ in range(5)], np.arange(5.0))
    monkeypatch.setattr(_signed, "_MOST_EVALUATIONS", 1)
    with pytest.warns(ag.ConvergenceWarning, match=r"predictions \[0\] were still moving"):
        assert fit.predict([4.0]).status == [ag.Status.MAX_ITER]


def test_principal_components_when_lanczos_fails(rng, monkeypatch):
    xs, calls = [stationary.ar(a, 1.0) for a in rng.uniform(-0.8, 0.8, 600)], []
    expected = stats.principal_components(xs, n_components=1).variances

    def failing(*_, **__):
        calls.append(True)
        raise scipy.sparse.linalg.ArpackNoConvergence("no convergence", [], [])

    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", failing)
    assert_allclose(stats.principal_components(xs, n_components=1).variances, expected)
    assert calls


def test_coordinates_when_least_squares_fails(monkeypatch):
    def failing(*_, **__):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(_coordinates, "nnls", failing)
    xs = [stationary.ar(a, 1.0) for a in (0.1, 0.5, 0.9)]
    with pytest.raises(RuntimeError, match="leave out the models of xs"):
        stats.barycentric_coordinates(xs[1], xs[::2])


def test_powers_that_never_fade():
    with pytest.raises(ValueError, match="too close to a unit root"):
        squarings(np.eye(2)[None])


def test_jacobi_sweeps_that_run_out(rng):
    numba = pytest.importorskip("numba")
    from adaptedgeom.linalg.compiled import _jacobi

    orthogonalize = _jacobi._orthogonalize
    compiled = numba.njit(lambda work, *sizes: orthogonalize(work, *sizes))  # Python cannot call it

    def sweep(matrix, most_sweeps):
        work = np.repeat(matrix.ravel(), _jacobi.LANES)
        compiled(work, 5, 5, 5, _jacobi.LANES, 1e-16, most_sweeps)
        return work[:: _jacobi.LANES].reshape(5, 5)

    matrix = rng.normal(size=(5, 5))
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        sweep(matrix, 1)
    rotation = sweep(np.linalg.qr(matrix)[0], 1)  # its rows turn for ever, which is no fault
    assert_allclose(rotation @ rotation.T, np.eye(5), atol=1e-14)


def test_the_barycenter_of_shapes_whose_searches_keep_gaining(monkeypatch):
    monkeypatch.setattr(shape_barycenter, "_MOST_SEARCHES", 1)
    xs = [ag.models.var(*each, 4) for each in zip(*var_parameters(5, 3, 4))]
    with pytest.warns(ag.ConvergenceWarning, match="best matrices was still moving"):
        assert shapes.barycenter(xs, n_init=16).status is ag.Status.MAX_ITER
