import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.processes import _family
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.processes._family import Family
from tests.helpers import KINDS


@pytest.mark.parametrize("most", [2**25, 0])
@pytest.mark.parametrize("kind", KINDS)
def test_logarithms_and_combinations(rng, kind, most, monkeypatch):
    monkeypatch.setattr(_family, "_MOST_CACHED_ENTRIES", most)
    xs, weights = [KINDS[kind](rng) for _ in range(5)], np.array([0.1, 0.2, 0, 0.3, 0.4])
    aligned, status = aligned_to_barycenter(Family(xs).cached(), weights)
    center = ag.barycenter(xs, weights).process
    assert status is ag.Status.CERTIFIED
    assert ag.distance(aligned.process(weights), center) < 1e-4
    assert_allclose(np.diag(aligned.gram), ag.pairwise_distances([center], xs)[0] ** 2, rtol=1e-5)
    shares = np.array([0.9, -0.4, 0.3, 0.5, -0.3])
    moved = Aligned(aligned.family, aligned.combination(shares))
    assert_allclose(
        moved.squared_distances, ag.pairwise_distances([aligned.process(shares)], xs)[0] ** 2
    )
