"""Each way to the cross products of many pairs agrees with dense algebra or SciPy."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.storage._stationary import Responses
from adaptedgeom.storage.columns import (
    _column_products,
    _cross_products,
    _products,
    _response_products,
)
from adaptedgeom.storage.columns import _summed_lags as summed_lags
from adaptedgeom.storage.columns._cross_products import cross_products
from tests.helpers import dense, random_stationary, random_system, scipy_cross_product


@pytest.fixture
def thin_strips(monkeypatch):
    """Cut a few factors into several strips, and a few times into several batches."""
    monkeypatch.setattr(_products, "STRIP", 4)
    monkeypatch.setattr(_response_products, "STRIP", 4)
    monkeypatch.setattr(_products, "_CACHED_ENTRIES", 500)


def assert_sums_agree(xs, n_first, true):
    """Compare the nuclear norms and the energies with those of products ``(T, K, K, p, p)``."""
    norms, energies = np.zeros((2, len(xs), len(xs)))
    for rows, others, products, (a, b), (own, theirs) in cross_products(
        [x._storage for x in xs], n_first
    ):
        assert np.abs(products).max() <= 1 + 1e-9
        values = np.linalg.svd(products.transpose(2, 3, 4, 0, 1), compute_uv=False).sum(axis=-1)
        norms[np.ix_(rows, others)] += np.einsum("tkl,tk,tl->kl", values, a, b)
        energies[np.ix_(rows, others)] += own[:, None] + theirs
    covered = energies > 0
    if n_first is None:
        assert (covered | covered.T).all()
        assert covered.mean() < 0.8
    else:
        assert covered[:n_first, n_first:].all()
        assert covered.sum() == n_first * (len(xs) - n_first)
    expected = np.linalg.svd(true, compute_uv=False).sum(axis=(0, -1))
    sizes = expected.diagonal()
    assert np.all((np.abs(norms - expected) <= 1e-10 * np.sqrt(np.outer(sizes, sizes)))[covered])
    assert_allclose(energies[covered], np.add.outer(sizes, sizes)[covered], rtol=1e-10)


@pytest.mark.parametrize("n_first", [None, 5])
@pytest.mark.parametrize("kind", ["cumsum", "loop", "dense", "varying"])
def test_factors_on_a_horizon(rng, monkeypatch, thin_strips, kind, n_first):
    if kind == "loop":
        monkeypatch.setattr(summed_lags, "_MOST_PAIRS_FOR_CUMSUM", 0)
    xs = [
        random_system(rng, 70, 2, 2, varying=kind == "varying", radius=radius).transform(scale)
        for radius, scale in zip(rng.uniform(0.1, 0.99, 11), np.geomspace(1e-3, 1e3, 11))
    ]
    xs = [dense(x) for x in xs] if kind == "dense" else xs
    columns = np.array([x._storage.transposed_columns() for x in xs])
    assert_sums_agree(xs, n_first, np.einsum("ktpm,ltqm->tklpq", columns, columns))


@pytest.mark.parametrize("n_first", [None, 5])
@pytest.mark.parametrize("slowest", [0.9, 0.999])
def test_stationary_models(rng, thin_strips, slowest, n_first):
    radii = rng.permutation([*np.linspace(0.1, 0.85, 8), *[slowest] * 3])
    xs = [
        random_stationary(rng, 2, 2, radius=radius).transform(scale)
        for radius, scale in zip(radii, np.geomspace(1e-3, 1e3, 11))
    ]
    true = np.array([[[scipy_cross_product(x, y) for y in xs] for x in xs]])
    assert_sums_agree(xs, n_first, true)


def test_a_run_of_equal_steps_counts_once_for_each_time(thin_strips):
    xs = [ag.models.ar(a, 1.0, 300, start="stationary") for a in np.linspace(-0.3, 0.3, 11)]
    columns = np.array([x._storage.transposed_columns() for x in xs])
    assert_sums_agree(xs, None, np.einsum("ktpm,ltqm->tklpq", columns, columns))


def test_early_steps_are_averaged_only_once_they_hardly_differ():
    tails = 0.1 ** np.arange(20.0)[None]
    # From step n on, the errors add up to 1.01 / 100**n, against the allowed 1e-10 T.
    assert summed_lags._steps_to_keep_apart(tails, tails, 200) == 3
    assert summed_lags._steps_to_keep_apart(tails, tails, 2) == 4
    xs = [ag.models.ar(a, 1.0, 5000)._storage for a in (0.3, 0.5)]
    assert sum(piece.products.shape[2] for piece in cross_products(xs, None)) < 15


def test_the_average_step_weighs_each_lag_by_its_occurrences(rng):
    a, b = rng.normal(size=(2, 6, 1, 1, 1))
    steps = np.cumsum(np.append(a * b, np.zeros(4)))
    (first, _), (average, repeats) = summed_lags._partial_sums(a, b, 2, 10 - np.arange(6))
    assert_allclose(first.ravel(), steps[:2])
    assert_allclose([average.item(), repeats.item()], [steps[2:].mean(), 8])


def test_responses_are_written_out_until_they_decay_or_would_not_fit(monkeypatch):
    def tails(root, count):
        model = ag.stationary.var(root * np.eye(2), 9 * np.eye(2))
        return _response_products._relative_tails(Responses([model._storage] * count))

    assert_allclose(tails(0.7, 8), np.tile(0.7 ** (16 * np.arange(8)), (8, 1)), rtol=1e-3)
    assert tails(0.999, 8).shape == (8, 32)
    monkeypatch.setattr(_response_products, "_MOST_ENTRIES", 8 * 4 * 16 * 5)
    assert tails(0.999, 8).shape == (8, 4)


def test_the_sizes_of_strips_and_batches():
    assert [_products.strip_height(p) for p in (1, 3, 4, 100)] == [50, 50, 25, 8]
    assert [_products.cached_steps(2, n) for n in (2**10, 2**20)] == [32, 1]
    assert _response_products._strip_starts(100) == [50]
    assert _response_products._strip_starts(120) == [50, 100, 108]
    assert list(_column_products._strips(60, None, 2)) == [
        (slice(0, 50), slice(0, 60), 2**15 // 3000),
        (slice(50, 60), slice(50, 60), 2**15 // 100),
    ]
    tails = np.array([[1, 0.5], [1, 0], [1, 0.9], [1, 0.1]])
    assert [list(side) for side in _products.sorted_by_decay(tails, 2)] == [[1, 0], [3, 2]]


def test_small_stationary_models_need_no_joint_columns(rng, monkeypatch):
    for module in _cross_products, _response_products:
        monkeypatch.delattr(module, "from_columns")
    xs = [random_stationary(rng, radius=0.01)._storage for _ in range(3)]
    [piece] = cross_products(xs, None)
    assert piece.products.shape == (2, 2, 1, 3, 3)


def test_a_strip_of_slow_models_meets_itself_without_doubling_its_columns(rng):
    xs = [random_stationary(rng, radius=0.999)._storage for _ in range(3)]
    spy = mock.Mock(wraps=_column_products.distinct_chunks)
    with mock.patch.object(_column_products, "distinct_chunks", spy):
        list(cross_products(xs, None))
    assert len(spy.call_args.args[0]) == 3
