import itertools
import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, orthogonal_procrustes
from scipy.stats import ortho_group

import adaptedgeom as ag
from adaptedgeom import _acceleration, _limits, shapes
from adaptedgeom.linalg._polar import polar
from adaptedgeom.shapes import _align, _rotations
from adaptedgeom.shapes._overlap import Overlap, shapes_of
from tests.helpers import KINDS, columns, random_process, rotated, size
from tests.simulated import var_parameters


def models(count, d, n_times=6, seed=0):
    pairs = zip(*var_parameters(count, d, seed))
    return [ag.models.var(*p, n_times) if n_times else ag.stationary.var(*p) for p in pairs]


def orthogonal(d, rng):
    return ortho_group.rvs(d, random_state=rng)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_process(rng, kind):
    x, y = KINDS[kind](rng), KINDS[kind](rng)
    matrix = orthogonal(x.state_dim, rng)
    found = shapes.align(x, x.transform(matrix))
    assert found.distance < 1e-6 and found.status is ag.Status.CERTIFIED
    found = shapes.align(x, y)
    assert found.distance == pytest.approx(ag.distance(x, y.transform(found.matrix)))
    assert found.lower_bound <= found.distance <= ag.distance(x, y)
    assert shapes.align(y.transform(matrix), x).distance == pytest.approx(found.distance)
    assert shapes.barycenter([x, y]).value == pytest.approx(found.distance**2 / 4)


@pytest.mark.parametrize(("d", "n_times"), [(3, 8), (6, 10), (10, 50), (12, None), (3, 3000)])
@pytest.mark.parametrize("group", ["orthogonal", "permutation"])
def test_planted_matrices(rng, d, n_times, group):
    for x in models(2, d, n_times):
        matrix = orthogonal(d, rng) if group == "orthogonal" else np.eye(d)[rng.permutation(d)]
        found = shapes.align(x, x.transform(matrix), group)
        assert_allclose(abs(np.trace(found.matrix @ matrix)), d)
        assert found.status is ag.Status.CERTIFIED


def test_whitened_variables_and_scrambled_noise(rng):
    dynamics = 0.8 * orthogonal(7, rng)
    x = ag.stationary.var(dynamics, 0.36 * np.eye(7)).on_horizon(5)
    assert shapes.align(x, rotated(x, rng).transform(orthogonal(7, rng))).distance < 1e-5


def test_two_variables_against_a_grid(rng):
    x, y = random_process(rng), random_process(rng)
    turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in np.linspace(0, 6.29, 600)]
    matrices = np.concatenate([turns, np.multiply(turns, [1, -1])])
    least = ag.pairwise_distances([x], [y.transform(matrix) for matrix in matrices]).min()
    assert least - 1e-3 < shapes.align(x, y).distance <= least


def alternate(x, y, rng):
    """The distance after turning the noises and the variables in turn, from a random start."""
    matrix, distances = orthogonal(x.state_dim, rng), [np.inf]
    while len(distances) < 3 or distances[-2] - distances[-1] > 1e-9 * distances[-1]:
        pairs = zip(columns(y.transform(matrix)), columns(x))
        aligned = y.factor @ block_diag(*(orthogonal_procrustes(*pair)[0] for pair in pairs))
        rows = [np.hstack(np.vsplit(factor, x.n_times)).T for factor in (aligned, x.factor)]
        matrix = orthogonal_procrustes(*rows)[0].T
        distances.append(np.linalg.norm(rows[0] @ matrix.T - rows[1]))
    return distances[-1]


def test_no_worse_than_plain_random_starts(rng):
    xs = models(8, 4)
    for x, y in zip(xs[::2], xs[1::2]):
        found = shapes.align(x, y)
        assert found.distance <= min(alternate(x, y, rng) for _ in range(20)) * (1 + 1e-8)
        assert found.status is ag.Status.CONVERGED


@pytest.mark.parametrize("widths", [(4, 4), (4, 2), (2, 4)])
def test_permutations_against_enumeration(widths, monkeypatch):
    x, y = (models(1, d, seed=seed)[0] for seed, d in enumerate(widths))
    padded = x.transform(np.eye(4, widths[0]))
    orders = itertools.permutations(range(4))
    least = min(ag.distance(padded, y.transform(np.eye(4)[list(o), : widths[1]])) for o in orders)
    found = shapes.align(x, y, "permutation")
    assert found.distance == pytest.approx(least) == found.lower_bound
    monkeypatch.setattr(shapes._permutations, "_MOST_ENUMERATED", 0)
    found = shapes.align(x, y, "permutation")
    assert found.distance == pytest.approx(least) and found.status is ag.Status.CONVERGED


