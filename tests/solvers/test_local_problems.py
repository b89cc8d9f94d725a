"""The parts of the solver, each against a plain computation on small problems."""

import itertools
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from adaptedgeom import _acceleration
from adaptedgeom.solvers import _certificate, _search, _solve, _uniqueness
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._certificate import Dual
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._optimal_set import OptimalSet, _injectivity
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._quasi_newton import LONGEST_STEP, MEMORY, QuasiNewton
from adaptedgeom.solvers._sdp import conic_centers
from adaptedgeom.solvers._search import _best, _flips
from adaptedgeom.solvers._signed import _Progress, _Smoothed, descend_signed
from adaptedgeom.solvers._signs import enumerate_signs
from adaptedgeom.solvers._solve import relax, solve
from adaptedgeom.solvers._staircase import Settings, adopt_if_certified
from adaptedgeom.solvers._trust_regions import trust_regions
from adaptedgeom.solvers._uniqueness import _has_another_optimum


def random_problems(rng, n=3, k=5, p=2, m=8, common=1.0):
    columns = rng.normal(size=(n, k, p, m)) + common * rng.normal(size=(n, 1, p, m))
    return LocalProblems.from_columns(columns, np.full(k, 1 / k))[0]


def test_the_compact_form_is_bfgs_on_the_newest_pairs(rng):
    curvatures, point = np.geomspace(0.02, 1, 12), 0.01 * rng.normal(size=12)
    accelerator, points = QuasiNewton(), []
    for count in range(MEMORY + 4):
        points.append(point)
        moves, inverse = np.diff(points, axis=0)[-MEMORY:], np.eye(12)
        if count:
            change = curvatures * moves[-1]
            inverse *= moves[-1] @ change / (change @ change)
        for move, change in zip(moves, curvatures * moves):
            projection = np.eye(12) - np.outer(move, change) / (move @ change)
            inverse = projection @ inverse @ projection.T + np.outer(move, move) / (move @ change)
        expected = point - inverse @ (curvatures * point)
        [point] = accelerator.propose(point[None], -curvatures * point[None], np.array([-count]))
        assert_allclose(point, expected, atol=1e-13)


@pytest.mark.parametrize(("cost", "expected"), [(1.0, 0.1), (-1.0, 0.1 + LONGEST_STEP)])
def test_a_step_is_limited_and_one_that_raised_the_cost_is_taken_back(cost, expected):
    accelerator = QuasiNewton()
    point = accelerator.propose(np.zeros((1, 1)), np.array([[0.1]]), np.zeros(1))
    assert accelerator.propose(point, np.array([[0.099]]), np.array([cost])) == pytest.approx(
        expected
    )


def test_sweeps_converge_faster_with_acceleration_and_report_their_gains(rng):
    problems, seen = random_problems(rng, n=6, k=12, common=0.3), []
    start = problems.start(2)
    plain = alternate(problems, start, 1e-9, 5000, seen.append, accelerate=False)
    fast = alternate(problems, start, 1e-9, 5000)
    assert fast.iterations.sum() < plain.iterations.sum() / 2
    assert max(fast.steps.max(), plain.steps.max()) <= 1e-9
    assert np.diff(seen[0], axis=0).min() > -1e-15
    assert_allclose(seen[0][-1], plain.gains)
    once = alternate(problems, start, 1e-9, 1)
    assert_allclose(once.centers, problems.average(problems.align(start)), atol=1e-14)
    assert_allclose(once.steps, np.linalg.norm(once.centers - start, axis=(1, 2)))


