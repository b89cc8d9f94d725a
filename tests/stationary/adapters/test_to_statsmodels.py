"""The results of to_statsmodels, beside those of SARIMAX and VARMAX for the same model."""

import io
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.mlemodel import MLEResults

import adaptedgeom as ag
from adaptedgeom import stationary

NAMES = ["infl", "tbilrate"]
MACRO = sm.datasets.macrodata.load_pandas().data[NAMES][:48] - 3
MACRO = MACRO.set_axis(pd.period_range("1959Q1", periods=48, freq="Q"))
MACRO.iloc[7:9, 0] = np.nan
N = 40
COEFS, MA_COEFS = np.array([[0.5, 0.2], [-0.1, 0.7]]), np.array([[0.3, 0.0], [0.1, -0.2]])
ROOT = np.array([[2.0, 0.0], [0.6, 0.5]])
VAR = stationary.var(COEFS, ROOT @ ROOT.T, names=NAMES)
AR = stationary.ar(0.9, 1.0)


def fixed(model, params):
    with model.fix_params(dict(zip(model.param_names, params))):
        return model.smooth(params, includes_fixed=True, cov_type="none")


def sarimax(coefs, ma_coefs, sigma, unit=1.0):
    data = unit * MACRO.infl
    order = (len(coefs), 0, len(ma_coefs))
    model = sm.tsa.SARIMAX(data[:N], order=order, enforce_invertibility=False, tolerance=0)
    theirs = fixed(model, [*coefs, *ma_coefs, (unit * sigma) ** 2])
    return stationary.arma(coefs, ma_coefs, unit * sigma), theirs, data


def varmax(ma_order):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns that a VARMA is hard to estimate.
        model = sm.tsa.VARMAX(MACRO[:N], order=(1, ma_order), trend="n", tolerance=0)
    params = [*COEFS.ravel(), *MA_COEFS.ravel()[: 4 * ma_order], *ROOT[np.tril_indices(2)]]
    transition = np.block([[COEFS, ma_order * MA_COEFS], [np.zeros((2, 4))]])
    # The noise is turned, which changes nothing that statsmodels shows.
    loading = np.vstack([ROOT, ROOT]) @ [[0.6, 0.8], [-0.8, 0.6]]
    s = ag.StationaryGaussian(transition, loading, np.eye(2, 4), names=NAMES)
    return s, fixed(model, params), MACRO


PAIRS = {
    "arma": lambda: sarimax([0.6, -0.2], [0.4], 10.0),
    "large units": lambda: sarimax([0.6, -0.2], [0.4], 2.0, 1e9),
    "small units": lambda: sarimax([0.6, -0.2], [0.4], 2.0, 1e-4),
    "not invertible": lambda: sarimax([], [2.0], 0.5),
    "seasonal": lambda: sarimax([0.0, 0.0, 0.0, 0.99], [0.3], 1.5),
    "var": lambda: varmax(0),
    "varma": lambda: varmax(1),
}


def prediction(found):
    return found.predicted_mean, found.se_mean, found.conf_int(), found.summary_frame()


def outcome(results):
    return results.llf, results.fittedvalues, prediction(results.get_forecast(3))


def simulations(results, data):
    shocks = np.random.default_rng(0).normal(size=(6, results.model.k_endog)) * data.std().max()
    return [
        results.simulate(
            6, state_shocks=shocks, initial_state=results.predicted_state[:, start], anchor=start
        )
        for start in (0, 9, N)
    ]


def responses(results, data):
    impulses = [*range(results.model.k_endog), np.arange(1.0, results.model.k_endog + 1)]
    return [
        results.impulse_responses(5, impulse, orthogonalized, cumulative)
        for impulse in impulses + NAMES * (data.ndim == 2)
        for orthogonalized in (False, True)
        for cumulative in (False, True)
    ]


def news(results, data):
    found = results.news(data[: N + 2], start=N + 2, periods=2)
    return found.total_impacts, found.news, found.weights, found.post_impacted_forecasts


def diagnostics(results, data):
    figure = results.apply(data[9:]).plot_diagnostics()  # Version 0.14 cannot draw gaps.
    plt.close(figure)
    return [line.get_ydata() for ax in figure.axes for line in ax.lines]


def reloaded(results, data):
    results.save(file := io.BytesIO())
    return outcome(type(results).load(io.BytesIO(file.getvalue())).append(data[N:]))


def without_data(results, data):
    copy = pickle.loads(pickle.dumps(results))
    before = copy.llf
    copy.remove_data()
    return before, copy.llf, copy.model.endog is None


