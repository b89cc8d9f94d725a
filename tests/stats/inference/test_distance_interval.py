import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom.stats.inference._distance_interval import Errors, distance_interval


def errors_in(n_dims, rng, count=999, null_scale=1.0):
    vectors, others = rng.normal(size=(2, count, n_dims))
    lengths = np.linalg.norm(vectors, axis=1)
    return Errors(lengths, vectors[:, 0] / lengths, null_scale * np.linalg.norm(others, axis=1))


def test_far_from_zero_it_is_the_normal_interval(rng):
    found = distance_interval(1000.0, errors_in(3, rng, 9999), 0.9)
    assert_allclose(found, [1000 - 1.645, 1000 + 1.645], atol=0.04)


@pytest.mark.parametrize("distance", [0.0, 2.0, 6.0, 9.0])
def test_the_limits_are_those_of_a_plain_scan(distance, rng):
    errors = errors_in(5, rng, 199, null_scale=1.3)
    order = np.argsort(errors.lengths)
    own, cosines, null = errors.lengths[order], errors.cosines[order], np.sort(errors.null)
    kept = []
    for delta in np.arange(0, 14, 0.01):
        lengths = own if delta >= distance else null + (own - null) * delta / distance
        drawn = np.hypot(delta + lengths * cosines, lengths * np.sqrt(1 - cosines**2))
        estimates = np.sqrt(np.clip(np.r_[distance, drawn] ** 2 - lengths[99] ** 2, 0, None))
        if np.sum(abs(estimates - delta) >= abs(estimates[0] - delta)) > 20:
            kept.append(delta)
    assert_allclose(distance_interval(distance, errors, 0.9), [kept[0], kept[-1]], atol=0.03)


@pytest.mark.parametrize("null_scale", [0.2, 1.0, 5.0])
def test_zero_is_left_out_just_where_the_test_rejects(null_scale, rng):
    errors = errors_in(4, rng, 99, null_scale)
    largest = np.sort(errors.null)[::-1]
    # Nine resamples beyond the observed distance give a p-value of exactly 0.1.
    assert distance_interval(largest[8:10].mean(), errors, 0.9)[0] > 0
    assert distance_interval(largest[9:11].mean(), errors, 0.9)[0] == 0


@pytest.mark.parametrize("truth", [0.0, 1.5, 5.0])
def test_it_covers_at_its_level(truth, rng):
    errors = errors_in(4, rng, 499)
    observed = np.linalg.norm(rng.normal(size=(80, 4)) + [truth, 0, 0, 0], axis=1)
    low, high = np.transpose([distance_interval(each, errors, 0.8) for each in observed])
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.8, abs=0.1)
