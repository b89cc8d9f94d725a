"""Scenario trees, beside Monte Carlo, backward induction and a search among small trees."""

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, minimize
from scipy.stats import norm

import adaptedgeom as ag
from adaptedgeom.stats import scenario_tree
from tests.helpers import random_process, random_system, rotated

AR = ag.models.ar(0.9, 1.0, 6)
MONTHS = pd.period_range("2020-01", periods=3, freq="M")
VAR = ag.models.var([[0.5, 0.3], [0.0, 0.8]], [[1.0, 0.4], [0.4, 2.0]], 3, intercept=1.0)
VAR = VAR.with_labels(names=["wind", "price"], times=MONTHS)


def test_the_best_branching_of_an_autoregression():
    tree = scenario_tree(AR, 64)
    assert tree.branching == (4, 2, 2, 2, 2, 1) and tree.status is ag.Status.CERTIFIED
    assert tree.distance == pytest.approx(2.309212, abs=1e-6) == tree.lower_bound
    assert_array_equal(scenario_tree(AR, branching=tree.branching).paths, tree.paths)
    assert (np.diff(tree.paths[::16, 0, 0]) > 0).all()


def test_the_value_of_stopping_approaches_that_of_the_process():
    def stopping(tree):
        frame = tree.to_frame()
        values = frame.x.copy()
        for time in range(5, 0, -1):
            later = frame[frame.time == time]
            going_on = (values[later.index] * later.probability).groupby(later.parent).sum()
            going_on /= frame.probability[going_on.index]
            values[going_on.index] = np.maximum(going_on, values[going_on.index])
        return (values * frame.probability)[frame.time == 0].sum()

    assert stopping(scenario_tree(AR, 64)) == pytest.approx(0.222, abs=1e-3)
    assert stopping(scenario_tree(AR, 10_000)) == pytest.approx(0.243, abs=1e-3)


PROCESSES = {
    "scalar": lambda rng: AR.transform(2.0, 5.0),
    "two variables": lambda rng: VAR,
    "rotated": lambda rng: rotated(VAR, rng),
    "conditioned": lambda rng: VAR.condition([[1.0, 2.0], [np.nan, 0.0]]),
    "forgetful ensemble": lambda rng: random_system(rng, 4, r=3).in_own_filtration(),
    "idle noise": lambda rng: ag.FilteredGaussian(np.kron(AR.factor, [[0.6, 0.8]])),
    "barycenter": lambda rng: ag.barycenter([AR, ag.models.ar(0.2, 2.0, 6)]).process,
}


@pytest.mark.parametrize("kind", PROCESSES)
def test_located_paths_have_the_probabilities_and_the_distance(rng, kind):
    x = PROCESSES[kind](rng)
    tree, paths = scenario_tree(x, 60), x.sample(40_000, rng)
    leaves = tree.locate(paths)
    costs = np.sum((paths - tree.paths[leaves]) ** 2, axis=(1, 2))
    assert abs(costs.mean() - tree.distance**2) < 4 * costs.std() / 200
    assert_allclose(np.bincount(leaves) / len(leaves), tree.probabilities, atol=0.004)
    assert_allclose(np.tensordot(tree.probabilities, tree.paths, 1), x.mean, atol=1e-12)
    assert 0 < tree.lower_bound <= tree.distance


def test_an_ensemble_loses_the_square_of_its_distance_in_variance(rng):
    x = random_process(rng, r=4)
    tree = scenario_tree(x, 500)
    variance = tree.probabilities @ np.sum((tree.paths - x.mean) ** 2, axis=(1, 2))
    assert np.trace(x.covariance()) - variance == pytest.approx(tree.distance**2)
    assert scenario_tree(rotated(x, rng), 500).distance == pytest.approx(tree.distance)


def nested_distance(factor, first, second, chance, chances):
    """The squared distance to a tree of two times and two branches, by backward induction.

    The noise of the first time is cut in 60 cells, and each child is the best for one cell.
    """

    def to_two_points(means, deviation, points, p):
        """The squared Wasserstein distance of normal laws from two increasing points."""
        spread = 2 * deviation * norm.pdf(norm.ppf(p)) * abs(points[1] - points[0])
        weights = [p, 1 - p]
        return deviation**2 + sum(w * (means - y) ** 2 for w, y in zip(weights, points)) - spread

    edges = norm.ppf(np.linspace(0, 1, 61))
    cells = -60 * np.diff(norm.pdf(edges))
    costs = np.array(
        [
            (factor[0, 0] * cells - first[k]) ** 2
            + to_two_points(factor[1, 0] * cells, factor[1, 1], second[k], chances[k])
            for k in range(2)
        ]
    )
    # The best coupling sends to the first node the cells that it suits most.
    order = np.argsort(costs[0] - costs[1])
    to_first = np.clip(60 * chance - np.arange(60), 0, 1)
    within_cells = np.sum(factor[:, 0] ** 2) * (1 - np.mean(cells**2))
    return np.mean(to_first * costs[0, order] + (1 - to_first) * costs[1, order]) + within_cells