def test_trust_regions_converge_in_a_few_steps(rng):
    problems = random_problems(rng, n=2)
    ascent = trust_regions(problems, problems.start(2), 1e-9, 30)
    assert ascent.steps.max() < 1e-9 and 1 < ascent.iterations.min() <= ascent.iterations.max() < 20


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("softness", [None, 0.003])
def test_the_bound_holds_anywhere_and_is_tight_at_the_optimum(rng, p, softness):
    problems = random_problems(rng, p=p, common=3.0)
    if softness:
        problems = LocalProblems(problems.rows, 5, softness * rng.uniform(0.5, 2, size=(3, 5)))
    best = alternate(problems, problems.start(p), 1e-13, 500)
    gaps = Dual.at(problems, best.centers, 1e-9).bound()[0] - best.gains
    assert gaps.min() > 0 and gaps.max() < 1e-9 / 3
    anywhere = rng.normal(size=best.centers.shape)
    for blocks in None, -problems.align(anywhere):  # these make the multipliers indefinite
        dual = Dual.at(problems, anywhere, 1e-3, blocks)
        assert (dual.bound()[0] > best.gains).all()
        assert_allclose(dual.roots.prod(axis=-1) ** -2, np.linalg.det(dual.multipliers))
        expected = problems.blocks.swapaxes(2, 3) @ np.linalg.solve(
            dual.multipliers, problems.blocks
        )
        assert_allclose(dual.whitened.swapaxes(1, 2) @ dual.whitened, expected.sum(axis=1))


@pytest.mark.parametrize("m", [4, 20])
def test_the_spectrum_of_the_certificate(rng, m):
    problems = random_problems(rng, m=m)
    dual = Dual.at(problems, problems.start(2), 1e-9)
    values, directions = dual.spectrum()
    gram = dual.whitened.swapaxes(1, 2) @ dual.whitened
    assert_allclose(directions @ directions.swapaxes(1, 2), gram, atol=1e-12)
    assert_allclose(dual.bound()[1], np.maximum(values[:, 0], 1))


@pytest.mark.parametrize(
    ("first", "second", "small", "tilt", "passes"),
    [
        (0.9999, 0.8, 0.01, 0.0, True),
        (0.9999, 0.8, 0.01, 1e-3, True),
        (1.0001, 0.8, 0.01, 0.0, False),
        (1.0001, 0.8, 0.01, 0.05, False),
        (0.9999, 1.001, 0.01, 0.0, False),
        (0.9999, 0.93, 0.04, 0.0, False),
    ],
)
def test_deflation_passes_with_a_spectral_gap_and_only_then(first, second, small, tilt, passes):
    whitened = np.diag(np.sqrt([first, second, *np.full(10, small / 10)]))[None]
    center = (np.eye(12, 1) + tilt * np.eye(12, 1, -1))[None]
    assert Dual(None, whitened, center, 0.0, None, None)._passes_by_deflation() == passes


def test_injectivity_is_the_least_singular_value_of_the_equations(rng):
    blocks = rng.normal(size=(1, 4, 2, 3))
    images = []
    for i, j in zip(*np.triu_indices(3)):
        x = np.zeros((3, 3))
        x[i, j] = x[j, i] = 1
        images.append((blocks @ x @ blocks.swapaxes(2, 3)).ravel() / np.linalg.norm(x))
    assert_allclose(_injectivity(blocks), np.linalg.svd(images, compute_uv=False)[-1])


@pytest.mark.parametrize("gap", [0.0, 1e-4])
def test_the_loss_of_a_low_rank_solves_its_inequality(gap):
    optima = OptimalSet(2, separation=0.4, injectivity=0.7, least_scale=0.2, determined=False)
    distances = np.sqrt(np.array([gap, optima.loss_without(0.3, gap) + gap]) / 0.4)
    assert np.sum(2 * distances + distances**2 / 0.2) == pytest.approx((1 - 1e-6) * 0.3 * 0.7)
    assert optima.loss_without(1e-9, 1e-4) == 0


@pytest.mark.parametrize("k", [1, 2, 7])
def test_enumeration_finds_the_best_signs(rng, k):
    problems = random_problems(rng, k=k, p=1, common=0.0)
    signs = np.array(list(itertools.product([-1, 1], repeat=k)))
    expected = ((signs @ problems.rows) ** 2).sum(axis=-1).max(axis=1)
    assert_allclose(enumerate_signs(problems).gains, expected)


