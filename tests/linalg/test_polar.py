from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom import _acceleration
from adaptedgeom.linalg import _closed_forms, _polar
from adaptedgeom.linalg._polar import (
    nearest_contraction,
    nuclear_norm,
    polar,
    rough_polar,
    soft_polar,
)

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


@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (3, 3), (3, 5), (5, 6), (1, 4)])
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_well_conditioned_batches_need_no_svd(rng, monkeypatch, shape, scale):
    left, _, right = np.linalg.svd(rng.normal(size=(40, *shape)), full_matrices=False)
    matrices = scale * (left * np.geomspace(1, 2e-3, shape[0])) @ right
    monkeypatch.setattr(np.linalg, "svd", None)
    assert_allclose(polar(matrices), left @ right, atol=1e-11)


@pytest.mark.parametrize("shape", [(60, 5, 7), (60, 7, 5), (3, 5, 5)])
@pytest.mark.parametrize("scale", [1e-50, 1e50])
def test_the_rough_factor_has_five_digits(rng, shape, scale):
    left, _, right = np.linalg.svd(rng.normal(size=shape), full_matrices=False)
    matrices = scale * (left * [1, 0.3, 0.1, 0.05, 0.012]) @ right
    assert_allclose(rough_polar(matrices), left @ right, atol=2e-5)


@pytest.mark.parametrize("shape", [(2, 4), (4, 2), (3, 3), (1, 3)])
def test_clipped_and_softened_singular_values(rng, shape):
    matrices, softness = rng.normal(size=(20, *shape)), rng.uniform(0.01, 2, size=20)
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    clipped = (left * np.minimum(values, 1)[:, None]) @ right
    assert_allclose(nearest_contraction(matrices), clipped, atol=1e-12)
    soft, penalties = soft_polar(matrices, softness)
    slack = np.eye(shape[0]) - soft @ soft.swapaxes(1, 2)
    # The gradient of the concave objective vanishes.
    assert_allclose(slack @ matrices, 2 * softness[:, None, None] * soft, atol=1e-12)
    assert_allclose(penalties, -2 * softness * np.linalg.slogdet(slack)[1], rtol=1e-10)


def test_the_formulas_for_tensors_agree_with_those_for_arrays(rng, monkeypatch):
    """Arrays stand in for tensors, so that this runs without PyTorch."""
    matrices, _ = with_spectrum(rng, SPECTRA[0], 3, 3)
    expected = polar(matrices)
    monkeypatch.setattr(_closed_forms, "is_tensor", lambda array: True)
    monkeypatch.delattr(np, "einsum")
    found, _ = _closed_forms.polar_3x3(matrices.transpose(1, 2, 0))
    assert_allclose(found.transpose(2, 0, 1), expected, atol=1e-12)


def test_few_matrices_take_an_svd_and_very_many_come_in_pieces(rng):
    spy = mock.Mock(wraps=_polar._by_closed_form)
    with _acceleration.following(False), mock.patch.object(_polar, "_by_closed_form", spy):
        polar(rng.normal(size=(3, 2, 2)))
        assert not spy.called
        polar(rng.normal(size=(3 * 2**13, 2, 2)))
    assert [len(call.args[0]) for call in spy.call_args_list] == [2**13] * 3


@pytest.mark.parametrize("shape", [(100, 2, 2), (100, 20, 20), (3, 5, 5)])
def test_the_rough_factor_is_exact_where_the_iteration_does_not_pay(rng, shape):
    matrices = rng.normal(size=shape)
    assert_allclose(rough_polar(matrices), polar(matrices), atol=1e-14)


def test_a_tall_matrix_is_clipped_through_its_shorter_side(rng):
    with mock.patch.object(_polar, "polar", wraps=polar) as spy:
        nearest_contraction(rng.normal(size=(4, 50, 2)))
    assert spy.call_args.args[0].shape == (4, 2, 2)


@pytest.mark.parametrize("size", [2, 3])
def test_small_nuclear_norms_and_softened_vectors_need_no_svd(rng, monkeypatch, size):
    matrices, expected = with_spectrum(rng, SPECTRA[0], size, size)
    monkeypatch.delattr(np.linalg, "svd")
    assert np.abs(soft_polar(matrices[:, :1], np.ones(100))[0]).max() < 1
    with _acceleration.following(False):
        assert_allclose(nuclear_norm(matrices.transpose(1, 2, 0)), expected)
