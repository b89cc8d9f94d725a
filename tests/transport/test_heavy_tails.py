"""What the Gaussian formulas say of other noises, against backward induction on trees."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import linprog

import adaptedgeom as ag
from tests.helpers import KINDS, random_process

SIGNS, SKEWED = ([-1.0, 1.0], [0.5, 0.5]), ([-0.5, 2.0], [0.8, 0.2])


def tree(x, values, chances):
    """A node is a list of branches: their chance, the process's value, and the next node."""

    def node(past):
        t = len(past)
        if t == x.n_times:
            return []
        return [
            (chance, x.mean[t, 0] + x.factor[t, : t + 1] @ [*past, value], node([*past, value]))
            for value, chance in zip(values, chances)
        ]

    return node([])


def least_cost(*nodes):
    """Of a multicausal coupling: the summed variance of the processes about their average."""
    if not nodes[0]:
        return 0.0
    choices = list(itertools.product(*(range(len(node)) for node in nodes)))
    costs = []
    for choice in choices:
        _, values, later = zip(*(node[i] for node, i in zip(nodes, choice)))
        costs.append(np.var(values) + least_cost(*later))
    margins = [(k, i, branch[0]) for k, node in enumerate(nodes) for i, branch in enumerate(node)]
    rows = [[choice[k] == i for choice in choices] for k, i, _ in margins]
    return linprog(costs, A_eq=np.array(rows, float), b_eq=[m[2] for m in margins]).fun


def test_equality_for_signs_and_a_bound_for_skewed_noise(rng):
    excess = []
    for _ in range(5):
        x, y = random_process(rng, 3, 1), random_process(rng, 3, 1)
        gaussian = ag.distance(x, y) ** 2
        assert 4 * least_cost(tree(x, *SIGNS), tree(y, *SIGNS)) == pytest.approx(gaussian)
        excess.append(4 * least_cost(tree(x, *SKEWED), tree(y, *SKEWED)) - gaussian)
        assert 4 * least_cost(tree(x, *SKEWED), tree(y, *SIGNS)) > gaussian
    assert min(excess) > -1e-9 and max(excess) > 0.1


@pytest.mark.parametrize("noise", [SIGNS, SKEWED])
def test_the_barycenters_bound_holds(rng, noise):
    for _ in range(4):
        xs = [random_process(rng, 2, 1) for _ in range(3)]
        assert least_cost(*(tree(x, *noise) for x in xs)) >= ag.barycenter(xs).lower_bound - 1e-9


def test_covariances_alone_bound_nothing():
    pairs, delta = np.array([[-3, -1], [-1, 3], [1, -3], [3, 1]]) / np.sqrt(5), 0.01
    assert_allclose(pairs.T @ pairs / 4, np.eye(2), atol=1e-15)
    x, y = ([(0.25, delta * pair[i], [(1.0, pair[1], [])]) for pair in pairs] for i in (1, 0))
    assert 4 * least_cost(x, y) <= 2 * delta**2 * (1 + 1e-9)
    laws = [[delta**2, delta], [delta, 1]], [[delta**2, 0], [0, 1]]
    assert ag.distance(*map(ag.FilteredGaussian.from_covariance, laws)) ** 2 == pytest.approx(2)


def test_students_noise_has_one_scale_for_each_time(rng):
    noise = ag.FilteredGaussian(np.eye(4), state_dim=2).sample(20_000, rng, df=5)
    for entry in noise.reshape(-1, 4).T:
        assert stats.kstest(entry, stats.t(5, scale=np.sqrt(3 / 5)).cdf).pvalue > 1e-3
    together = stats.spearmanr(abs(noise).reshape(-1, 4)).statistic
    assert together[0, 1] > 0.08 and abs(together[:2, 2:]).max() < 0.03


@pytest.mark.parametrize("kind", KINDS)
def test_couplings_attain_their_cost_with_students_noise(rng, kind):
    xs = [KINDS[kind](rng) for _ in range(3)]
    horizon = {"n_times": 3} if isinstance(xs[0], ag.StationaryGaussian) else {}
    per_time = 3 if horizon else 1
    a, b = ag.couple(*xs[:2]).sample(40_000, rng, df=8, **horizon)
    assert np.sum((a - b) ** 2) / 40_000 / per_time == pytest.approx(
        ag.distance(*xs[:2]) ** 2, rel=0.05
    )
    result = ag.barycenter(xs)
    joint = result.coupling.sample(40_000, rng, df=8, **horizon)
    assert joint.var(axis=0).sum() / 40_000 / per_time == pytest.approx(result.value, rel=0.05)
    assert stats.kurtosis(joint[0, :, 0, 0]) > 0.2 or horizon


def test_df_is_checked_and_optional():
    x = ag.models.ar(0.5, 1.0, 3)
    assert_array_equal(x.sample(2, 0), x.sample(2, 0, df=None))
    for df in 2, -1, np.nan, "5":
        with pytest.raises((TypeError, ValueError), match="df"):
            x.sample(2, 0, df=df)


def test_a_coupled_pair_has_students_marginals(rng):
    x, y = ag.FilteredGaussian(np.eye(2)), ag.FilteredGaussian(3 * np.eye(2))
    a, b = ag.couple(x, y).sample(20_000, rng, df=5)
    assert stats.kstest(a.ravel(), stats.t(5, scale=np.sqrt(3 / 5)).cdf).pvalue > 1e-3
    assert_allclose(b, 3 * a)
