import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom.inputs.labels._weights import normalized_weights
from tests.helpers import random_process

MODELS = {key: ag.models.ar(a, 1.0, 4) for key, a in zip("abc", (0.9, 0.1, -0.5))}
WEIGHTS = {"c": 1, "b": 0, "a": 3}
NAMES, DATES = ["gdp", "cpi"], pd.date_range("2020-01-01", periods=3, freq="QS")
COV = pd.DataFrame([[2.0, 0.5], [0.5, 1.0]], NAMES, NAMES)
COEFS = pd.DataFrame([[0.5, 0.1], [0.0, 0.3]], NAMES, NAMES)
ROW = pd.Series([1.0, 7.0], NAMES)


def flipped(table):
    return table.iloc[::-1, ::-1] if table.ndim == 2 else table.iloc[::-1]


@pytest.mark.parametrize("keyed", [dict, pd.Series])
@pytest.mark.parametrize("weigh", [dict, pd.Series])
@pytest.mark.parametrize(
    "value",
    [
        lambda xs, w: ag.barycenter(xs, w).value,
        lambda xs, w: ag.classical.wasserstein_barycenter(xs, w).value,
        lambda xs, w: ag.classical.knothe_rosenblatt_barycenter(xs, w).value,
        lambda xs, w: ag.multicausal_coupling(xs, np.eye(3), w).cost,
        lambda xs, w: ag.fixed_point_residual(MODELS["a"], xs, w),
        lambda xs, w: ag.stats.frechet_variance(xs, w).variance,
        lambda xs, w: ag.stats.reduce_scenarios(xs, 2, w, rng=0).labels @ [1, 0, 2],
    ],
)
def test_weights_are_matched_by_key(keyed, weigh, value):
    assert value(keyed(MODELS), weigh(WEIGHTS)) == value(list(MODELS.values()), [3, 0, 1])


def test_position_counts_only_where_one_side_has_no_keys():
    xs = list(MODELS.values())
    assert_allclose(ag.barycenter(xs, pd.Series(WEIGHTS)).weights, [0.25, 0, 0.75])
    assert_allclose(ag.barycenter(MODELS, pd.Series([1, 0, 3])).weights, [0.25, 0, 0.75])
    with pytest.warns(UserWarning, match="matched by label"):
        result = ag.barycenter(pd.Series(xs), pd.Series([1, 0, 3])[::-1])
    assert_allclose(result.weights, [0.25, 0, 0.75])
    for weights in {"a": 1, "b": 1, "z": 1}, {"a": 1}, pd.Series(1, ["a", "a", "b"]):
        with pytest.raises(ValueError, match="labels of weights.*keys"):
            ag.barycenter(MODELS, weights)


def test_errors_name_the_key():
    with pytest.raises(ValueError, match=r"xs\['d'\] has horizon"):
        ag.pairwise_distances(MODELS | {"d": ag.models.ar(0.5, 1.0, 3)})


def test_the_name_of_a_single_variable_blocks_nothing():
    xs = [x.with_labels(names=key) for key, x in MODELS.items()]
    assert_array_equal(ag.pairwise_distances(xs), ag.pairwise_distances(MODELS))
    assert ag.barycenter(xs).process.names is None


