"""The square-root filters and their steady states, against dense covariances and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from adaptedgeom._exceptions import ProcessOverflowError
from adaptedgeom.systems import _filters, _riccati
from adaptedgeom.systems._continuous_riccati import continuous_steady_state, reduced_order
from adaptedgeom.systems._elimination import differ, less_product
from adaptedgeom.systems._kalman import from_a_known_state, innovation_loadings
from adaptedgeom.systems._kernels import run_filter
from adaptedgeom.systems._riccati import (
    SystemMatrices,
    _error_sizes,
    _stationary_root,
    steady_state,
)


def state_maps(transitions, loadings, start):
    """The states ``(T, n, m)`` as functions of the initial state's noise and of all later ones."""
    n_times, size, width = loadings.shape
    state, maps = np.hstack([start, np.zeros((size, n_times * width))]), []
    for t, (transition, loading) in enumerate(zip(transitions, loadings)):
        state = transition @ state
        state[:, start.shape[1] + t * width :][:, :width] = loading
        maps.append(state)
    return np.array(maps)


@pytest.mark.parametrize(("n_noises", "n_unknown"), [(2, 0), (2, 3), (4, 0)])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_innovations_give_the_cholesky_factor(rng, n_noises, n_unknown, unit):
    which = np.repeat([0, 1], [50, 10])  # long enough for the filter to settle before a change
    f = 0.3 * rng.normal(size=(2, 3, 3))[which]
    g = unit * (np.eye(3, n_noises) + 0.3 * rng.normal(size=(2, 3, n_noises)))[which]
    h, start = np.eye(2, 3)[None], unit * rng.normal(size=(3, n_unknown))
    values = np.vstack(h @ state_maps(f, g, start))
    loadings = innovation_loadings(f, g, h, start, 60)
    factor = np.vstack(h @ state_maps(f, loadings, start[:, :0]))
    assert_allclose(factor, np.linalg.cholesky(values @ values.T), atol=1e-11 * unit)


def test_an_unobserved_explosive_state_overflows_with_an_error():
    f, g, h = np.diag([0.5, 1e20])[None], np.eye(2)[None], np.eye(1, 2)[None]
    with pytest.raises(ProcessOverflowError):
        innovation_loadings(f, g, h, np.eye(2), 30)


@pytest.mark.parametrize("deviation", [0.0, 0.5])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_backward_filter_conditions_the_states(rng, deviation, unit):
    f, g, h = (
        0.5 * rng.normal(size=(7, 3, 3)),
        rng.normal(size=(7, 3, 2)),
        rng.normal(size=(1, 2, 3)),
    )
    values = rng.normal(size=(7, 2))
    values[[0, 1, 3, 3], [0, 1, 0, 1]] = np.nan
    deviations = np.tile([deviation, 2.0], (7, 1))
    steps, noises = np.zeros((7, 3, 4)), np.zeros((7, 3, 2))
    run_filter("backward", 7, f, unit * g, h, unit * values, unit * deviations, 0, steps, noises)

    maps, seen = state_maps(f, g, np.zeros((3, 0))), ~np.isnan(values)
    states, outputs = np.vstack(maps), (h @ maps)[seen]
    covariance = outputs @ outputs.T + np.diag(deviations[seen] ** 2)
    gain = np.linalg.solve(covariance, outputs @ states.T).T
    mean = np.zeros(3)
    for step, expected in zip(steps, (gain @ values[seen]).reshape(7, 3)):
        mean = step[:, :3] @ mean + step[:, 3] / unit
        assert_allclose(mean, expected, atol=1e-10)
    root = np.vstack(state_maps(steps[..., :3], noises / unit, np.zeros((3, 0))))
    assert_allclose(root @ root.T, (states - gain @ outputs) @ states.T, atol=1e-10)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_only_rounding_is_taken_for_zero(unit):
    a = unit * np.array([[1 + 1e-15, 1 + 1e-11]])
    assert list(less_product(a, np.array([[unit]]), np.ones((1, 2)))[0] > 0) == [False, True]
    scales = np.array([unit])
    assert [differ(unit * x, unit**2, scales) for x in a[0]] == [False, True]


@pytest.mark.parametrize("graded", [False, True])
def test_the_steady_state_solves_the_riccati_equation(rng, graded):
    f, g, h = 0.3 * rng.normal(size=(4, 4)), rng.normal(size=(4, 3)), rng.normal(size=(2, 4))
    root = np.linalg.cholesky(linalg.solve_discrete_lyapunov(f, g @ g.T))
    loading, uncertainty = steady_state(SystemMatrices(f, g, h), root, graded=graded)
    predicted = linalg.solve_discrete_are(f.T, h.T, g @ g.T, np.zeros((2, 2)))
    assert_allclose(h @ loading, np.linalg.cholesky(h @ predicted @ h.T), atol=1e-12)
    assert_allclose(loading @ loading.T + uncertainty @ uncertainty.T, predicted, atol=1e-12)


