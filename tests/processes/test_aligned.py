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


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_member_near_the_reference_keeps_the_digits_of_its_distance(unit):
    xs = [ag.FilteredGaussian(unit * scale * np.tri(3)) for scale in (1, 3)]
    family = Family(xs).cached()
    near = Aligned.to_member(family, 0).combination(np.array([1 + 1e-6, 0]))
    assert Aligned(family, near).squared_distances[0] / unit**2 == pytest.approx(6e-12, 1e-7, 0)


def test_distances_to_a_far_reference_need_no_logarithms(rng, monkeypatch):
    xs = [KINDS["dense"](rng) for _ in range(3)]
    first, shares = Aligned.to_member(Family(xs).cached(), 0), np.array([0.5, 0.3, 0.2])
    expected = ag.pairwise_distances([first.process(shares)], xs)[0] ** 2
    monkeypatch.delattr(Aligned, "logarithms")
    assert_allclose(Aligned(first.family, first.combination(shares)).squared_distances, expected)
