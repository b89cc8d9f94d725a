import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.solvers import _staircase, _trust_regions
from adaptedgeom.solvers._problems import LocalProblems
from tests.helpers import workload


@pytest.mark.parametrize(
    ("k", "p", "rank"), [(4, 2, 2), (4, 2, 5), (1, 2, 3), (3, 1, 2), (3, 3, 2)]
)
def test_gradient_and_hessian_agree_with_autograd(rng, k, p, rank):
    problem, _ = LocalProblems.from_columns(rng.normal(size=(1, k, p, 6)), np.full(k, 1 / k))
    local = _trust_regions.StiefelProblem(problem, rank)
    point = local.to_point(problem.align(rng.normal(size=(1, 6, rank))))
    vector = local.manifold.projection(point, rng.normal(size=point.shape))

    @pymanopt.function.autograd(local.manifold)
    def cost(blocks):
        blocks = anp.reshape(blocks, (k, max(p, rank), min(p, rank)))
        center = anp.einsum(
            "kpm,krp->mr" if rank >= p else "kpm,kpr->mr", problem.blocks[0], blocks
        )
        return -anp.sum(center**2)

    ours, theirs = local.build(point), pymanopt.Problem(local.manifold, cost)
    assert ours.cost(point) == pytest.approx(theirs.cost(point))
    assert_allclose(ours.riemannian_gradient(point), theirs.riemannian_gradient(point), atol=1e-13)
    expected = local.manifold.projection(point, theirs.riemannian_hessian(point, vector))
    assert_allclose(ours.riemannian_hessian(point, vector), expected, atol=1e-13)


def test_auto_hands_slow_steps_to_pymanopt(monkeypatch):
    xs, calls, original = workload("random", 12, 6, 2), [], _trust_regions.trust_regions
    expected = ag.barycenter(xs, solver="alternating")
    monkeypatch.setattr(_staircase, "_SWEEPS_BEFORE_TRUST_REGIONS", 2)
    monkeypatch.setattr(_trust_regions, "trust_regions", lambda *a: calls.append(1) or original(*a))
    result = ag.barycenter(xs)
    assert calls
    assert result.certified
    assert result.value == pytest.approx(expected.value, rel=1e-9)


@pytest.mark.parametrize(("weak", "ratio"), [(0.5, 4), (1e-3, 100)])
def test_the_preconditioner_evens_out_weights_and_scales_up_to_a_limit(weak, ratio):
    rows = np.kron([[0.3], [0.03]], np.diag([1, weak]))
    local = _trust_regions.StiefelProblem(LocalProblems(rows[None], 2), 3)
    point, vector = np.tile(np.eye(3, 2), (2, 1, 1)), np.zeros((2, 3, 2))
    vector[:, 2] = 1
    found = local.build(point).preconditioner(point, vector)
    assert_allclose(found[:, 2], np.outer([1, 10], [1, ratio]))