def test_unequal_numbers_of_variables(rng):
    [small], [large] = models(1, 2), models(1, 5)
    assert shapes.align(small.transform(orthogonal(5, rng)[:, :2]), small).distance < 1e-6
    up, down = shapes.align(large, small), shapes.align(small, large)
    assert (up.matrix.shape, down.matrix.shape) == ((5, 2), (5, 5))
    assert_allclose(down.matrix.T @ down.matrix, np.eye(5), atol=1e-12)
    padded = shapes.align(large, small.transform(np.eye(5, 2)))
    assert_allclose([down.distance, padded.distance], up.distance)


def test_names_are_not_matched_but_handed_on():
    x, y = (m.with_labels(names=list(n)) for m, n in zip(models(2, 2), ("ab", "uv")))
    assert shapes.align(x, y).process.names == ("a", "b")
    assert shapes.barycenter({"x": x, "y": y}, pd.Series({"y": 1, "x": 0})).process.names == (
        "u",
        "v",
    )


def test_pairwise_distances():
    xs = dict(zip("abcd", [*models(2, 3), *models(2, 2)]))
    table = shapes.pairwise_distances(xs, as_frame=True)
    assert table.loc["a", "c"] == table.loc["c", "a"]
    assert table.loc["a", "c"] == pytest.approx(shapes.align(xs["a"], xs["c"]).distance, rel=1e-12)
    assert_allclose(shapes.pairwise_distances(xs, list(xs.values())), table, atol=1e-6)
    assert_array_equal(shapes.pairwise_distances(xs, n_jobs=2), table)


@pytest.mark.parametrize("group", ["orthogonal", "permutation"])
def test_a_barycenter_undoes_the_axes(rng, group):
    [(coefs, cov)] = zip(*var_parameters(1, 3, 1))
    xs = [ag.models.var(coefs + 0.03 * rng.normal(size=coefs.shape), cov, 6) for _ in range(5)]
    draw = (
        (lambda: orthogonal(3, rng))
        if group == "orthogonal"
        else lambda: rng.permutation(np.eye(3))
    )
    ys, weights = [x.transform(draw()) for x in xs] + models(1, 2), [1, 2, 3, 1, 1, 0]
    found = shapes.barycenter(ys, weights, group=group)
    assert found.value <= ag.barycenter(xs, weights[:5]).value * (1 + 1e-9)
    distances = [shapes.align(found.process, y, group).distance for y in ys]
    turned = [y.transform(matrix) for y, matrix in zip(ys, found.matrices)]
    assert_allclose(ag.pairwise_distances([found.process], turned)[0], distances, rtol=1e-5)
    assert found.status is ag.Status.CONVERGED and found.barycenter.certified