def test_no_search_finds_a_nearer_tree(rng):
    factor = np.array([[1.0, 0.0], [-0.7, 0.6]])
    tree = scenario_tree(ag.FilteredGaussian(factor), branching=(2, 2))
    ours = tree.paths[::2, 0, 0], tree.paths[:, 1, 0].reshape(2, 2), 0.5, [0.5, 0.5]
    assert nested_distance(factor, *ours) == pytest.approx(tree.distance**2)

    def cost(z):
        return nested_distance(factor, z[:2], z[2:6].reshape(2, 2), z[6], z[7:])

    bounds = [(-3, 3)] * 6 + [(0.05, 0.95)] * 3
    starts = [[rng.uniform(*each) for each in bounds] for _ in range(2)]
    found = min(minimize(cost, start, bounds=bounds).fun for start in starts)
    assert tree.distance**2 - 1e-9 <= found < tree.distance**2 + 1e-3


def test_no_coupling_of_two_noises_beats_the_distance():
    """A fine grid of the normal law is moved to the tree by a linear programme."""
    tree = scenario_tree(ag.FilteredGaussian(np.diag([1.0, 1.2]), state_dim=2), branching=[6])
    fine = scenario_tree(ag.FilteredGaussian(np.diag([1.0, 1.2]), state_dim=2), branching=[300])
    costs = np.sum((fine.paths[:, None] - tree.paths) ** 2, axis=(2, 3))
    rows, columns = np.kron(np.eye(len(costs)), np.ones(6)), np.tile(np.eye(6), len(costs))
    masses = np.append(fine.probabilities, tree.probabilities)
    least = linprog(costs.ravel(), A_eq=np.vstack([rows, columns]), b_eq=masses).fun
    assert least + fine.distance**2 == pytest.approx(tree.distance**2, rel=0.03)


def test_only_a_proved_tree_is_certified():
    assert scenario_tree(VAR, branching=[2, 2, 1]).status is ag.Status.CERTIFIED
    tree = scenario_tree(VAR, branching=[2, 4, 1])
    assert tree.status is ag.Status.RELAXATION_GAP and tree.lower_bound < tree.distance


def test_a_time_gets_fewer_children_where_more_do_not_help():
    white = ag.models.var(np.zeros((2, 2)), np.eye(2), 2)
    assert scenario_tree(white, branching=[5, 3]).branching == (4, 3)
    assert scenario_tree(AR.condition([1.0]), branching=[3, 3, 1, 1, 1, 1]).branching[:2] == (1, 3)
    certain = scenario_tree(AR.transform(0.0), 10)
    assert (len(certain.paths), certain.distance, certain.locate(np.zeros(6))) == (1, 0, 0)
    assert scenario_tree(VAR, branching={"2020-02": 3}).branching == (1, 3, 1)


def test_a_long_horizon_needs_no_dense_factor_and_branches_early(rng):
    x = ag.models.ar(0.9, 1.0, 8760)
    previous = ag.set_dense_limit(2**26)
    try:
        tree = scenario_tree(x, 256)
        assert tree.locate(x.sample(3, rng)).shape == (3,)
    finally:
        ag.set_dense_limit(previous)
    assert tree.branching[:9] == (2,) * 8 + (1,)


def test_a_node_uses_no_later_value(rng):
    tree, paths = scenario_tree(VAR, 200), VAR.sample(300, rng)
    nodes = tree.nodes[tree.locate(paths)]
    for t in 1, 2:
        other = np.concatenate([paths[:, :t], 50 * rng.normal(size=paths[:, t:].shape)], axis=1)
        for known in other, paths[:, :t]:
            assert_array_equal(tree.nodes[tree.locate(known), :t], nodes[:, :t])
    assert_array_equal(tree.locate(tree.paths), range(len(tree.paths)))
    frame = pd.DataFrame(paths[0], MONTHS, VAR.names)
    assert tree.locate(frame.iloc[::-1, ::-1]) == tree.locate(paths)[0]


