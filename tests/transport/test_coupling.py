import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import assert_has_law, random_process, rotated


@pytest.mark.parametrize("noise_dims", [(2, 2), (3, 2), (1, 4)])
def test_samples_have_the_marginals_and_attain_the_distance(rng, noise_dims):
    x, y = (random_process(rng, 3, 2, r) for r in noise_dims)
    coupling = ag.couple(x, y)
    first, second = coupling.sample(40_000, rng)
    assert_has_law(first, x)
    assert_has_law(second, y)
    assert coupling.cost == pytest.approx(ag.distance(x, y) ** 2)
    assert coupling.cost == pytest.approx(coupling.cost_by_time.sum())
    assert np.sum((first - second) ** 2) / 40_000 == pytest.approx(coupling.cost, rel=0.02)
    assert coupling.correlations.shape == (3, *noise_dims)


@pytest.mark.parametrize(
    "pair",
    [
        lambda rng: (random_process(rng, 4, 2), random_process(rng, 4, 2)),
        lambda rng: (random_process(rng, 4, 2), random_process(rng, 4, 2, r=1)),
        lambda rng: (ag.models.arma(0.5, 0.3, 1, 400, start=2), ag.models.ar([-0.9, -0.5], 2, 400)),
    ],
)
def test_transport_gives_the_partner_and_ignores_the_future(rng, pair):
    coupling = ag.couple(*pair(rng))
    first, second = coupling.sample(5, rng)
    assert_allclose(coupling.transport(first), second, atol=1e-8)
    assert_allclose(coupling.transport(first[0]), second[0], atol=1e-8)
    first[:, 2:] += 1
    moved = coupling.transport(first)
    assert_allclose(moved[:, :2], second[:, :2], atol=1e-8)
    assert np.abs(moved[:, 2] - second[:, 2]).max() > 1e-3


@pytest.mark.parametrize(
    "factor", [[[1, 0, 0], [2, 1, 0], [1, 1, 0]], [[0, 0, 0], [1, 0, 0], [1, 0, 1]]]
)
def test_singular_processes_can_have_a_map(rng, factor):
    x, y = ag.FilteredGaussian(factor), rotated(ag.FilteredGaussian(2 * np.array(factor), 1), rng)
    paths = x.sample(4, rng)
    assert_allclose(ag.couple(x, y).transport(paths[:, :, 0]), 1 + 2 * paths[:, :, 0], atol=1e-12)
    with pytest.raises(ValueError, match=r"paths\[0\] is not a path of x"):
        ag.couple(x, y).transport(paths + 1)


def test_there_is_no_map_to_noise_that_has_not_been_revealed(rng):
    late, early = ag.FilteredGaussian([[0, 0], [1, 0]]), ag.FilteredGaussian([[1, 0], [1, 0]])
    with pytest.raises(ValueError, match="no transport map exists.*at time 0"):
        ag.couple(late, early).transport([0, 1])
    assert_allclose(ag.couple(early, late).transport([3, 3]), [0, 3])
    with pytest.raises(ValueError, match="no transport map exists"):
        ag.couple(random_process(rng, r=3), random_process(rng)).transport(np.zeros((3, 2)))


def test_paths_of_the_wrong_shape_are_refused(rng):
    with pytest.raises(ValueError, match=r"paths has shape \(3,\)"):
        ag.couple(random_process(rng), random_process(rng)).transport(np.zeros(3))


def test_noise_that_rounding_would_swamp_is_not_recovered():
    x = ag.models.arma([], [3.0], 1.0, 300)
    with pytest.raises(ValueError, match="x is not invertible"):
        ag.couple(x, x).transport(np.ones(300))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_path_may_miss_what_its_past_determines_by_single_precision(unit):
    x = ag.FilteredGaussian(unit * np.array([[1, 0], [1, 0]]))
    assert_allclose(ag.couple(x, x).transport(unit * np.array([1, 1 + 1e-7])), unit)
    with pytest.raises(ValueError, match="not a path of x: at time 1"):
        ag.couple(x, x).transport(unit * np.array([1, 1 + 1e-5]))


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e9])
def test_a_path_may_carry_the_rounding_of_a_large_mean(unit):
    x = ag.FilteredGaussian(unit * np.array([[1, 0], [1, 0]]), 1e11 * unit)
    path = x.mean + unit * np.array([[1], [1.001]])
    assert_allclose((ag.couple(x, x).transport(path) - x.mean) / unit, 1, rtol=1e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_noise_that_has_not_been_revealed_is_missed_in_any_units(unit):
    late, early = (ag.FilteredGaussian(unit * np.array([[a, 0], [1, 0]])) for a in (0, 1))
    with pytest.raises(ValueError, match="no transport map exists"):
        ag.couple(late, early).transport([0, unit])