def test_degenerate_processes(rng):
    still, x = ag.FilteredGaussian(np.zeros((6, 6)), None, 2), random_process(rng)
    assert shapes.align(still, still).distance == 0
    assert shapes.align(x, still).distance == pytest.approx(ag.distance(x, still))
    for scale in 1e-9, 1e9:
        big = x.transform(scale)
        assert shapes.align(big, big.transform(orthogonal(2, rng))).distance < 1e-6 * scale
    up = ag.models.ar(0.5, 1.0, 3, start=2.0)
    assert shapes.align(up, up.transform(-1)).matrix == -1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: shapes.align(x, x, "rotation"), "group"),
        (lambda x: shapes.align(x, x.factor), "y must be"),
        (lambda x: shapes.align(x, models(1, 3, 4)[0]), "n_times"),
        (lambda x: shapes.align(x, models(1, 2, None)[0]), "(?i)stationary"),
        (lambda x: shapes.pairwise_distances(x), "xs must be a list"),
        (lambda x: shapes.barycenter([]), "xs is empty"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(models(1, 2)[0])


def test_a_barycenter_searches_again_once_its_center_has_moved():
    xs = models(5, 3, 4, seed=4)
    found = shapes.barycenter(xs, n_init=16)
    best = shapes.pairwise_distances([found.process], xs)[0]
    assert_allclose(found.to_frame().distance, best, rtol=1e-5)


@pytest.mark.parametrize("seed", [0, 2])
def test_principal_axes_find_an_exact_rotation_from_one_start(seed):
    rng = np.random.default_rng(seed)
    x = random_process(rng, 3, 10, centered=True)
    turned = x.transform(np.linalg.qr(rng.normal(size=(10, 10)))[0])
    assert shapes.align(x, turned, n_init=1).distance < 1e-6


@pytest.mark.parametrize(("d", "n_times", "seed"), [(6, 3, 10), (6, 3, 13), (6, 3, 43), (7, 4, 7)])
def test_the_best_maximum_is_found_where_maxima_abound(d, n_times, seed):
    rng = np.random.default_rng(seed)
    x, y = (random_process(rng, n_times, d, centered=True) for _ in range(2))
    assert shapes.align(x, y).distance <= shapes.align(x, y, n_init=1500).distance + 1e-9


def test_factor_models_are_aligned_as_their_factors_are(rng):
    x, y = models(2, 2, None)
    left, right = (np.linalg.qr(rng.normal(size=(d, 2)))[0] for d in (5, 6))
    found = shapes.align(x.transform(left), y.transform(right))
    assert found.status is ag.Status.CONVERGED
    assert found.distance == pytest.approx(shapes.align(x, y).distance)


def overlap_of(x, y):
    return Overlap(*shapes_of([x, y]))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_overlap_is_one_and_the_surrogate_peaks_at_an_exact_match(rng, unit):
    x, turn = random_process(rng, d=3).transform(unit), orthogonal(3, rng)
    overlap = overlap_of(x.transform(turn), x)
    [value], [gradient] = overlap(turn[None])
    assert value == pytest.approx(1) == overlap.upper_bound()
    assert_allclose(overlap.surrogate(turn[None])[1][0], gradient, atol=1e-9)
    start, step = orthogonal(3, rng), 1e-3 * rng.normal(size=(3, 3))
    values, gradients = overlap.surrogate(np.array([start - step, start, start + step]))
    assert (values[2] - values[0]) / 2 == pytest.approx(np.vdot(gradients[1], step))


def test_the_lower_bound_is_attained_by_a_scaled_rotation(rng):
    x = random_process(rng, d=3)
    found = shapes.align(x, x.transform(2 * orthogonal(3, rng)))
    assert_allclose([found.lower_bound, found.distance], size(x) ** 0.5)
    assert found.status is ag.Status.CERTIFIED


def test_one_variable_is_decided_by_trying_both_signs(rng):
    x, y = (random_process(rng, d=1) for _ in range(2))
    found = shapes.align(x, y)
    assert found.status is ag.Status.CERTIFIED
    assert found.distance == pytest.approx(min(ag.distance(x, y.transform(s)) for s in (1, -1)))


def test_a_barycenter_has_the_axes_of_its_first_input():
    assert_allclose(shapes.barycenter(models(3, 2, 3), n_init=8).matrices[0], np.eye(2), atol=1e-12)


@pytest.mark.parametrize(("n_times", "shape"), [(1, (6, 6)), (4, (6, 24))])
def test_too_many_cross_products_are_refused_with_their_size(rng, monkeypatch, n_times, shape):
    noises = (1, 1) if n_times == 1 else (2, 3)
    pair = shapes_of([random_process(rng, n_times, d, r) for d, r in zip((2, 3), noises)])
    monkeypatch.setattr(_limits, "_dense_limit", 100)
    with pytest.raises(ag.DenseSizeError, match=re.escape(f"variables would have shape {shape}")):
        Overlap(*pair)


def test_an_ascent_reports_its_gain_and_proposes_no_step_that_it_cannot_try(rng):
    overlap = overlap_of(*(random_process(rng, d=3) for _ in range(2)))
    starts, factorize = orthogonal(3, rng)[None], mock.Mock(wraps=polar)
    found = _rotations.ascend(overlap, starts, 3, factorize)
    assert_allclose(found.gains, overlap(found.matrices)[0] - overlap(starts)[0])
    assert factorize.call_count == 4


@pytest.mark.parametrize(("is_exact", "n_init"), [(True, 1), (False, 96)])
def test_one_batch_suffices_for_an_exact_match_or_an_often_visited_maximum(rng, is_exact, n_init):
    x = random_process(rng, d=6 if is_exact else 2)
    y = x.transform(orthogonal(6, rng)) if is_exact else random_process(rng)
    with mock.patch.object(_rotations, "_random_starts", wraps=_rotations._random_starts) as draw:
        _rotations.candidates(overlap_of(x, y), n_init, rng)
    assert draw.call_count == 1


def test_the_time_is_estimated_in_proportion_to_the_pairs():
    xs = models(4, 1, 2)
    with mock.patch.object(_align, "run_tasks", wraps=_align.run_tasks) as run:
        shapes.pairwise_distances(xs)
    assert run.call_args.kwargs["seconds"] == pytest.approx(6 * _align.SECONDS_A_PAIR)
    with mock.patch.object(_acceleration, "job", wraps=_acceleration.job) as job:
        shapes.barycenter(xs)
    assert job.call_args_list[0].args[0] == pytest.approx(4 * _align.SECONDS_A_PAIR)


def test_the_lower_bound_compares_singular_values(rng):
    x, y = (random_process(rng, centered=True) for _ in range(2))
    a, b = (np.linalg.svd(np.array(columns(z)), compute_uv=False) for z in (x, y))
    found = shapes.align(x, y)
    assert found.lower_bound == pytest.approx(np.linalg.norm(a - b))
    assert found.lower_bound < 0.99 * found.distance