def test_the_conic_solver_alone_finds_the_optimum(rng):
    pytest.importorskip("cvxpy")
    problems = random_problems(rng, n=1, k=8, p=1, common=0.0)
    best = relax(problems, np.ones(1), Settings("auto", 1e-10, 1000, 1))
    centers = conic_centers(problems, 1, 10_000)
    assert centers.shape[-1] == best.ranks[0] > 1
    assert_allclose((centers**2).sum(), best.gains[0], rtol=1e-7)


def test_a_flip_reflects_one_block_and_finalists_are_distinct(rng):
    problems = random_problems(rng, n=1, p=1)
    ascent = alternate(problems, problems.start(1), 1e-12, 100)
    signs = ascent.alignments.ravel() * (1 - 2 * np.eye(5))
    found = _flips(problems, ascent.centers)[0, ..., 0]
    assert_allclose(np.sort(found, axis=0), np.sort(signs @ problems.rows[0], axis=0), atol=1e-14)
    candidates = np.array([0.1, 0.5, 0.5 - 1e-12, 0.3]).reshape(1, 4, 1, 1)
    assert list(_best(candidates, 3).ravel()) == [0.5, 0.3, 0.1]


def test_the_history_weighs_the_best_gains_so_far_by_energy():
    best = Incumbents(LocalProblems(np.full((2, 1, 1), 0.5), 1), np.array([1.0, 10.0]), 1e-9)
    best.observe(np.array([1]), np.array([[0.1], [0.6], [0.5]]))
    best.observe(np.array([0]), np.array([[0.75]]))
    assert_allclose(best.history, [2.75, 2.75, 6.25, 6.25, 6.75])


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_a_similar_neighbour_saves_sweeps_and_another_is_ignored(rng, unit):
    columns, weights = unit * (rng.normal(size=(1, 6, 2, 8)) + 3 * np.eye(2, 8)), np.full(6, 1 / 6)
    settings = Settings("auto", 1e-9, 1000, 2)
    cold = solve(columns, weights, settings)
    warm, ignored = (
        solve(columns, weights, settings._replace(neighbour=(cold.alignments[0], value)))
        for value in cold.values[0] * np.array([1.01, 1.5])
    )
    assert warm.iterations < cold.iterations == ignored.iterations
    assert_allclose([warm.values, warm.lower_bounds], [cold.values] * 2, rtol=1e-8)
    early = solve(columns, weights, settings._replace(max_iter=1))
    assert 0 < early.lower_bounds < cold.values < early.values and not early.certified


