import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.learning.pca import TangentPCA
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import stats
from adaptedgeom.learning import TangentSpace
from tests.helpers import KINDS, rotated, workload


@pytest.mark.parametrize("count", [12, 300])
def test_against_geomstats(rng, count):
    xs = workload("similar", count, 4, 2)
    pca, space = (
        stats.principal_components([rotated(x, rng) for x in xs], 3),
        ag.geometry.FilteredGaussianSpace(4, 2),
    )
    expected = TangentPCA(space, 3)
    scores = expected.fit_transform(space.to_point(xs), base_point=space.to_point(pca.center))
    assert_allclose(pca.variance_ratio, expected.explained_variance_ratio_, rtol=1e-6)
    assert_allclose(np.abs(pca.scores), np.abs(scores), atol=1e-6)
    assert_allclose(stats.principal_components(xs, 3).scores, pca.scores, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_scores_modes_and_limits(rng, kind):
    xs, weights = {k: KINDS[kind](rng) for k in "abcde"}, rng.uniform(1, 2, 5)
    pca = stats.principal_components(xs, 4, weights)
    assert pca.variances.sum() == pytest.approx(ag.barycenter(xs, weights).value)
    assert_allclose(pca.transform(xs), pca.to_frame().loc[list(xs)], atol=1e-5)
    for limit in pca.limits[1][np.isfinite(pca.limits[1])]:
        length = abs(limit) * pca.variances[1] ** 0.5
        [mode] = pca.mode(1, [0.99 * limit])
        assert ag.distance(mode, pca.center) == pytest.approx(0.99 * length)
        assert_allclose(
            pca.transform([mode])[0], 0.99 * length * np.sign(limit) * np.eye(4)[1], atol=1e-4
        )
        with pytest.warns(UserWarning, match="folds back"):
            assert ag.distance(pca.mode(1, 1.3 * limit), pca.center) < 1.3 * length * (1 - 1e-7)
    assert "%" in pca.plot().get_xlabel()
    plt.close("all")


def test_equal_models_have_no_components():
    pca = stats.principal_components([ag.models.ar(0.5, 1.0, 5)] * 3, 2)
    assert not pca.variances.any() and not pca.scores.any() and np.isinf(pca.limits).all()


def test_the_tangent_space_warns_where_it_folds():
    tangent = TangentSpace().fit([ag.stationary.ar([], sigma) for sigma in (1.0, 3.0)])
    [vector] = tangent.transform([ag.stationary.ar([], 1.0)])
    tangent.inverse_transform([2 * vector])
    with pytest.warns(UserWarning, match="folds back.*Row 0 holds up to 0.8"):
        tangent.inverse_transform([2.5 * vector])
