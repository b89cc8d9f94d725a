import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adaptedgeom as ag
from tests.helpers import case_inputs, families, frechet_value, random_process, rotated

shares = st.floats(0, 1)


@given(families(2, 2, ensembles=True), shares, shares)
def test_constant_speed(xs, u, v):
    path, length = ag.geodesic(*xs), ag.distance(*xs)
    assert path.length == length
    assert ag.distance(path(u), path(v)) == pytest.approx(abs(u - v) * length, abs=1e-7)
    assert ag.distance(path(0), xs[0]) + ag.distance(path(1), xs[1]) < 1e-10


@given(families(2, 2), shares)
def test_a_point_on_the_way_is_a_barycenter_with_common_noise(xs, u):
    result, path = ag.barycenter(xs, [1 - u, u]), ag.geodesic(*xs)
    assert result.value == pytest.approx(u * (1 - u) * path.length**2, abs=1e-7)
    assert frechet_value(path(u), xs, [1 - u, u]) == pytest.approx(result.value, abs=1e-7)
    assert result.process.noise_dim == xs[0].state_dim


def test_uniqueness(rng):
    assert ag.geodesic(random_process(rng), random_process(rng)).is_unique is True
    xs, _ = case_inputs("paper: regular inputs, many barycenters")
    assert ag.geodesic(*xs).is_unique is False
    assert ag.geodesic(xs[0], ag.FilteredGaussian([[1, 0], [-1 + 1e-12, 1]])).is_unique is None
    assert ag.geodesic(xs[0], ag.FilteredGaussian(np.zeros((2, 2)))).is_unique is True
    x, y, z = (
        rotated(ag.FilteredGaussian(np.diag(v), state_dim=3), rng)
        for v in ([1, 1, 0], [1, 0, 1], [2, 0, 0])
    )
    assert (ag.geodesic(x, y).is_unique, ag.geodesic(x, z).is_unique) == (False, True)


def test_only_the_segment_is_offered(rng):
    with pytest.raises(ValueError, match=r"u must be a finite number in \[0, 1\]"):
        ag.geodesic(random_process(rng), random_process(rng))(1.5)