@pytest.mark.parametrize(
    "build",
    [
        lambda f: ag.FilteredGaussian(np.eye(6), f(ROW), 2, names=NAMES),
        lambda f: ag.FilteredGaussian(np.eye(6), f(ROW).to_dict(), 2, names=NAMES),
        lambda f: ag.FilteredGaussian.from_covariance(COV, f(ROW), 2),
        lambda f: ag.FilteredGaussian.from_covariance(f(COV), ROW, 2, names=NAMES),
        lambda f: ag.FilteredGaussian.from_covariance(COV[list(f(ROW).index)], state_dim=2),
        lambda f: ag.models.var(COEFS, f(COV), 3, intercept=f(ROW), start=f(ROW)),
        lambda f: ag.models.var([f(COEFS), COEFS / 2], f(COV), 3, names=NAMES),
        lambda f: ag.FilteredGaussian.from_state_space(
            COEFS,
            f(COV)[NAMES],
            f(COV),
            3,
            observation_cov=f(COV),
            initial_mean=f(ROW),
            initial_cov=f(COV),
            state_intercept=f(ROW),
            mean=f(ROW),
            names=NAMES,
        ),
        lambda f: ag.stats.worst_case(ag.models.var(COEFS, COV, 3), f(ROW), 1.0).process,
    ],
)
def test_variables_are_matched_by_name(build):
    x, y = build(flipped), build(lambda table: table)
    assert x.names == y.names == tuple(NAMES)
    assert ag.distance(x, y) < 1e-12


def test_the_moments_of_a_pivoted_table_are_read_by_label(rng):
    paths = rng.normal(size=(30, 3, 2)).cumsum(axis=1)
    columns = pd.MultiIndex.from_product([NAMES, DATES])
    wide = pd.DataFrame(paths.transpose(0, 2, 1).reshape(30, 6), columns=columns)
    x = ag.FilteredGaussian.from_covariance(wide.cov(), flipped(wide.mean()), 2)
    assert ag.distance(x, ag.FilteredGaussian.from_paths(paths)) < 1e-12
    with pytest.raises(ValueError, match="state_dim=2"):
        ag.FilteredGaussian.from_covariance(wide.cov())


def test_a_path_is_matched_by_time_and_variable(rng):
    x = random_process(rng).with_labels(names=NAMES, times=DATES)
    table = pd.DataFrame(x.sample(1, rng)[0], DATES, NAMES)
    for given in flipped(table), flipped(table).to_period("Q"), flipped(table).stack():
        assert_array_equal(
            ag.FilteredGaussian(x.factor, given, 2, names=NAMES, times=DATES).mean, table
        )
    coupling = ag.couple(x, random_process(rng))
    assert_array_equal(coupling.transport(flipped(table)), coupling.transport(table.to_numpy()))
    with pytest.raises(ValueError, match="labels of payoff.*times"):
        ag.stats.worst_case(x, table.shift(1, freq="QS"), 1.0)
    with pytest.raises(ValueError, match="labels of payoff.*'m1'.*variables"):
        ag.stats.worst_case(x, table.rename(columns={"cpi": "m1"}), 1.0)


def test_parameters_that_vary_follow_their_dates():
    series = pd.Series([1.0, 2.0, 3.0], DATES)
    x = ag.models.ar([0.5, 0.2], series[::-1], 3, start=series[1::-1])
    assert ag.distance(x, ag.models.ar([0.5, 0.2], [1, 2, 3], 3, start=[1, 2])) == 0


def test_covariances_with_their_variables_in_another_order_are_not_compared():
    x, y = (ag.FilteredGaussian.from_covariance(c, state_dim=2) for c in (COV, flipped(COV)))
    with pytest.raises(ValueError, match="same order"):
        ag.distance(x, y)


def test_columns_named_after_lags_follow_the_rows():
    x = ag.models.var(flipped(COEFS).add_prefix("L1."), COV, 3, names=NAMES)
    assert ag.distance(x, ag.models.var(COEFS, COV, 3)) == 0


def test_each_path_of_a_list_is_transported_by_its_labels(rng):
    x = random_process(rng).with_labels(names=NAMES, times=DATES)
    coupling, paths = ag.couple(x, random_process(rng)), x.sample(2, rng)
    frames = [flipped(pd.DataFrame(path, DATES, NAMES)) for path in paths]
    assert_allclose(coupling.transport(frames), coupling.transport(paths))


@pytest.mark.parametrize("unit", [1e-300, 5e307])
def test_weights_of_any_size_are_normalised(unit):
    assert_allclose(normalized_weights([unit, 3 * unit], 2), [0.25, 0.75])
