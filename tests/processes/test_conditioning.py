import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import adaptedgeom as ag
from tests.helpers import any_process, dense, random_system, seeds

MACRO = sm.datasets.macrodata.load_pandas().data[["infl", "tbilrate"]]
MACRO.index = pd.period_range("1959Q1", periods=len(MACRO), freq="Q")
PAST, FUTURE = MACRO[-60:-8], MACRO[-8:]
X = ag.models.from_statsmodels(sm.tsa.VAR(PAST).fit(2), 8)


@given(seeds)
def test_the_law_is_the_schur_complement(seed):
    rng = np.random.default_rng(seed)
    x = any_process(rng)
    path, first = x.sample(1, rng)[0], np.arange(x.n_times) < rng.integers(x.n_times + 1)
    for seen in np.repeat(first, x.state_dim), rng.random(path.size) < 0.4:
        y = x.condition(np.where(seen.reshape(path.shape), path, np.nan))
        inverse = np.linalg.pinv(x.factor[seen], 1e-11)
        root = x.factor - x.factor @ inverse @ x.factor[seen]
        mean = x.mean.ravel() + x.factor @ inverse @ (path - x.mean).ravel()[seen]
        assert_allclose(y.mean.ravel(), mean, atol=1e-6)
        assert_allclose(y.covariance(), root @ root.T, atol=1e-8)
        assert_array_equal(y.mean.ravel()[seen], path.ravel()[seen])
        assert not y.factor[seen].any()
        assert ag.distance(y, y.in_own_filtration()) < 1e-7


@pytest.mark.parametrize("storage", [dense, lambda x: x])
@pytest.mark.parametrize(("n", "r"), [(3, 2), (3, 4), (30, 3)])
def test_the_density_is_scipys(rng, storage, n, r):
    x = storage(random_system(rng, 5, 2, n, r, varying=True))
    paths = x.sample(6, rng)
    paths[2:][rng.random(paths[2:].shape) < 0.3] = np.nan
    for path, density in zip(paths.reshape(6, -1), x.logpdf(paths)):
        seen = ~np.isnan(path)
        law = multivariate_normal(x.mean.ravel()[seen], x.covariance()[np.ix_(seen, seen)])
        assert density == pytest.approx(law.logpdf(path[seen]), rel=1e-7)
    assert x.logpdf(np.full((5, 2), np.nan)) == 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ragged", [False, True])
def test_new_data_give_statsmodels_new_forecast(ragged):
    results = sm.tsa.VARMAX(PAST, order=(1, 0), measurement_error=True).fit(maxiter=5, disp=False)
    new = FUTURE[:3].copy()
    new.iloc[2, 0] = np.nan if ragged else new.iloc[2, 0]
    x, updated = ag.models.from_statsmodels(results, 8), results.append(new)
    y, forecast = x.condition(new).window(3, None), updated.get_forecast(5)
    assert_allclose(y.mean, forecast.predicted_mean)
    assert_allclose(y.marginal_covariances(), forecast.var_pred_mean, rtol=1e-6)
    assert x.logpdf(new) == pytest.approx(updated.llf_obs[-3:].sum(), rel=1e-6)
    assert y.state_space is not None


def test_tables_are_matched_by_their_labels():
    values = np.full((8, 2), np.nan)
    values[[2, 7], 1] = FUTURE.tbilrate.iloc[[2, 7]]
    some = FUTURE.tbilrate.iloc[[7, 2]]
    for table in (
        some,
        some.to_frame(),
        some.to_timestamp(),
        some.to_frame().stack(),
        {"tbilrate": some},
        pd.DataFrame(values, columns=X.names).iloc[:, ::-1].convert_dtypes(),
        np.ma.masked_invalid(values),
    ):
        assert ag.distance(X.condition(table), X.condition(values)) == 0
        assert X.logpdf(table) == X.logpdf(values)
    assert X.logpdf(FUTURE.iloc[3]) == X.logpdf(FUTURE[3:4])
    both = pd.concat({"a": FUTURE, "b": FUTURE[::-1] + 1}, names=["run"])
    assert_allclose(X.logpdf(both), X.logpdf([FUTURE.to_numpy(), FUTURE.to_numpy() + 1]))


def test_the_scores_of_the_parts_add_up():
    rest = X.condition(FUTURE[:3])
    assert X.logpdf(FUTURE) == pytest.approx(X.logpdf(FUTURE[:3]) + rest.logpdf(FUTURE[3:]))
    assert ag.distance(rest.condition(FUTURE[:5]), X.condition(FUTURE[:5])) < 1e-10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: X.condition(FUTURE[:2]).condition(FUTURE[:2] + 1),
            "cannot occur.*'infl' at time 2007Q4",
        ),
        (lambda: X.condition(FUTURE[:2]).condition(FUTURE[1:2] + 1), "cannot occur.*2008Q1"),
        (lambda: X.condition(FUTURE[:2]).logpdf(FUTURE), "singular.*'infl' at time 2007Q4.*NaN"),
        (lambda: X.transform([[1, 2], [3, 6]]).logpdf(np.ones((8, 2))), "singular"),
        (lambda: X.condition(MACRO[-9:]), "has the time 2007Q3"),
        (lambda: X.condition(FUTURE.assign(m1=1)), "labels of values"),
        (lambda: X.condition(np.ones((9, 2))), "values has shape"),
        (lambda: X.condition([[np.inf, 0]]), "infinite"),
        (lambda: X.logpdf(np.ones((3, 9, 2))), "paths has shape"),
        (lambda: ag.models.ar(0.5, 1, 9).condition(pd.Series({5: 1.0})), "unclear"),
        (lambda: ag.models.arma([], 3.0, 1, 900).logpdf(np.ones(900)), "not invertible"),
    ],
)
def test_what_cannot_be_answered_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