def test_the_residual_of_the_smoothed_cost_is_minus_half_its_gradient(rng):
    problems = random_problems(rng)
    centers, direction = 0.3 * rng.normal(size=(2, 3, 8, 2))
    anchors = 0.7 * problems.align(direction)
    cost = _Smoothed(problems, np.array([1, 3]), anchors, rng.uniform(0.05, 0.5, size=(3, 5)))
    slope = (cost.at(centers + 1e-6 * direction)[0] - cost.at(centers - 1e-6 * direction)[0]) / 2e-6
    assert_allclose(slope, -2 * (cost.at(centers)[1] * direction).sum(axis=(1, 2)), rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_signed_descent_ends_in_a_local_minimum(rng, unit):
    columns, coefficients = rng.normal(size=(12, 4, 2, 3)), np.array([0.9, 0.8, 0.5, -1.2])
    start = np.tile(np.eye(2), (12, 4, 1, 1))
    alignments, converged = descend_signed(unit * columns, coefficients, start)
    centers = np.einsum("k,nkpm,nkpr->nmr", coefficients, columns, alignments)

    def cost(y):
        norms = np.linalg.svd(columns @ y[..., None, :, :], compute_uv=False).sum(axis=-1)
        return (y**2).sum(axis=(-2, -1)) - 2 * norms @ coefficients

    assert converged.all()
    # A center that has stalled at a kink may miss it by 1e-6 of the inputs' size.
    assert (cost(centers + 2e-3 * rng.normal(size=(100, 12, 3, 2))) > cost(centers) - 1e-5).all()


def test_trust_regions_keep_their_budget_and_leave_an_optimum_alone(rng):
    problems = random_problems(rng, n=1, common=0.0)
    assert trust_regions(problems, problems.start(2), 1e-12, 4).iterations == 4
    optimum = alternate(problems, problems.start(2), 1e-13, 2000).centers
    assert trust_regions(problems, optimum, 1e-6, 30).iterations == 1


def test_a_bound_allows_a_rounding_unit_for_each_term(rng):
    assert random_problems(rng, k=5, p=2, m=8).rounding == (10 + 8 + 32) * np.finfo(float).eps


def test_another_optimum_is_found_only_where_there_is_one(rng):
    # Any correlation of orthogonal inputs is optimal.
    orthogonal = np.eye(6, 8).reshape(3, 2, 8)
    columns = np.array([orthogonal, rng.normal(size=(3, 2, 8)) + 3 * orthogonal[0]])
    problems, energies = LocalProblems.from_columns(columns, np.full(3, 1 / 3))
    best = relax(problems, energies, Settings("auto", 1e-12, 1000, 2))
    assert list(_has_another_optimum(problems, best.centers, 4, 1e-12)) == [True, False]
    assert list(OptimalSet.at(problems, best.centers, 1e-12).is_point) == [False, True]


def test_a_small_residual_that_no_longer_falls_ends_the_descent():
    progress, index = _Progress(4), np.arange(4)
    finished = [
        progress.record(index, np.array([1e-10, 1e-7, 1e-7 / i, 1e-3])) for i in range(1, 63)
    ]
    assert list(np.sum(finished, axis=0)) == [62, 2, 0, 0]


def test_a_single_problem_serves_any_index(rng):
    problems = random_problems(rng, n=1)
    assert_allclose(problems[np.array([2, 5])].rows, problems.rows)


@pytest.mark.parametrize(("sign", "n_duals"), [(1, 1), (-1, 2)])
def test_polar_factors_are_formed_only_if_the_ascents_blocks_fail(rng, sign, n_duals):
    problems = random_problems(rng, common=3.0)
    best = alternate(problems, problems.start(2), 1e-13, 500)
    given = best._replace(alignments=sign * best.alignments)
    with mock.patch.object(Dual, "at", wraps=Dual.at) as at:
        bounds, _ = _certificate.upper_bounds(problems, given, 1e-9, expect_optimal=True)
    assert at.call_count == n_duals
    assert_allclose(bounds, best.gains, atol=1e-9)


def test_scalar_multipliers_need_no_cholesky_factor(rng, monkeypatch):
    monkeypatch.delattr(_certificate, "inverse_cholesky")
    problems = random_problems(rng, p=1)
    centers = problems.start(1)
    assert_allclose(Dual.at(problems, centers, 1e-15).multipliers, abs(problems.cross(centers)))


@pytest.mark.parametrize(
    ("second", "others", "n_mixed", "passes"),
    [(0.8, 0.001, 2, True), (0.001, 0.001, 12, True), (0.5, 0.5, 2, False)],
)
def test_deflation_sees_through_mixed_columns_unless_most_are_large(
    second, others, n_mixed, passes
):
    mixing = np.eye(12)
    mixing[:n_mixed, :n_mixed] = scipy.linalg.helmert(n_mixed, full=True)
    whitened = np.sqrt([0.9999, second, *[others] * 10])[:, None] * mixing
    dual = Dual(None, whitened[None], mixing[None, 0, :, None], 0.0, None, None)
    assert dual._passes_by_deflation() == passes


def test_the_findings_on_an_optimum_of_one_noise(rng):
    """Its equations are ``x z_k / g = z_k``, where the multipliers add up to the gain ``g``."""
    problems = random_problems(rng, p=1, common=2.0)
    best = alternate(problems, problems.start(1), 1e-13, 100)
    optima = OptimalSet.at(problems, best.centers, 1e-12)
    whitened = problems.rows / np.sqrt(abs(problems.rows @ best.centers))
    assert_allclose(optima.separation, 1 - np.linalg.svd(whitened, compute_uv=False)[:, 1] ** 2)
    assert_allclose(optima.injectivity, best.gains**-0.5)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_too_few_equations_have_no_injectivity(rng, unit):
    assert not _injectivity(unit * rng.normal(size=(50, 5, 1, 3))).any()


def test_scalar_inputs_start_from_the_direction_that_most_weight_shares():
    rows = np.array([[3.0, 0.1], *[[0.0, 1.0]] * 15])
    [start] = LocalProblems(rows[None] / 20, 16).start(1)
    assert abs(start[0]) < 0.5 * abs(start[1])


def test_the_starts_of_a_search_come_in_batches_of_bounded_size(rng, monkeypatch):
    problems = random_problems(rng, n=4)
    monkeypatch.setattr(_search, "_BATCH_ENTRIES", 200 * problems.rows[0].size)
    with mock.patch.object(_search, "_improve", wraps=_search._improve) as improve:
        _search.search(problems, problems.start(3), 2, 1e-6, 0)
    assert [call.args[1].shape[:2] for call in improve.call_args_list] == [(2, 98)] * 2


def test_the_conic_solver_gives_the_start_when_it_is_asked_for(rng):
    problems = random_problems(rng, n=1)
    with mock.patch.object(_solve, "conic_centers", return_value=problems.start(2)) as conic:
        assert relax(problems, np.ones(1), Settings("sdp", 1e-9, 1000, 2)).certified.all()
    assert conic.call_count == 1


def test_few_signs_need_no_search_and_their_bound_allows_for_rounding(rng, monkeypatch):
    monkeypatch.delattr(_solve, "search")
    problems, settings = (
        random_problems(rng, k=8, p=1, common=0),
        Settings("auto", 1e-9, 1000, 1, 1),
    )
    best = relax(problems, np.ones(3), settings)
    assert best.ranks.max() > 1
    _solve.restrict(problems, 1, settings, best)
    assert best.certified.all()
    assert (best.bounds > best.gains).all()


def test_the_time_of_a_search_is_estimated_from_its_columns_and_noises(rng):
    problems = random_problems(rng, n=3, k=5, p=2)
    with mock.patch.object(_acceleration, "job", wraps=_acceleration.job) as job:
        _solve._best_of_rank(problems, problems.start(3), 2, Settings("auto", 1e-6, 100, 2, 2))
    assert job.call_args.args[0] == pytest.approx(60 * _solve._SEARCH_SECONDS)


def test_an_adopted_point_brings_its_own_bound(rng):
    problems = random_problems(rng, common=3.0)
    best = Incumbents(problems, np.ones(3), 1e-9)
    ascent = alternate(problems, problems.start(2), 1e-13, 500)
    adopt_if_certified(problems, np.arange(3), ascent, best)
    assert best.certified.all()


@pytest.mark.parametrize(
    ("least", "asymmetry", "answer"),
    [(1e-11, 0, "TRUE"), (5e-13, 0, "UNDECIDED"), (1e-11, 1e-13, "UNDECIDED")],
)
def test_strict_regularity_needs_a_margin_over_zero_and_over_the_asymmetry(
    least, asymmetry, answer
):
    columns = np.tile(np.diag([1, least**0.5, 0])[:2], (1, 3, 1, 1))
    columns[0, 1, 0, 2] = columns[0, 2, 1, 2] = asymmetry**0.5
    assert _uniqueness._strictly_regular(columns) == getattr(_uniqueness, answer)


def test_the_rounding_of_weak_directions_does_not_refute_strict_regularity(rng):
    rotations = np.linalg.qr(rng.normal(size=(1, 4, 3, 3)))[0]
    assert _uniqueness._strictly_regular(rotations * [1, 1e-4, 1e-4]) != _uniqueness.FALSE


def test_another_optimum_is_found_where_it_takes_many_sweeps():
    """Three directions in a plane need two noises, and a fourth input may follow either."""
    angles = 2 * np.pi * np.arange(3) / 3
    columns = scipy.linalg.block_diag(np.c_[np.cos(angles), np.sin(angles)], 1)[None, :, None]
    problems, energies = LocalProblems.from_columns(columns, np.full(4, 1 / 4))
    best = relax(problems, energies, Settings("auto", 1e-12, 1000, 1))
    assert _has_another_optimum(problems, best.centers, 3, 1e-12).all()
