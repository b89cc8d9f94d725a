"""Inputs that are hard for the staircase."""

import numpy as np
import pytest

import adaptedgeom as ag
from adaptedgeom.solvers import _staircase
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._certificate import Dual
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._problems import LocalProblems
from tests.helpers import SOLVERS, frechet_value, random_process, scaled, three_directions, workload


@pytest.mark.parametrize("kind", ["similar", "diverse", "random"])
@pytest.mark.parametrize("shape", [(10, 30, 1), (20, 20, 3)], ids=str)
def test_families_of_an_ordinary_size_are_certified(kind, shape):
    result = ag.barycenter(workload(kind, *shape))
    assert result.certified
    assert ag.check_certificate(result.coupling).certified


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("offset", [-1e-6, 0, 1e-9, 1e-7, 1e-5, 1e-3])
def test_weights_at_the_change_of_rank(solver, offset):
    # The optimum has rank two where the weights' reciprocals obey the triangle inequality.
    result = ag.barycenter(three_directions(), [1, 0.5 + offset, 1], solver=solver)
    assert result.certified


@pytest.mark.parametrize("solver", SOLVERS)
def test_weights_and_sizes_of_very_different_orders(rng, solver):
    xs = [scaled(random_process(rng, 3, 2), 10.0**power) for power in (-6, -3, 0, 0, 0, 0, 1)]
    assert ag.barycenter(xs, 10.0 ** rng.integers(-9, 1, size=7), solver=solver).certified


@pytest.mark.parametrize("solver", SOLVERS)
def test_variables_of_very_different_orders(rng, solver):
    units = np.tile([1, 1e-3, 1e-6], 3)[:, None]
    xs = [ag.FilteredGaussian(units * random_process(rng, 3, 3).factor, None, 3) for _ in range(6)]
    assert ag.barycenter(xs, solver=solver).certified


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("d", [1, 2])
def test_common_noise_is_found_among_many_optima(solver, d):
    factors = np.zeros((4, 4 * d, 4 * d))
    factors[:, :, :d] = np.hsplit(np.eye(4 * d), 4)  # orthogonal inputs: every coupling is optimal
    result = ag.barycenter([ag.FilteredGaussian(f, state_dim=d) for f in factors], solver=solver)
    assert result.certified
    assert result.process.noise_dim == d
    assert result.value == pytest.approx(0.75 * d)


def awkward_inputs(seed):
    """Zero columns, ties, columns or rows on many scales, mixed noise dimensions, tiny weights."""
    rng = np.random.default_rng(seed)
    n_times, d, count, mode = rng.integers(1, 5), rng.integers(1, 5), rng.integers(2, 12), seed % 7
    xs = []
    for _ in range(count):
        r = rng.integers(1, 5) if mode == 5 else d
        factor = rng.normal(size=(n_times * d, n_times * r))
        if mode == 1:
            factor *= rng.random(n_times * r) < 0.6
        elif mode == 2:
            factor = np.round(0.7 * factor)
        elif mode == 3:
            factor *= 10 ** rng.uniform(-5, 0, n_times * r)
        elif mode in (4, 6):
            source = np.random.default_rng(seed) if mode == 4 else rng
            factor *= 10 ** source.uniform(-4, 0, (n_times * d, 1))
        xs.append(ag.FilteredGaussian(factor * np.kron(np.tri(n_times), np.ones((d, r))), None, d))
    return xs, rng.dirichlet(np.ones(count) * rng.choice([0.2, 5]))


# At 76 the time steps leave a stair out of order. The last four have a weak column that is in use.
@pytest.mark.parametrize("seed", [*range(100), 115, 494, 530, 606])
def test_awkward_inputs_are_certified_at_their_true_value(seed):
    xs, weights = awkward_inputs(seed)
    result = ag.barycenter(xs, weights)
    assert result.certified
    assert result.value == pytest.approx(frechet_value(result.process, xs, weights), abs=1e-10)


@pytest.mark.parametrize("size", [1, 2])
def test_deflation_proves_only_what_is_true(rng, size):
    columns = (rng.normal(size=(1, 120, size, 110)) + 2 * np.eye(size, 110)) * 0.6 ** np.arange(110)
    problems, _ = LocalProblems.from_columns(columns, np.full(120, 1 / 120))
    best = alternate(problems, problems.start(size), 1e-12, 500).centers
    outcomes = set()
    for error in 0, 1e-9, 1e-6, 1e-3, 1:
        dual = Dual.at(problems, best + error * rng.normal(size=best.shape), 1e-9)
        outcomes.add(passes := dual._passes_by_deflation())
        assert not passes or np.linalg.norm(dual.whitened[0], 2) <= 1
    assert outcomes == {True, False}


def three_directions_in_the_plane(softness=None):
    angles = 2 * np.pi * np.arange(3) / 3
    return LocalProblems(np.c_[np.cos(angles), np.sin(angles)][None] / 3, 3, softness)


def stuck_on_a_stair(problems, centers):
    best = Incumbents(problems, np.ones(1), 1e-9)
    settings = _staircase.Settings("alternating", 1e-9, 1000, 1)
    return _staircase._work_on_stair(problems, np.arange(1), centers, settings, best)


def test_a_saddle_point_comes_with_the_excess_of_its_certificate():
    problems = three_directions_in_the_plane()
    [(_, centers, excess)] = stuck_on_a_stair(problems, problems.start(1))
    assert excess == pytest.approx(Dual.at(problems, centers, 1e-9).bound()[1] - 1)


def test_a_center_of_the_highest_rank_is_not_stuck_while_it_moves(rng, monkeypatch):
    monkeypatch.setattr(_staircase, "_HIGHER", _staircase._HIGHER._replace(sweeps=2, saddle=0))
    assert not stuck_on_a_stair(three_directions_in_the_plane(), rng.normal(size=(1, 2, 2)))


def test_an_escape_adds_the_excess_as_a_fraction_of_the_centers_energy():
    center, excess = np.array([[[3e-3], [4e-3]]]), np.array([0.2])
    escaped = _staircase._escape(three_directions_in_the_plane(), center, excess, 2, 1e-9)
    assert np.sum(escaped**2) == pytest.approx(1.2 * np.sum(center**2))


def test_an_entropic_center_escapes_from_zero():
    problems = three_directions_in_the_plane(np.full((1, 3), 1e-3))
    assert _staircase._escape(problems, np.zeros((1, 2, 1)), np.array([0.2]), 2, 1e-9).any()
