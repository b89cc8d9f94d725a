import sys
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom.barycenters import _barycenter, _by_time
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.processes._family import Chunk, Family
from adaptedgeom.solvers._solve import solve
from adaptedgeom.solvers._staircase import Settings
from tests import helpers
from tests.helpers import CASES, SOLVERS, case_inputs, families, frechet_value, random_process

KINDS = ["unrestricted", "restricted", "martingale"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("solver", SOLVERS)
def test_known_values(case, kind, solver):
    xs, weights = case_inputs(case)
    result = ag.barycenter(xs, weights, kind, solver)
    assert result.value == pytest.approx(case[kind], abs=6e-8)
    assert frechet_value(result.process, xs, weights) == pytest.approx(result.value, abs=1e-10)
    assert result.certified == (kind == "unrestricted" or case["restricted_is"] == "exact")
    ordinary = kind == "restricted" or case["restricted"] == case["unrestricted"]
    assert (result.process.noise_dim == case["state_dim"]) == ordinary


def test_the_papers_ten_autoregressions():
    xs = helpers.ten_ar1()
    result = ag.barycenter(xs)
    assert result.process.marginal_covariances()[0, 0, 0] == pytest.approx(1.2996)
    assert_allclose(result.process.factor, np.mean([x.factor for x in xs], axis=0), atol=1e-12)
    assert np.abs(result.process.covariance()[::2, 1::2]).max() < 1e-12


def test_opposite_autoregressions_average_to_white_noise():
    xs, _ = case_inputs("paper: opposite AR(1)")
    assert_allclose(ag.barycenter(xs).process.covariance(), np.eye(2), atol=1e-12)


@pytest.mark.parametrize(("weights", "radii"), [(None, [0.5, 0.5]), ([2, 1, 2], [0.3, 0.45**0.5])])
def test_three_directions_need_two_noises(weights, radii):
    result = ag.barycenter(helpers.three_directions(), weights)
    assert_allclose(np.linalg.eigvalsh(result.process.covariance()) ** 0.5, radii, atol=1e-7)
    assert list(result.ranks) == [2, 1]


@given(families(ensembles=True))
def test_the_optimum_of_a_conic_solver_lies_between_bound_and_value(xs):
    weights = np.arange(1.0, len(xs) + 1)
    result, optimum = (
        ag.barycenter(xs, weights),
        helpers.optimum_by(helpers.conic_gain, xs, weights),
    )
    assert result.certified
    assert result.lower_bound - 1e-7 <= optimum <= result.value + 1e-7
    assert result.value == pytest.approx(frechet_value(result.process, xs, weights), abs=1e-8)


@given(helpers.seeds)
def test_the_optimum_over_signs_lies_between_bound_and_value(seed):
    rng = np.random.default_rng(seed)
    xs = [random_process(rng, 5, 1, singular=seed % 2) for _ in range(rng.integers(1, 10))]
    weights = rng.random(len(xs))
    result = ag.barycenter(xs, weights, "restricted")
    optimum = helpers.optimum_by(helpers.enumerated_gain, xs, weights)
    assert result.certified
    assert result.lower_bound - 1e-13 <= optimum <= result.value + 1e-13
    assert result.value == pytest.approx(optimum, abs=1e-8)


@given(families(2, 4, ensembles=True))
def test_the_kinds_are_ordered_and_report_their_true_values(xs):
    results = [ag.barycenter(xs, kind=kind) for kind in KINDS]
    assert results[0].lower_bound <= results[1].value <= results[2].value + 1e-7
    for result in results:
        assert result.value == pytest.approx(frechet_value(result.process, xs), abs=1e-8)
        assert result.values.sum() == pytest.approx(result.value)
        assert result.gaps.sum() == pytest.approx(result.gap, abs=1e-12)
        assert np.all(np.diff(result.history) <= 1e-12)
    assert results[2].certified
    assert results[2].process.is_martingale()
    assert results[1].process.noise_dim == results[2].process.noise_dim == xs[0].state_dim


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_martingale_barycenter_averages_the_projected_increments(rng, solver):
    import ot

    xs = [random_process(rng, 3, 2) for _ in range(4)]
    result = ag.barycenter(xs, kind="martingale", solver=solver)
    for t in range(3):
        increments = [helpers.columns(x)[t].reshape(3, 2, 2)[t:].mean(axis=0) for x in xs]
        covariances = np.array([a @ a.T for a in increments])
        _, expected = ot.gaussian.bures_wasserstein_barycenter(
            np.zeros((4, 2)), covariances, eps=1e-12
        )
        increment = helpers.columns(result.process)[t][-2:]
        assert_allclose(increment @ increment.T, expected, atol=1e-6)


def test_projecting_afterwards_can_be_worse():
    xs = [ag.FilteredGaussian([[a, 0], [b, 0]]) for a, b in [(3, -1), (-1, 3)]]
    afterwards = ag.martingale_projection(ag.barycenter(xs).process)
    assert ag.barycenter(xs, kind="martingale").value == pytest.approx(8)
    assert frechet_value(afterwards, xs) == pytest.approx(10)


def test_regular_inputs_have_a_regular_restricted_barycenter(rng):
    assert ag.barycenter(
        [random_process(rng) for _ in range(6)], kind="restricted"
    ).process.is_regular()


@pytest.mark.parametrize("scale", [1e-100, 1e-7, 1, 1e7, 1e100])
@pytest.mark.parametrize("kind", KINDS)
def test_a_certified_value_ignores_representatives_order_and_units(rng, scale, kind):
    xs = [random_process(rng, 4, 1 if kind == "restricted" else 2) for _ in range(7)]
    weights, order = rng.random(7), rng.permutation(7)
    others = [helpers.scaled(helpers.rotated(xs[k], rng), scale) for k in order]
    result = ag.barycenter(others, 5 * weights[order], kind)
    assert result.certified
    assert result.value / scale**2 == pytest.approx(
        ag.barycenter(xs, weights, kind).value, rel=1e-9
    )


def test_each_step_is_certified_against_its_own_energy(rng):
    units = np.repeat([1e6, 1e-6, 1], 2)
    factors = [random_process(rng).factor for _ in range(6)]
    plain, mixed = (
        ag.barycenter([ag.FilteredGaussian(f * u, state_dim=2) for f in factors])
        for u in (1, units)
    )
    assert_allclose(mixed.values / units[::2] ** 2, plain.values, rtol=1e-8)


def test_close_inputs_keep_the_digits_of_their_value(rng):
    x = random_process(rng, centered=True)
    xs = [helpers.rotated(helpers.scaled(x, 1 + e), rng) for e in (-1e-9, 1e-9)]
    assert ag.barycenter(xs).value == pytest.approx(1e-18 * helpers.size(x), rel=1e-4, abs=0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_runs_are_repeatable_silent_and_leave_global_state_alone(solver, capsys):
    xs, weights = case_inputs("planar, with local optima")
    weights, state = np.array(weights) * 3, np.random.get_state()
    first, second = (ag.barycenter(xs, weights, "restricted", solver) for _ in range(2))
    assert_array_equal(first.process.factor, second.process.factor)
    assert_array_equal(weights, 0.5)
    assert np.random.get_state()[2] == state[2]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("d", [1, 2])
def test_degenerate_inputs(rng, solver, d):
    x, other = random_process(rng, 3, d, singular=True), random_process(rng, 3, d, r=4)
    zero = ag.FilteredGaussian(np.zeros((d, d)), state_dim=d)
    for xs, weights in ([x], None), ([x, x, x], None), ([x, other], [3, 0]), ([zero, zero], None):
        result = ag.barycenter(xs, weights, solver=solver)
        assert result.certified
        assert result.process.noise_dim == d
        assert ag.distance(result.process, xs[0]) < 1e-7
        assert result.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS[:2])
def test_running_out_of_iterations_warns_and_keeps_a_true_bound(solver, kind):
    xs = helpers.workload("random", 8, 4, 2)
    with pytest.warns(ag.ConvergenceWarning, match="max_iter=2"):
        result = ag.barycenter(xs, kind=kind, solver=solver, max_iter=2)
    assert (result.status, result.certified, result.n_iter) == (ag.Status.MAX_ITER, False, 2)
    assert result.lower_bound <= ag.barycenter(xs).value <= result.value


def test_many_inputs_need_no_square_matrix():
    xs = helpers.workload("diverse", 1500, 4, 2)
    tracemalloc.start()
    result = ag.barycenter(xs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.certified
    assert peak < 8 * 3000**2 / 4


def test_the_result_is_readable_and_labelled():
    xs = [x.with_labels(names=["y"], times=["a", "b"]) for x in helpers.three_directions()]
    result = ag.barycenter(xs)
    assert "status=CERTIFIED, value=0.5, " in repr(result)
    assert result.to_frame().loc["a", "rank"] == 2
    assert result.process.names == ("y",)
    assert ag.barycenter([xs[0], xs[1].with_labels(times=[1, 2])]).process.times is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"xs": []}, "xs is empty"),
        ({"xs": ag.models.ar(0.5, 1, 2)}, "put a single process in a list"),
        ({"xs": [np.eye(2)]}, r"xs\[0\] must be a FilteredGaussian"),
        ({"xs": [ag.models.ar(0.5, 1, n) for n in (2, 3)]}, r"xs\[1\] has horizon"),
        ({"weights": [1, -1, 1]}, r"weights\[1\] is negative"),
        ({"weights": [0, 0, 0]}, "weights are all zero"),
        ({"weights": [1, 1]}, "weights has shape.*3 processes"),
        ({"weights": [1, 1, np.nan]}, "weights has a NaN"),
        ({"kind": "free"}, "unknown kind 'free'; choose from 'unrestricted'"),
        ({"solver": "newton"}, "unknown solver 'newton'"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be at least 1"),
        ({"rng": "seed"}, "rng must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ag.barycenter(**{"xs": helpers.three_directions()} | arguments)


def test_a_missing_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match="pip install cvxpy"):
        ag.barycenter(helpers.three_directions(), solver="sdp")


@pytest.mark.parametrize("kind", KINDS)
def test_the_history_ends_at_the_value_when_times_are_solved_once_for_all(kind):
    # Over a long horizon, the times whose responses have died out share one local problem.
    xs = [ag.models.ar(coefficient, 1.0, 5000) for coefficient in (-0.5, 0.2, 0.6)]
    result = ag.barycenter(xs, kind=kind)
    assert result.history[-1] == pytest.approx(result.value, rel=1e-9)


def test_a_missing_extra_is_reported_before_any_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delattr(_barycenter, "solve_by_time")
    with pytest.raises(ImportError, match="pip install cvxpy"):
        ag.barycenter(helpers.three_directions(), solver="sdp")


def test_stationary_processes_have_no_martingale_barycenter():
    with pytest.raises(ValueError, match="a stationary martingale is constant"):
        ag.barycenter([ag.stationary.ar(0.5, 1.0)], kind="martingale")


def test_the_bound_and_the_gaps_account_for_the_spread_of_the_means(rng):
    result = ag.barycenter([random_process(rng) for _ in range(4)])
    assert result.lower_bound == pytest.approx(result.value, rel=1e-8)
    assert result.gaps.sum() == pytest.approx(result.value - result.lower_bound, abs=1e-12)


def test_the_coupling_shares_the_alignments_if_no_input_is_absent(rng):
    family = Family([random_process(rng) for _ in range(4)])
    alignments = np.zeros((3, 4, 2, 2))
    assert _barycenter._with_absent_inputs(alignments, family) is alignments


def test_a_guess_that_is_the_barycenter_is_kept(rng):
    family = Family([random_process(rng) for _ in range(4)]).cached()
    guess, _ = aligned_to_barycenter(family)
    assert aligned_to_barycenter(family, near=guess) == (guess, ag.Status.CERTIFIED)
    assert aligned_to_barycenter(family, np.array([9.0, 1, 1, 1]), guess)[0] is not guess


def test_far_lags_are_cut_so_sparingly_that_one_attempt_suffices(rng):
    xs = [helpers.random_system(rng, 300, radius=0.6) for _ in range(4)]
    with mock.patch.object(_by_time, "run_tasks", wraps=_by_time.run_tasks) as attempts:
        assert ag.barycenter(xs).certified
    assert attempts.call_count == 1


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("fraction", "is_harmless"), [(1e-12, True), (1e-10, False)])
def test_a_truncation_must_fit_in_the_reserve_of_the_tolerance(rng, unit, fraction, is_harmless):
    columns, weights = unit * rng.normal(size=(1, 3, 2, 5)), np.full(3, 1 / 3)
    lost = fraction * (columns**2).sum(axis=(2, 3))
    settings, solver = Settings("auto", 1e-9, 1000, 2), mock.Mock(wraps=solve)
    chunk = Chunk(slice(0, 1), columns, lost)
    _, solution, accurate = _by_time._solve_chunk(solver, weights, settings, chunk)
    assert accurate == is_harmless
    assert solver.call_args.args[2].tol < settings.tol
    assert solution.history[-1] == pytest.approx(solution.values.sum(), rel=1e-14, abs=0)
