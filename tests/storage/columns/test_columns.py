"""Everything computed from state-space models agrees with the same from dense factors."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.storage.columns._columns import column_chunks
from tests.helpers import columns, dense, random_system, size, ten_ar1


def mixed_systems(rng, n_times=75):
    shapes = [(3, 2, False), (1, 2, True), (3, 3, False), (3, 1, False), (2, 2, True)]
    xs = [random_system(rng, n_times, 2, n, r, varying) for n, r, varying in shapes]
    return [*xs, ag.geodesic(xs[0], xs[2])(0.3)]


FAMILIES = {
    "mixed": mixed_systems,
    "unit roots": lambda rng: [
        ag.models.ar(coefs, 1.0, 300) for coefs in ([1], [-1], [2, -1], [0, 0, 0, 1], [0.5])
    ],
    "explosive": lambda rng: [
        ag.models.ar(c, 1.0, 300) for c in ([1.5], [-1.5], [1.4, 0.1], [0.5])
    ],
    "many": lambda rng: [random_system(rng, 6, d=1, n=2) for _ in range(18)],
}


@pytest.mark.parametrize("entries", [1, 3000, 40_000, 10**7])
def test_short_columns_have_the_true_cross_products(rng, entries):
    xs, seen = mixed_systems(rng), []
    for times, chunk in column_chunks([x._storage for x in xs], entries):
        for t, step in zip(range(75)[times], chunk):
            short = np.vstack([block[: x.noise_dim] for block, x in zip(step, xs)])
            true = np.hstack([columns(x)[t] for x in xs]) if t % 9 == 0 else short.T
            assert_allclose(short @ short.T, true.T @ true, atol=1e-11)
            seen.append(t)
    assert sorted(seen) == list(range(75))


@pytest.mark.parametrize("name", FAMILIES)
def test_distances_and_geodesics_agree(rng, name):
    xs = FAMILIES[name](rng)
    ys, sizes = [dense(x) for x in xs], np.array([size(x) for x in xs])
    expected, allowed = ag.pairwise_distances(ys) ** 2, 1e-9 * (sizes[:, None] + sizes)
    for other in None, ys:
        assert np.all(np.abs(ag.pairwise_distances(xs, other) ** 2 - expected) <= allowed)
    assert abs(ag.distance(xs[0], xs[3]) ** 2 - expected[0, 3]) <= allowed[0, 3]
    middle = ag.geodesic(xs[0], xs[3])(0.4)
    assert middle.state_space is not None
    assert abs(ag.distance(middle, ys[0]) ** 2 - 0.16 * expected[0, 3]) <= allowed[0, 3]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("kind", ["unrestricted", "restricted", "martingale"])
def test_barycenters_agree(rng, name, kind):
    xs = mixed_systems(rng, 20) if (name, kind) == ("mixed", "restricted") else FAMILIES[name](rng)
    result, expected = ag.barycenter(xs, kind=kind), ag.barycenter(map(dense, xs), kind=kind)
    allowed = 1e-9 * np.mean([size(x) for x in xs])
    assert result.process.state_space is not None
    assert result.certified == expected.certified
    assert abs(result.value - expected.value) <= allowed
    assert abs(np.mean(ag.pairwise_distances([result.process], xs) ** 2) - result.value) <= allowed


def test_storages_mix(rng):
    xs = mixed_systems(rng, 10)
    result = ag.barycenter([dense(xs[0]), *xs[1:]])
    assert result.process.state_space is None
    assert result.value == pytest.approx(ag.barycenter(xs).value, rel=1e-9)


def test_equal_systems_are_at_distance_zero_and_close_ones_keep_digits():
    x, y = (ag.models.ar([1.0, -0.2], 1.0, 2000) for _ in range(2))
    assert ag.distance(x, y) == ag.pairwise_distances([x, y])[0, 1] == 0
    x, y = ag.models.ar(0.5, 1.0, 200), ag.models.ar(0.5 + 1e-9, 1.0, 200)
    expected = np.linalg.norm(x.factor - y.factor)
    assert ag.distance(x, y) == pytest.approx(expected, rel=1e-5, abs=0)
    assert ag.pairwise_distances([x, y])[0, 1] == pytest.approx(expected, rel=1e-5, abs=0)


def test_long_tiles_agree_with_single_distances(rng):
    xs = [ag.models.ar(rng.uniform(-0.3, 0.3, 8), 1.0, 300) for _ in range(9)]
    assert_allclose(ag.pairwise_distances(xs)[2], [ag.distance(xs[2], x) for x in xs], rtol=1e-9)


@pytest.mark.parametrize(
    "use",
    [
        lambda x, y: ag.distance(x, y),
        lambda x, y: ag.pairwise_distances([x, y]),
        lambda x, y: ag.barycenter([x, y]),
        lambda x, y: ag.barycenter([x, y], kind="martingale"),
        lambda x, y: x.sample(1),
        lambda x, y: x.marginal_covariances(),
        lambda x, y: x.factor,
    ],
)
def test_overflow_is_a_clear_error(use):
    with pytest.raises(ag.ProcessOverflowError, match="explosive.*shorter horizon"):
        use(ag.models.ar(2.0, 1.0, 1200), ag.models.ar(0.5, 1.0, 1200))


def test_a_long_horizon_needs_little_memory():
    n_times = 30_000
    tracemalloc.start()
    xs = ten_ar1(n_times)
    results = [
        ag.barycenter(xs, kind=kind) for kind in ("unrestricted", "restricted", "martingale")
    ]
    middle = ag.geodesic(xs[0], xs[1])(0.5)
    variances = results[0].process.marginal_covariances()
    assert ag.diagnose(xs).unique
    assert ag.pairwise_distances(xs)[0, 1] == pytest.approx(2 * ag.distance(xs[0], middle))
    assert results[0].coupling.sample(2).shape == (10, 2, n_times, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(result.certified for result in results)
    assert peak < 100 * 2**20
    average = np.mean([x.factor for x in ten_ar1(400)], axis=0)
    assert variances[-1, 0, 0] == pytest.approx(np.sum(average[-1] ** 2))


def test_constant_alignments_keep_constant_loadings():
    xs = [ag.models.ar(a, 1.0, 50) for a in (0.5, 0.7)]
    assert [len(term.loading) for term in ag.barycenter(xs).process._storage.terms] == [1, 1]
