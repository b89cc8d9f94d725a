import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom import _acceleration
from adaptedgeom.transport import _distance_block, _pairwise
from tests.helpers import (
    dense,
    families,
    random_process,
    random_system,
    rotated,
    scaled,
    textbook_distance,
    workload,
)


@given(families(3, 3, ensembles=True))
def test_metric_axioms(xs):
    x, y, z = xs
    assert ag.distance(x, x) == 0
    assert ag.distance(x, rotated(x, np.random.default_rng(0))) < 1e-12
    assert ag.distance(x, y) == pytest.approx(ag.distance(y, x), abs=1e-12)
    assert ag.distance(x, z) <= ag.distance(x, y) + ag.distance(y, z) + 1e-12


@given(families(2, 5, ensembles=True))
def test_distances_equal_the_nuclear_norm_formula(xs):
    expected = np.array([[textbook_distance(x, y) for y in xs] for x in xs])
    assert ag.distance(xs[0], xs[1]) ** 2 == pytest.approx(expected[0, 1], abs=1e-11)
    assert_allclose(ag.pairwise_distances(xs) ** 2, expected, atol=1e-11)
    assert_allclose(ag.pairwise_distances(xs[:1], xs[1:]) ** 2, expected[:1, 1:], atol=1e-11)


@pytest.mark.parametrize(
    "spectrum", [(1,), (1, 1), (1, 1e-8), (1, 1, 1), (1, 1e-7, 1e-7), (1, 0, 0)]
)
@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_close_processes_keep_four_digits(rng, spectrum, scale):
    d = len(spectrum)
    base = random_process(rng, 5, d, centered=True).factor * np.tile(spectrum, 5) * scale
    x = ag.FilteredGaussian(base, state_dim=d)
    y = ag.FilteredGaussian(base * (1 + 1e-9), state_dim=d)
    x, y, far = rotated(x, rng), rotated(y, rng), scaled(random_process(rng, 5, d), scale)
    expected = pytest.approx(1e-9 * np.linalg.norm(base), rel=1e-4, abs=0)
    assert ag.distance(x, y) == expected
    assert ag.pairwise_distances([x, far, y])[2, 0] == expected
    assert ag.pairwise_distances([far, x], [y])[1, 0] == expected


def test_close_means_keep_their_digits(rng):
    x = random_process(rng)
    y = ag.FilteredGaussian(x.factor, x.mean + 1e-9, 2)
    assert ag.pairwise_distances([x, y])[0, 1] == pytest.approx(6**0.5 * 1e-9, rel=1e-4, abs=0)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_many_tiles(rng, d):
    xs = [scaled(random_process(rng, 3, d), 10.0 ** rng.integers(-60, 60)) for _ in range(270)]
    xs[269] = xs[3]
    matrix = ag.pairwise_distances(xs)
    assert_array_equal(matrix, matrix.T)
    assert not matrix.diagonal().any()
    assert_allclose(matrix[269], [ag.distance(xs[269], x) for x in xs], rtol=1e-10)
    assert_allclose(ag.pairwise_distances(xs[200:], xs), matrix[200:], rtol=1e-10)


def test_memory_is_little_more_than_the_result():
    xs = workload("random", 2000, 3, 2)
    tracemalloc.start()
    matrix = ag.pairwise_distances(xs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes + 8 * 2**20


def test_processes_that_do_not_match_are_refused(rng):
    x = random_process(rng, 3, 2)
    named = x.with_labels(names=["gdp", "cpi"])
    with pytest.raises(ValueError, match="y has horizon n_times=4, but x has 3"):
        ag.distance(x, random_process(rng, 4, 2))
    with pytest.raises(ValueError, match=r"ys\[0\] has state_dim=1"):
        ag.pairwise_distances([x], [random_process(rng, 3, 1)])
    with pytest.raises(ValueError, match=r"ys\[0\] has the variables.*xs\[1\].*with_labels"):
        ag.pairwise_distances([x, named], [x.with_labels(names=["cpi", "gdp"])])
    with pytest.raises(TypeError, match="y must be a FilteredGaussian, got ndarray"):
        ag.distance(x, x.factor)
    assert ag.distance(x, named) == 0


@pytest.mark.parametrize("is_dense", list(itertools.product([False, True], repeat=4)))
def test_pairs_that_are_far_apart_are_not_aligned_one_by_one(rng, monkeypatch, is_dense):
    xs = [random_system(rng, 30, n=2 + k % 2) for k in range(4)]
    expected = np.array([[textbook_distance(x, y) for y in xs] for x in xs])
    xs = [dense(x) if stored_densely else x for x, stored_densely in zip(xs, is_dense)]
    monkeypatch.delattr(_distance_block, "_exact_costs")
    assert_allclose(ag.pairwise_distances(xs) ** 2, expected, atol=1e-9)
    assert_allclose(ag.pairwise_distances(xs[:1], xs[1:]) ** 2, expected[:1, 1:])


def test_the_bar_counts_every_block_of_two_lists(monkeypatch, capsys):
    monkeypatch.setattr(_pairwise, "_BLOCK", 2)
    xs = workload("random", 10, 2, 1)
    ag.pairwise_distances(xs[:4], xs[4:], progress=True)
    assert "6/6" in capsys.readouterr().err


def test_the_estimate_of_work_follows_the_pairs_the_horizon_and_the_noises(monkeypatch):
    def work(count=4, n_times=2, d=4, both=False):
        xs = workload("random", count, n_times, d)
        monkeypatch.setattr(_acceleration, "_seconds", 0.0)
        ag.pairwise_distances(xs, xs if both else None)
        return _acceleration._seconds

    ratios = np.array([work(count=8), work(n_times=6), work(both=True)]) / work()
    assert_allclose(ratios, [4, 3, 2])
    assert work(d=3) < work(d=4) < work(d=5)


def test_a_part_is_added_to_its_rows_and_columns_whatever_their_gaps(rng):
    subsets = [np.array(each) for n in (1, 2, 3) for each in itertools.combinations(range(5), n)]
    for rows, others in itertools.product(subsets, repeat=2):
        part, whole, expected = rng.random((len(rows), len(others))), *np.ones((2, 5, 5))
        expected[np.ix_(rows, others)] += part
        _distance_block._add_at(whole, rows, others, part)
        assert_array_equal(whole, expected)