def signal(name):
    """The states have another basis, so what they say of the variables is compared."""

    def observed(results, data):
        design, states = results.model["design"], getattr(results, name)
        if states.ndim == 2:
            return design @ states
        return np.einsum("ia,abt,jb->ijt", design, states, design)

    return observed


ATTRIBUTES = """aic aicc bic hqic llf llf_obs nobs nobs_effective nobs_diffuse df_model
k_diffuse_states loglikelihood_burn scale fittedvalues resid forecasts
forecasts_error forecasts_error_cov standardized_forecasts_error smoothing_error
smoothed_measurement_disturbance smoothed_measurement_disturbance_cov
smoothed_state_disturbance smoothed_state_disturbance_cov forecasts_error_diffuse_cov
predicted_diffuse_state_cov k_constant use_t"""
STATES = "filtered_state predicted_state smoothed_state"
COMPARED = {
    **dict.fromkeys(ATTRIBUTES.split()),
    **{name: signal(name) for name in STATES.split()},
    **{f"{name}_cov": signal(f"{name}_cov") for name in STATES.split()},
    "smoothed_state_autocov": signal("smoothed_state_autocov"),
    # A missing value makes these NaN.
    **{
        name: lambda r, data, name=name: getattr(r.apply(data[9:]), name)
        for name in ("mae", "mse", "sse")
    },
    # SARIMAX overwrites this with infinity.
    "df_resid": lambda r, data: min(r.df_resid, N),
    "states": lambda r, data: r.states.smoothed @ r.model["design"].T,
    "append": lambda r, data: [outcome(r.append(new)) for new in (data[N:], data[N:].to_numpy())],
    "extend": lambda r, data: [
        outcome(r.extend(data[N : N + 1]).extend(data[N + 1 :])),
        outcome(r.extend(data[N : N + 2]).append(data[N + 2 :], copy_initialization=True)),
    ],
    "apply": lambda r, data: outcome(r.apply(data[9:])),
    "forecast": lambda r, data: (r.forecast(3), r.forecast("1970Q4")),
    "predict": lambda r, data: (r.predict(), r.predict(5, N + 2, dynamic=3)),
    "get_forecast": lambda r, data: prediction(r.get_forecast(4)),
    "get_prediction": lambda r, data: [
        prediction(r.get_prediction("1960Q1", dynamic="1965Q1")),
        r.get_prediction(information_set="smoothed").predicted_mean,
    ],
    "get_smoothed_decomposition": lambda r, data: r.get_smoothed_decomposition("smoothed_signal")[
        0
    ],
    "simulate": simulations,
    "impulse_responses": responses,
    "info_criteria": lambda r, data: [r.info_criteria("bic", m) for m in ("standard", "lutkepohl")],
    "news": news,
    "test_normality": lambda r, data: r.test_normality("jarquebera"),
    "test_heteroskedasticity": lambda r, data: r.test_heteroskedasticity("breakvar"),
    "test_serial_correlation": lambda r, data: r.test_serial_correlation("ljungbox", lags=4),
    "plot_diagnostics": diagnostics,
    "summary": lambda r, data: next(str(t) for t in r.summary().tables if "Skew" in str(t)),
    "save": reloaded,
    "load": reloaded,
    "remove_data": without_data,
}
EMPTY = """params bse pvalues tvalues zvalues param_names fixed_params cov_params_default
cov_params_approx cov_params_oim cov_params_opg cov_params_robust cov_params_robust_approx
cov_params_robust_oim conf_int cov_params"""
#: These test hypotheses on parameters, describe their estimation, or hold the filter's internals.
NOT_COMPARABLE = """f_test t_test t_test_pairwise wald_test wald_test_terms normalized_cov_params
cov_kwds cov_type initialize data model filter_results smoother_results scaled_smoothed_estimator
scaled_smoothed_estimator_cov"""


def assert_same(found, expected):
    if isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif expected is None or isinstance(expected, str | bool):
        assert found == expected
    else:
        assert hasattr(found, "axes") == hasattr(expected, "axes")
        for ours, theirs in zip(getattr(found, "axes", ()), getattr(expected, "axes", ())):
            assert ours.equals(theirs)
        found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
        assert found.shape == expected.shape
        assert_allclose(
            found, expected, rtol=1e-7, atol=1e-7 * np.nan_to_num(np.abs(expected)).max()
        )


@pytest.fixture(scope="module", params=PAIRS)
def pair(request):
    s, theirs, data = PAIRS[request.param]()
    return stationary.to_statsmodels(s, data[:N]), theirs, data


