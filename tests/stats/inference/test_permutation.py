import numpy as np
import pytest
import scipy.stats

import adaptedgeom as ag
from tests.helpers import random_ar1


def rejection_rate(rng, centers, trials):
    groups = ([random_ar1(rng, 8, center) for center in centers] for _ in range(trials))
    pvalues = [ag.stats.permutation_test(*g, n_resamples=99, rng=rng).pvalue for g in groups]
    return np.mean(np.array(pvalues) <= 0.05)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_the_level_holds(rng, n_groups):
    assert 0.025 <= rejection_rate(rng, [0.5] * n_groups, 600) <= 0.075


@pytest.mark.parametrize("centers", [(0.3, 0.6), (0.3, 0.3, 0.6)])
def test_it_has_power(rng, centers):
    assert rejection_rate(rng, centers, 100) >= 0.9


def test_constant_models_give_scipys_energy_test(rng):
    a, b = rng.normal(size=5), rng.normal(1, size=6)
    groups = ([ag.FilteredGaussian([[0]], mean) for mean in means] for means in (a, b))
    ours = ag.stats.permutation_test(*groups, n_resamples=20_000, rng=0)
    exact = scipy.stats.permutation_test((a, b), scipy.stats.energy_distance, alternative="greater")
    assert ours.statistic == pytest.approx(exact.statistic**2 * 5 * 6 / 22)
    assert ours.pvalue == pytest.approx(exact.pvalue, abs=0.01)


def test_identical_models_never_differ(rng):
    xs = random_ar1(rng, 1) * 3
    assert ag.stats.permutation_test(xs, xs).pvalue == 1


def test_identical_groups_tie_although_most_statistics_are_rounding():
    group = [ag.stationary.ar(0.5, 1.0)] * 19 + [ag.stationary.ar(0.1, 1.0)]
    for seed in range(4):
        assert ag.stats.permutation_test(group, group, rng=seed).pvalue == 1
        fit = ag.stats.regress(2 * group, [0] * 20 + [1] * 20)
        assert fit.test(rng=seed, method="permutation").pvalue == 1


def test_one_very_far_model_makes_no_ties_of_real_differences():
    def pvalue(far):
        xs, ys = (
            [ag.FilteredGaussian([[1.0]], mean) for mean in means]
            for means in (np.linspace(0, 1, 10), [*np.linspace(3, 4, 9), far])
        )
        return ag.stats.permutation_test(xs, ys, rng=0).pvalue

    # Beyond the others, moving that model adds the same to the statistic of every relabelling.
    assert pvalue(1e11) == pvalue(10.0) < 0.01


def test_bad_input(rng):
    xs = random_ar1(rng, 3)
    with pytest.raises(ValueError, match="ys has 1 model, too few"):
        ag.stats.permutation_test(xs, xs[:1])
    with pytest.raises(ValueError, match="n_resamples must be at least 1"):
        ag.stats.permutation_test(xs, xs, n_resamples=0)