def test_a_singular_process_takes_unfinished_paths_and_refuses_impossible_ones():
    x = ag.FilteredGaussian([[1, 0, 0], [1, 0, 0], [0, 0, 1]])
    tree = scenario_tree(x, branching=[2, 1, 3])
    assert tree.locate([1.0]) == 4 and tree.locate([-1.0, -1.0, 2.0]) == 2
    with pytest.raises(ValueError, match="not a path of x"):
        tree.locate([1.0, 0.0, 0.0])


@pytest.mark.parametrize("x", [VAR.select("wind"), ag.FilteredGaussian([[0, 0], [1, 0]])])
def test_noise_that_the_values_hide(x, rng):
    with pytest.raises(ValueError, match=r"reveal only .* x.in_own_filtration\(\)"):
        scenario_tree(x, 8).locate(x.sample(2, rng))
    assert scenario_tree(x.in_own_filtration(), 8).locate(x.sample(2, rng)).shape == (2,)


def test_a_path_with_a_gap():
    with pytest.raises(ValueError, match="misses 'wind' at time 2020-02"):
        scenario_tree(VAR, 8).locate([[1.0, 1.0], [np.nan, 1.0]])


def test_the_frame_has_a_row_for_each_node():
    tree = scenario_tree(VAR, branching=[2, 1, 3])
    frame = tree.to_frame()
    assert list(frame) == ["parent", "time", "probability", "wind", "price"]
    assert frame.parent.tolist() == [-1, -1, 0, 1, 2, 2, 2, 3, 3, 3]
    assert frame.time.tolist() == list(MONTHS.repeat([2, 2, 6]))
    assert_array_equal(frame[["wind", "price"]].to_numpy()[tree.nodes], tree.paths)
    assert_allclose(frame.groupby("parent").probability.sum(), [1, *frame.probability[:4]])
    assert tree.names == VAR.names and tree.times.equals(MONTHS)
    assert "time value" in scenario_tree(AR.with_labels(names="time"), 2).to_frame()


def test_the_plot_has_each_branch_once():
    tree = scenario_tree(VAR, branching=[2, 1, 3])
    ax = tree.plot(variable="price", color="C1")
    branches = ax.collections[-1]
    lines, days = branches.get_segments(), matplotlib.dates.date2num(MONTHS.to_timestamp())
    assert_allclose(lines[1], np.transpose([days[:2], tree.paths[3, :2, 1]]))
    assert_allclose(np.array(lines[2:])[..., 1], tree.paths[:, 1:, 1])
    assert_allclose(np.square(branches.get_linewidth()[2:]) / 16, tree.probabilities)
    assert ax.get_ylabel() == "price" and len(ax.collections) == 4
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (AR, {}, "exactly one of n_leaves and branching"),
        (AR, {"n_leaves": 4, "branching": [2] * 6}, "exactly one"),
        (AR, {"n_leaves": 0}, "n_leaves"),
        (AR, {"branching": [2, 2]}, "for each of the 6 times"),
        (AR, {"branching": [2, 0, 1, 1, 1, 1]}, "each entry of branching"),
        (AR, {"branching": {0: 2.5}}, "branching"),
        (AR, {"n_leaves": 10**12}, "Ask for fewer leaves"),
        (ag.models.ar(0.5, 1.0, 5000), {"branching": [3] * 5000}, "Ask for fewer leaves"),
        (ag.stationary.ar(0.5, 1.0), {"n_leaves": 4}, "on_horizon"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises((TypeError, ValueError, ag.DenseSizeError), match=message):
        scenario_tree(x, **options)


def test_variables_in_very_different_units_are_located(rng):
    x, paths = VAR.transform([1e11, 1e-3]), VAR.sample(20, rng)
    milder = scenario_tree(VAR.transform([1e4, 1e-3]), 64).locate(paths * [1e4, 1e-3])
    assert_array_equal(scenario_tree(x, 64).locate(paths * [1e11, 1e-3]), milder)


def test_one_column_may_be_one_path_or_several():
    tree, values = scenario_tree(AR, 64), np.array([[2.0], [-2.0]])
    with pytest.warns(UserWarning, match="first 2 values of one path"):
        assert tree.locate(values) == tree.locate(values[:, 0])
    assert tree.locate(values[..., None]).tolist() == [48, 0]


def test_a_dict_of_frames_is_refused_with_the_remedy():
    frame = pd.DataFrame(np.ones((3, 2)), MONTHS, VAR.names)
    with pytest.raises(TypeError, match="paths is a dict that holds a frame"):
        scenario_tree(VAR, 8).locate({"a": frame, "b": frame})