def test_the_continuous_steady_state_solves_the_riccati_equation(rng):
    f = rng.normal(size=(4, 4)) - 3 * np.eye(4)
    g, h = rng.normal(size=(4, 3)), rng.normal(size=(2, 4))
    root = np.linalg.cholesky(linalg.solve_continuous_lyapunov(f, -g @ g.T))
    loading, uncertainty = continuous_steady_state(SystemMatrices(f, g, h), root, np.ones(4))
    error = uncertainty @ uncertainty.T
    assert_allclose(f @ error + error @ f.T + g @ g.T, loading @ loading.T, atol=1e-11)
    assert_allclose(h @ error, 0, atol=1e-12)
    inverse = f - loading @ np.linalg.solve(h @ loading, h @ f)
    assert np.linalg.eigvals(inverse).real.max() < 1e-10


def test_newton_stops_after_a_few_steps_on_a_regular_equation(monkeypatch):
    steps, step = [], _riccati._newton_step
    monkeypatch.setattr(_riccati, "_newton_step", lambda *a: steps.append(a) or step(*a))
    steady_state(
        SystemMatrices(np.diag([0.9, -0.5]), np.eye(2), np.ones((1, 2))),
        np.diag([3, 2]),
        graded=False,
    )
    assert 1 < len(steps) < 10


def test_the_error_of_each_predicted_state_is_bounded_without_cancellation():
    transition = np.array([[0.5, -1, 0], [0, 0.1, 0], [0, 0, 0]])
    system = SystemMatrices(transition, np.array([[3.0], [0], [0]]), np.ones((1, 3)))
    assert_allclose(_error_sizes(system, np.array([[2.0], [4], [0]])), [8, 4, 1])


@pytest.mark.parametrize("root", [1.0, 1.5])
def test_a_root_of_a_sum_that_does_not_converge_is_refused(root):
    assert _stationary_root(np.array([[root]]), np.ones((1, 1))) is None


@pytest.mark.parametrize(("errors", "hidden"), [([1, 1], [True, False]), ([9, 1], [False, True])])
def test_an_exact_observation_eliminates_the_state_with_the_largest_error(errors, hidden):
    system = SystemMatrices(-np.eye(2), np.eye(2), np.array([[1.0, 2]]))
    reduced = reduced_order(system, np.array(errors))
    assert list(reduced.hidden) == hidden
    assert not (system.observation @ reduced.lift).any()


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_noise_is_hidden_only_if_the_values_cannot_show_it(unit):
    loadings = unit * np.array([[[3.0, 4], [6, 8]], [[3, 4], [1, 0]]])
    direct, hides = from_a_known_state(loadings, np.eye(1, 2)[None])
    assert_allclose(direct[..., 0], unit * np.array([[5, 10], [5, 0.6]]))
    assert list(hides) == [False, True]


def test_the_backward_filter_may_stop_at_a_later_time(rng):
    system = rng.normal(size=(3, 1, 2, 2))
    values, results = rng.normal(size=(5, 2)), []
    for first in 0, 2:
        steps, noises = np.zeros((5 - first, 2, 3)), np.zeros((5 - first, 2, 2))
        run_filter("backward", 5, *system, values, np.ones((5, 2)), first, steps, noises)
        results.append(np.concatenate([steps, noises], axis=-1))
    assert_allclose(results[0][2:], results[1])


def test_dependent_exact_equations_are_reduced_to_independent_ones(rng):
    a, b = rng.normal(size=(2, 4))
    found = _filters._independent(np.array([0 * a, a, 2 * a, b, -4 * b]))
    assert found.shape == (2, 4)
    assert_allclose(found @ linalg.null_space([a, b]), 0, atol=1e-12)
    assert np.linalg.matrix_rank(found) == 2


def test_noisy_evidence_is_compressed_to_a_row_for_each_state(rng):
    evidence = rng.normal(size=(7, 3))
    found, errors = _filters._fewest_rows(evidence, np.ones(7))
    assert errors.tolist() == [[1], [1]]
    assert_allclose(found[:, :2].T @ found, evidence[:, :2].T @ evidence)


def test_an_equation_that_cancels_says_nothing_about_the_state_before():
    evidence, errors = np.array([[1, 0, 0, 5], [0.1, 0.2, -0.3, 0]]), np.array([[1.0], [0.0]])
    earlier, _ = _filters._one_step_back(evidence, errors, np.ones((3, 3)), np.ones((3, 1)))
    assert not earlier[1].any()


def test_a_smooth_process_shows_its_value_and_its_derivative():
    system = SystemMatrices(np.eye(3, k=1) - np.eye(3), np.eye(3, 1, -2), np.eye(1, 3))
    assert_allclose(reduced_order(system, np.ones(3)).known, np.eye(3))
