import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import block_diag

import adaptedgeom as ag
from tests.helpers import columns, families, random_process, three_directions


@given(families(2, 5))
def test_the_multipliers_prove_the_bound_for_any_coupling(xs):
    best, side = ag.barycenter(xs), len(xs) * xs[0].noise_dim
    assert ag.check_certificate(ag.multicausal_coupling(xs, best.coupling.correlations)).certified
    for coupling in best.coupling, ag.multicausal_coupling(xs, np.eye(side)):
        certificate = ag.check_certificate(coupling)
        assert certificate.lower_bound <= best.value + 1e-12
        for step, multipliers in zip(zip(*map(columns, xs)), certificate.multipliers):
            stacked = np.hstack(step) / len(xs)
            assert np.linalg.eigvalsh(block_diag(*multipliers) - stacked.T @ stacked)[0] > -1e-13


def test_a_fixed_point_need_not_be_optimal():
    xs = three_directions()
    restricted = ag.barycenter(xs, kind="restricted")
    assert ag.fixed_point_residual(restricted.process, xs) < 1e-12
    certificate = ag.check_certificate(restricted.coupling)
    assert not certificate.certified
    assert certificate.lower_bound <= 0.5 < certificate.value


@pytest.mark.parametrize("kind", ["unrestricted", "restricted"])
def test_barycenters_are_fixed_points(rng, kind):
    xs, weights = [random_process(rng) for _ in range(6)], rng.random(6)
    x = ag.barycenter(xs, weights, kind).process
    assert ag.fixed_point_residual(x, xs, weights) < 1e-6
    shifted = ag.FilteredGaussian(1.5 * x.factor, x.mean + 1, 2)
    expected = np.sqrt(6 + 0.25 * np.sum(x.factor**2))
    assert ag.fixed_point_residual(shifted, xs, weights) == pytest.approx(expected)


def test_only_couplings_are_checked():
    with pytest.raises(TypeError, match="pass result.coupling"):
        ag.check_certificate(ag.barycenter(three_directions()))
