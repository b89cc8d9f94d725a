import numpy as np
import pytest

import adaptedgeom as ag
from tests.helpers import enumerated_gain, frechet_value, optimum_by, workload


def best_of_random_starts(rng, d):
    def gain(gram, sizes):
        blocks = rng.normal(size=(50, len(sizes), d, d))
        for _ in range(300):
            left, _, right = np.linalg.svd(blocks)
            stacked = (left @ right).reshape(50, -1, d)
            blocks = (gram @ stacked).reshape(blocks.shape)
        return (stacked * (gram @ stacked)).sum(axis=(1, 2)).max()

    return gain


@pytest.mark.parametrize(("k", "n_times", "d"), [(40, 10, 1), (12, 5, 2), (10, 4, 3)])
def test_the_search_matches_or_beats_fifty_random_starts(rng, k, n_times, d):
    xs = workload("random", k, n_times, d)
    result = ag.barycenter(xs, kind="restricted")
    assert result.value <= optimum_by(best_of_random_starts(rng, d), xs, np.ones(k)) + 1e-9
    assert result.value == pytest.approx(frechet_value(result.process, xs))
    assert (result.certified, result.status) == (False, ag.Status.RELAXATION_GAP)
    assert result.lower_bound == pytest.approx(ag.barycenter(xs).value, rel=1e-8)


def test_twenty_scalar_inputs_are_solved_exactly():
    xs = workload("random", 20, 4, 1)
    result = ag.barycenter(xs, kind="restricted")
    assert result.certified
    assert result.value == pytest.approx(optimum_by(enumerated_gain, xs, np.ones(20)), rel=1e-12)
    assert result.lower_bound > ag.barycenter(xs).value + 1e-3