@pytest.mark.filterwarnings("ignore:Estimation of VARMA")
@pytest.mark.parametrize("name", COMPARED)
def test_each_result_is_that_of_statsmodels_own_model(pair, name):
    ours, theirs, data = pair
    read = COMPARED[name] or (lambda results, data: getattr(results, name))
    assert_same(read(ours, data), read(theirs, data))


def test_no_public_name_is_left_out(pair):
    ours, theirs, _ = pair
    public = {name for name in dir(ours) + dir(MLEResults) if not name.startswith("_")}
    assert public <= {*COMPARED, *EMPTY.split(), *NOT_COMPARABLE.split()}


@pytest.mark.parametrize("name", EMPTY.split())
def test_what_describes_parameters_is_empty(pair, name):
    value = getattr(pair[0], name)
    assert len(value() if callable(value) else value) == 0


def test_a_refit_has_nothing_to_change(pair):
    ours, theirs, data = pair
    assert ours.append(data[N:], refit=True).llf == ours.append(data[N:]).llf


ARMA = stationary.arma([0.6, -0.2], [0.4], 10.0, 5.0)
SUM = stationary.independent_sum(AR, stationary.ar(-0.5, 3.0))
SIMULATED = {
    "arma": ARMA,
    "var": VAR,
    "barycenter": ag.barycenter([ARMA, AR, stationary.ar([0.9, 0.0], 2.0)]).process,
    "dependent states": ag.geodesic(ARMA.transform(100.0), stationary.arma(0.5, [0.3, 0.2], 300.0))(
        0.5
    ),
    "sum": SUM,
    "more noises than states": ag.StationaryGaussian(0.5, [[1.0, 2.0, 3.0]], 1.0),
    "delayed": ag.StationaryGaussian([[0.5, 1.0], [0.0, 0.3]], [[0.0], [2.0]], [[1.0, 0.0]]),
    "one noise for two": ag.StationaryGaussian(np.diag([0.5, -0.3]), [[1.0], [2.0]], np.eye(2)),
}


@pytest.mark.parametrize("name", SIMULATED)
def test_simulations_have_the_law_of_the_process(name):
    s = SIMULATED[name]
    results = stationary.to_statsmodels(s, np.full((3, s.state_dim), np.nan))
    expected = s.on_horizon(3).covariance()
    for paths in (
        results.simulate(3, repetitions=2000),
        results.model.simulate([], 3, repetitions=2000),
    ):
        scales = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
        assert_allclose(np.cov(paths.reshape(-1, 2000)) / scales, expected / scales, atol=0.15)


@pytest.mark.parametrize("name", ["sum", "delayed", "one noise for two"])
def test_other_shocks_are_the_noises_of_the_process(name):
    s = SIMULATED[name]
    data = pd.DataFrame(np.nan, range(3), NAMES[: s.state_dim])
    results, expected = stationary.to_statsmodels(s, data), s.impulse_response(range(5))
    for k in range(s.noise_dim):
        assert_allclose(results.impulse_responses(4, k, True), expected[..., k].squeeze())
    with pytest.raises(ValueError, match="impulse is 'infl'.*in_own_filtration"):
        results.impulse_responses(4, "infl")
    with pytest.raises(ValueError, match="method is 'lutkepohl'"):
        results.info_criteria("aic", "lutkepohl")


def test_noises_that_act_as_one_make_one_shock():
    results = stationary.to_statsmodels(SIMULATED["more noises than states"], [1.0, 2.0])
    assert_allclose(results.impulse_responses(2), [1, 0.5, 0.25])
    assert_allclose(results.model["state_cov"], [[14]])


@pytest.mark.parametrize("method", ["append", "extend", "apply"])
@pytest.mark.parametrize("form", ["array", "frame", "model's frame", "numbered frame"])
def test_later_data_follow_the_columns_of_the_first(method, form):
    turned = MACRO[NAMES[::-1]]
    later = {
        "array": turned[N:].to_numpy(),
        "frame": turned[N:],
        "model's frame": MACRO[N:],
        "numbered frame": pd.DataFrame(turned[N:].to_numpy()),
    }[form]
    found = getattr(stationary.to_statsmodels(VAR, turned[:N]), method)(later)
    expected = getattr(varmax(0)[1], method)(MACRO[N:])
    assert found.llf == pytest.approx(expected.llf)
    assert_allclose(found.forecast(2)[NAMES], expected.forecast(2))
    again = found.append(turned[:2].to_numpy())
    assert again.llf == pytest.approx(expected.append(MACRO[:2].to_numpy()).llf)


