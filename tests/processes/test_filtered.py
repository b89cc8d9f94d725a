import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from tests.helpers import assert_has_law, random_process


def test_an_ensemble_has_the_law_of_its_factor(rng):
    x = random_process(rng, n_times=3, d=2, r=4)
    assert (x.n_times, x.state_dim, x.noise_dim) == (3, 2, 4)
    assert (x.mean.shape, x.factor.shape, x.state_space) == ((3, 2), (6, 12), None)
    assert_has_law(x.sample(20_000, rng), x)
    blocks = np.einsum("titj->tij", x.covariance().reshape(3, 2, 3, 2))
    assert_allclose(x.marginal_covariances(), blocks)


@pytest.mark.parametrize("convert", [list, np.array, lambda a: np.array(a, dtype=np.float32)])
def test_lists_integers_and_float32_become_float64(convert):
    x = ag.FilteredGaussian(convert([[1, 0], [2, 3]]), convert([4, 5]))
    assert x.factor.dtype == x.mean.dtype == np.float64
    assert_array_equal(x.factor, [[1, 0], [2, 3]])


def test_a_process_is_immutable_and_owns_its_arrays():
    factor, mean = np.asfortranarray(np.eye(2)), np.zeros((2, 1))
    x = ag.FilteredGaussian(factor, mean)
    factor[0, 0] = mean[0, 0] = 7
    for y in x, pickle.loads(pickle.dumps(x)):
        assert (y.factor[0, 0], y.mean[0, 0]) == (1, 0)
        for array in y.factor, y.mean:
            with pytest.raises(ValueError, match="read-only"):
                array[0, 0] = 2
        with pytest.raises(AttributeError):
            y.mean = mean


def test_sampling_is_seeded_and_leaves_global_state_alone(rng):
    x, before = random_process(rng), np.random.get_state()[1].copy()
    assert_array_equal(x.sample(3, rng=1), x.sample(3, rng=1))
    assert not np.array_equal(x.sample(3), x.sample(3))
    assert_array_equal(np.random.get_state()[1], before)


def test_regularity_is_about_columns_not_the_diagonal():
    assert ag.FilteredGaussian([[0, 0], [1, 1]]).is_regular()
    assert not ag.FilteredGaussian([[1, 0], [1, 0]]).is_regular()
    assert not ag.FilteredGaussian([[1, 2], [2, 4]], state_dim=2).is_regular()


def test_a_martingale_has_constant_columns_and_a_constant_mean():
    walk = np.tri(3)
    assert ag.FilteredGaussian(1e-7 * walk, mean=3e7).is_martingale()
    assert not ag.FilteredGaussian(walk, mean=[0, 1, 2]).is_martingale()
    assert not ag.FilteredGaussian(walk + 1e-7 * np.eye(3)).is_martingale()


def test_labels_show_in_the_table():
    x = ag.FilteredGaussian(2 * np.eye(4), 1, 2, names=["a", "b"], times=[2020, 2021])
    assert x.to_frame().loc[2021, ("std", "b")] == 2
    assert x.with_labels(names=None).names is None
    assert list(x.with_labels(names=["c", "d"]).times) == [2020, 2021]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"factor": [[1, 0.5], [0.5, 1]]}, r"triangular: entry \(0, 1\).*from_covariance"),
        ({"factor": [[1, 0], [np.nan, 1]]}, r"factor has a NaN.*\(1, 0\)"),
        ({"factor": np.eye(2) * 1j}, "factor is complex"),
        ({"factor": [[1], [1, 2]]}, "factor is ragged"),
        ({"factor": [["1"]]}, "factor must hold real numbers"),
        ({"factor": np.ma.masked_equal(np.eye(2), 0)}, "factor has masked"),
        ({"factor": [1, 2]}, "factor must be a non-empty matrix"),
        ({"factor": np.zeros((2, 3))}, "factor has shape"),
        ({"factor": np.eye(3), "state_dim": 2}, "check state_dim"),
        ({"factor": np.eye(2), "state_dim": 3}, "check state_dim"),
        ({"factor": np.eye(2), "state_dim": 0}, "state_dim must be at least 1"),
        ({"factor": np.eye(2), "state_dim": 1.0}, "state_dim must be an integer"),
        ({"factor": np.eye(2), "mean": [1, 2, 3]}, "mean has shape"),
        ({"factor": np.eye(2), "mean": [1, np.inf]}, "mean has a NaN or infinite"),
        ({"factor": np.eye(2), "names": ["a", "b"]}, "give 1 distinct names"),
        ({"factor": np.eye(2), "times": [1]}, "give 2 labels"),
        ({"factor": 1e200 * np.eye(2)}, "overflows"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ag.FilteredGaussian(**arguments)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_drift_of_a_martingale_is_judged_by_its_size(unit):
    for drift, expected in (1e-12, True), (1e-8, False):
        x = ag.FilteredGaussian(unit * np.tri(3), unit * drift * np.arange(3))
        assert x.is_martingale() is expected
