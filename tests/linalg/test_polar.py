import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom.linalg._polar import nuclear_norm, polar

SPECTRA = [
    (1, 0.5, 0.2),
    (1, 1, 1),
    (1, 1, 0),
    (1, 0, 0),
    (0, 0, 0),
    (1, 1e-8, 1e-8),
    (1, 1e-4, 1e-9),
    (1, 2e-6, 1e-6),
    (1, 1 - 1e-8, 0.3),
    (1, 1 - 1e-8, 1 - 2e-8),
]


def with_spectrum(rng, values, rows, columns, count=100):
    values = np.resize(values, min(rows, columns)) / 3
    left, right = (
        np.linalg.qr(rng.normal(size=(count, n, len(values))))[0] for n in (rows, columns)
    )
    return left * values @ right.swapaxes(1, 2), values.sum()


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 2), (2, 5), (3, 3), (3, 8), (5, 2), (6, 9)])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_polar_is_orthonormal_and_attains_the_nuclear_norm(rng, shape, scale):
    for values in SPECTRA:
        matrices, norm = with_spectrum(rng, values, *shape)
        result = polar(scale * matrices)
        assert_allclose(np.linalg.svd(result, compute_uv=False), 1, atol=1e-12, rtol=0)
        assert_allclose((matrices * result).sum(axis=(1, 2)), norm, atol=1e-13, rtol=0)


def test_large_batches_agree_with_lapack(rng):
    matrices = rng.normal(size=(4, 3000, 3, 4))
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    assert_allclose(polar(matrices), left @ right, atol=1e-11)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize("values", SPECTRA)
def test_nuclear_norm_keeps_its_digits_at_any_rank(rng, size, values):
    matrices, norm = with_spectrum(rng, values, size, size)
    assert_allclose(nuclear_norm(matrices.transpose(1, 2, 0)), norm, atol=4e-15, rtol=0)