def test_a_process_without_names_takes_those_of_the_first_data():
    results = stationary.to_statsmodels(VAR.with_labels(names=None), MACRO[:N])
    expected = varmax(0)[1].apply(MACRO).llf
    assert results.append(MACRO[N:][NAMES[::-1]]).llf == pytest.approx(expected)
    assert results.model.clone(MACRO[NAMES[::-1]]).fit().llf == pytest.approx(expected)


def test_a_variable_may_be_wholly_missing():
    later = MACRO[N : N + 1].assign(infl=np.nan)
    found = stationary.to_statsmodels(VAR, MACRO[:N]).append(later)
    assert_same(outcome(found), outcome(varmax(0)[1].append(later)))


MONTHS = pd.date_range("2021-01-01", periods=30, freq="MS")
GRIDS = {
    "periods": MONTHS.to_period("M"),
    "every third month": pd.period_range("2021-03", periods=90, freq="M")[::3],
    "month starts": MONTHS,
    "month ends": MONTHS + pd.offsets.MonthEnd(),
    "mid-months": MONTHS + pd.Timedelta(days=14),
    "quarters": pd.date_range("2021-01-01", periods=30, freq="QS"),
    "weeks": pd.date_range("2021-01-03", periods=30, freq="7D"),
    "working days": pd.bdate_range("2021-01-06", periods=30),
    "days over a change of clocks": pd.date_range("2021-03-26", periods=30, tz="Europe/Berlin"),
    "hours": pd.date_range("2021-03-27 20:00", periods=30, freq="60min", tz="Europe/Berlin"),
    "years": pd.Index(np.arange(1990, 2020), name="year"),
    "milliseconds": pd.Index(1_700_000_000_000 + 250 * np.arange(30)),
}
SPELLINGS = {"iso": "%Y-%m-%d", "dotted": "%d.%m.%Y", "words": "%b %Y"}
PLACES, VALUES = [0, 1, 2, 11], [0.0, 1.0, 2.0, -3.0]


def closed_form(places, values):
    """The log likelihood of the AR(1), from its covariance."""
    covariance = 0.9 ** np.abs(np.subtract.outer(places, places)) / 0.19
    return multivariate_normal(cov=covariance).logpdf(values)


@pytest.mark.parametrize("name", GRIDS)
def test_skipped_times_are_missing(name):
    grid = GRIDS[name]
    results = stationary.to_statsmodels(AR, pd.Series(VALUES, grid[PLACES]))
    assert results.llf == pytest.approx(-7.9529, abs=1e-4)
    assert list(map(str, results.resid.index)) == list(map(str, grid[:12]))
    assert list(map(str, results.forecast(2).index)) == list(map(str, grid[12:14]))
    later = pd.Series([1.0, 0.5], grid[[15, 20]])
    expected = closed_form([*PLACES, 15, 20], [*VALUES, 1.0, 0.5])
    assert results.append(later).llf == pytest.approx(expected)
    assert results.llf + results.extend(later).llf == pytest.approx(expected)
    stepwise = results.extend([np.nan]).extend(later[:1]).extend(later[1:])
    assert stepwise.forecast(1).item() == pytest.approx(0.45)
    assert str(stepwise.forecast(1).index[0]) == str(grid[21])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_skipped_dates_in_text_and_in_a_column(spelling):
    frame = pd.DataFrame({"date": MONTHS[PLACES].strftime(SPELLINGS[spelling]), "y": VALUES})
    results = stationary.to_statsmodels(AR, frame.iloc[[2, 0, 3, 1]].reset_index(drop=True))
    assert results.llf == pytest.approx(closed_form(PLACES, VALUES))
    assert results.forecast(1).index[0] == MONTHS[12]


@pytest.mark.filterwarnings("ignore:An unsupported index", "ignore:A date index has been provided")
@pytest.mark.parametrize(
    "grid",
    [
        pd.Index((2021 + np.arange(12) / 12).round(2)),
        pd.to_timedelta(np.arange(12), "s"),
        pd.Timestamp("2021") + pd.to_timedelta(np.arange(12) + 0.03 * np.sin(np.arange(12)), "s"),
    ],
)
def test_skipped_times_that_statsmodels_cannot_continue(grid):
    results = stationary.to_statsmodels(AR, pd.Series(VALUES, grid[PLACES]))
    assert results.llf == pytest.approx(closed_form(PLACES, VALUES))
    assert results.resid.dropna().index.equals(grid[PLACES])


