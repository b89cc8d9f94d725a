import numpy as np
import pytest

from adaptedgeom.systems._powers import plainly_fades


def with_radius(rng, radius):
    """Some are far from normal, and some have one repeated root."""
    size = rng.integers(1, 7)
    roots = radius * np.append(1, rng.uniform(-1, 1, size - 1) if rng.random() < 0.5 else [])
    triangle = np.triu(rng.normal(size=(size, size)), 1) * 10 ** rng.uniform(-2, 4)
    rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return rotation @ (triangle + np.diag(np.broadcast_to(roots, size))) @ rotation.T


@pytest.mark.parametrize("radius", [1.0, -1.0, 1.001, 1e100])
def test_no_unit_or_explosive_root_passes_for_fading(rng, radius):
    assert not any(plainly_fades(with_radius(rng, radius)) for _ in range(300))


def test_an_ordinary_autoregression_needs_no_eigenvalues():
    assert plainly_fades(np.array([[1.2, -0.3], [1.0, 0.0]]))
    assert not plainly_fades(np.array([[0.9999]]))