@pytest.mark.parametrize("places", [[0, 11], [0, 2, 5], [0, 4, 9], [0, 5, 7, 10]])
def test_months_need_no_neighbours(places):
    # Two dates show no spacing, whereas periods state their length.
    for name in ["periods"] if len(places) == 2 else ["periods", "month starts", "month ends"]:
        series = pd.Series(VALUES[: len(places)], GRIDS[name][places])
        llf = stationary.to_statsmodels(AR, series).llf
        assert llf == pytest.approx(closed_form(places, series))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (["Jan", "Feb", "Mar", "Dec"], "skip some times"),
        (["t1", "t2", "t3", "t12"], "skip some times"),
        (pd.Categorical(list("abch"), list("abcdefgh"), ordered=True), "skip some times"),
        ([0.0, 1.0, 2.5, 4.1], "no even grid"),
        ([0, 1000, 2501, 4100], "no even grid"),
        (MONTHS[[0, 1, 1, 2]], "repeats the time"),
    ],
)
def test_times_that_make_no_grid_are_refused(index, message):
    with pytest.raises(ValueError, match=message):
        stationary.to_statsmodels(AR, pd.Series(VALUES, index))


@pytest.mark.parametrize(
    ("grid", "later", "message"),
    [
        (MONTHS, MONTHS[3:5], "does not follow"),
        (MONTHS, GRIDS["periods"][4:6], "does not follow"),
        (MONTHS, GRIDS["mid-months"][4:6], "off the even grid"),
        (pd.Index([0, 2, 4, 6]), [7, 8], "off the even grid"),
    ],
)
def test_later_times_must_follow_on_the_grid(grid, later, message):
    results = stationary.to_statsmodels(AR, pd.Series(VALUES, grid[:4]))
    with pytest.raises(ValueError, match=message):
        results.append(pd.Series([1.0, 2.0], later))


def test_later_data_are_checked_as_the_first():
    results = stationary.to_statsmodels(AR.transform(1e-7), [np.nan])
    with pytest.raises(ValueError, match="takes for zero"):
        results.append([1e-7])
    with pytest.raises(ValueError, match="has no regressors"):
        results.append([np.nan], exog=[1.0])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(pd.period_range("2019-06", periods=24, freq="M").strftime("%Y%m").astype(int)),
        pd.Index(pd.period_range("2019Q2", periods=24, freq="Q").strftime("%Y%q").astype(int)),
        pd.Index(pd.date_range("2019-12-20", periods=24).strftime("%Y%m%d").astype(int)),
        pd.period_range("2019Q2", periods=24, freq="Q").strftime("Q%q %Y"),
        pd.period_range("2019-06", periods=24, freq="M").strftime("%YM%m"),
        pd.date_range("2020-11-02", periods=24, freq="7D").strftime("%G-W%V"),
        pd.MultiIndex.from_product([[2019, 2020], range(1, 13)]),
        pd.date_range("2019", periods=24, freq="WOM-3FRI"),
        pd.date_range("2019", periods=24, freq=pd.offsets.BMonthEnd()),
    ],
)
@pytest.mark.filterwarnings("ignore:.*index", "ignore:.*values of series are missing")
def test_times_count_by_their_calendar(index, rng):
    values = pd.Series(rng.normal(size=24), index)
    whole, gappy = (stationary.to_statsmodels(AR, y) for y in (values, values.drop(index[5])))
    assert whole.fittedvalues.index.equals(index)
    assert whole.llf == pytest.approx(stationary.to_statsmodels(AR, values.to_numpy()).llf)
    with_nan = np.where(np.arange(24) == 5, np.nan, values)
    expected = stationary.to_statsmodels(AR, with_nan)
    assert gappy.llf == pytest.approx(expected.llf)
    assert_allclose(gappy.forecast(2), expected.forecast(2))
    fits = stationary.fit_var(values.drop(index[5]), 1), stationary.fit_var(with_nan, 1)
    assert ag.distance(*fits) < 1e-9


def test_skipped_nights_give_a_warning():
    hours = pd.date_range("2021-03-01", periods=72, freq=pd.offsets.Hour())
    with pytest.warns(UserWarning, match="skip every night"):
        stationary.to_statsmodels(AR, pd.Series(1.0, hours).between_time("10:00", "15:00"))


def test_the_columns_of_a_polars_frame_are_matched():
    frame = MACRO[:7].reset_index(drop=True)
    found = stationary.to_statsmodels(VAR, pl.DataFrame(frame[NAMES[::-1]].to_dict("list")))
    assert found.llf == pytest.approx(stationary.to_statsmodels(VAR, frame).llf)
