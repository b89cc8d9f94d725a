"""Covariates as people store them give the fit of the clean table, which is least squares here."""

from decimal import Decimal
from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import stats
from adaptedgeom.inputs.tables._covariates import read_covariates

KEYS = [f"p{k}" for k in (7, 3, 12, 1, 9, 4, 10, 2, 8, 5, 11, 6)]
TABLE = pd.DataFrame(
    {
        "age": [31.5, 1044.0, 52.25, 9.0, 863.5, 27.0, 1270.5, 48.0, 35.75, 560.0, 22.0, 57.5],
        "day": [12, 45, 80, 131, 170, 3, 222, 260, 301, 333, 99, 200],
        "y": np.random.default_rng(0).normal(size=12),
    },
    KEYS,
)
DATES = pd.Timestamp("2021") + pd.to_timedelta(TABLE.day, "D")
XS = {key: ag.FilteredGaussian([[1.0]], y) for key, y in TABLE.y.items()}


def assert_is_least_squares(fit, formula, table=TABLE):
    assert_allclose(fit.residuals, smf.ols(f"y ~ {formula}", table).fit().resid.abs(), atol=1e-9)


def means(predictions):
    return [x.mean.item() for x in predictions]


@pytest.mark.parametrize(
    "write",
    [
        Decimal,
        Fraction,
        str,
        " {:+.6e} ".format,
        "{:,}".format,
        lambda x: str(x).replace(".", ","),
        lambda x: f"{x:_}".replace(".", ",").replace("_", "."),
        lambda x: f"{x:_}".replace(".", ",").replace("_", "\N{NO-BREAK SPACE}"),
        lambda x: x if x < 50 else str(x),
    ],
)
@pytest.mark.parametrize("dtype", [object, None])
def test_numbers_of_any_type_or_notation(write, dtype):
    ages = pd.Series([write(age) for age in TABLE.age], KEYS, dtype, "age")
    fit = stats.regress(XS, ages[::-1])
    assert_is_least_squares(fit, "age")
    assert_allclose(fit.to_frame().age, TABLE.age)
    assert means(fit.predict([write(1234.0)])) == pytest.approx(means(fit.predict(1234)))


@pytest.mark.parametrize(
    "form",
    [
        "%d.%m.%Y",
        "%d.%m.%y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d %b %Y",
        "%B %d, %Y",
        " %Y-%m-%d",
        "%Y/%m/%d",
    ],
)
def test_dates_in_any_notation(form):
    fit = stats.regress(XS, DATES.dt.strftime(form))
    assert_is_least_squares(fit, "day")
    assert list(fit.to_frame().day) == list(DATES)
    expected = smf.ols("y ~ day", TABLE).fit().predict({"day": [31]}).item()
    first_of_february = [pd.Timestamp("2021-02-01").strftime(form), "2021-02-01"]
    assert means(fit.predict(first_of_february)) == pytest.approx([expected] * 2)
    assert len(fit.plot(show="mean").lines) == 7
    plt.close("all")


def test_times_of_day_and_zones_count():
    hours = np.arange(12) % 5
    table, stamps = TABLE.assign(day=TABLE.day + hours / 24), DATES + pd.to_timedelta(hours, "h")
    assert_is_least_squares(stats.regress(XS, stamps.dt.strftime("%d.%m.%Y %H:%M")), "day", table)
    offsets = [f"{day:%Y-%m-%d}T00:00-0{hour}:00" for day, hour in zip(DATES, hours)]
    assert_is_least_squares(stats.regress(XS, offsets), "day", table)


def with_cell(column, cell):
    return column.astype(object).where(column.index != "p9", cell)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (with_cell(TABLE.age, "n/a"), "'n/a' for 'p9', which is no number"),
        (with_cell(TABLE.age.astype(str), "4O"), "'4O' for 'p9', which is no number"),
        (with_cell(TABLE.age.astype(str), "4,5"), "'4,5' for 'p9', which is not written like"),
        (with_cell(TABLE.age, " "), "no value for p9"),
        (with_cell(DATES, "unknown"), "'unknown' for 'p9', which is no date"),
        (with_cell(DATES.dt.strftime("%d.%m.%Y"), "31.02.2021"), "'31.02.2021' for 'p9'"),
        (with_cell(DATES, "2021-01-01T00:00Z"), "with and without a time zone"),
        ([f"{k}/{k % 3 + 1}/2021" for k in range(1, 13)], "'1/2/2021' for 'p7', which is ambig"),
        ([f"Jan {k}" for k in range(10, 22)], "'Jan 10' for 'p7', which is ambiguous"),
        ([f"{k},500" for k in range(1, 13)], "may be 1.5 or 1500.0"),
        (["950", *(f"{k}.200" for k in range(1, 12))], "'1.200' beside whole hundreds"),
        (["n/a", *(4 * ["10", "20", "40"])[1:]], "'n/a' for 'p7'"),
        ([f"{k} kg" for k in range(12)], "'0 kg' for 'p7', and 12 of the 12"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(column, message):
    with pytest.raises(ValueError, match=message):
        stats.regress(XS, column)


@pytest.mark.parametrize(
    ("values", "formula", "message"),
    [
        (["1", "2", "3"], "C(z)", "read as categories"),
        (["02", "05", "11"], "C(z)", "read as categories"),
        (["10", "20", "50"], "I(z.astype(float))", "read as numbers"),
        (["3.9", "3.10", "3.1"], "C(z)", "read as categories"),
        (["0.5", "1.0", "5.0"], "I(z.astype(float))", "read as numbers"),
        (["0", "1", "2+"], "C(z)", r"'2\+' for 'p12'.*read as categories"),
    ],
)
def test_text_that_may_be_codes_says_how_it_is_read(values, formula, message):
    table = TABLE.assign(z=4 * values)
    with pytest.warns(UserWarning, match=message):
        assert_is_least_squares(stats.regress(XS, table.z), formula, table)
    assert_is_least_squares(stats.regress(XS, table.z.astype("category")), "C(z)", table)


@pytest.mark.parametrize("values", [["Jan", "Feb", "Mar"], ["0", "1"], [True, False], ["t1", "t2"]])
def test_categories_stay_categories(values):
    table = TABLE.assign(z=12 // len(values) * values)
    assert_is_least_squares(stats.regress(XS, table.z), "C(z)", table)


def test_categories_of_one_model_give_a_warning():
    with pytest.warns(UserWarning, match="10 of the 12 models would have a category"):
        stats.regress(XS, [f"{max(k, 1)} kg" for k in range(12)])


NAMED = TABLE[["age", "day"]].rename_axis("who")
LONGER = pd.concat(
    [NAMED, pd.DataFrame({"age": [np.nan], "day": [1]}, pd.Index(["p0"], name="who"))]
)


@pytest.mark.parametrize(
    "covariates",
    [
        NAMED[::-1].reset_index(),
        NAMED.reset_index().sample(frac=1, random_state=0),
        NAMED[::-1].reset_index().to_dict("list"),
        NAMED[::-1].reset_index().to_dict("records"),
        NAMED[::-1].to_dict("index"),
        NAMED[::-1].reset_index().set_index("who", drop=False),
        NAMED[::-1].reset_index().rename_axis("Unnamed: 0").reset_index(),
        pl.DataFrame(NAMED[::-1].reset_index().to_dict("list")),
        LONGER[::-1],
        LONGER[::-1].reset_index(),
    ],
)
def test_the_keys_are_found_in_any_layout(covariates):
    fit = stats.regress(XS, covariates)
    assert_is_least_squares(fit, "age + day")
    assert list(fit.to_frame().columns[:3]) == ["age", "day", "weight"]


@pytest.mark.parametrize("keys", [range(12), range(101, 113), [str(k) for k in range(101, 113)]])
@pytest.mark.parametrize("dtype", [int, float, str])
def test_a_column_of_numbers_that_name_the_models(keys, dtype):
    table = pd.DataFrame({"subject_id": np.array(keys, int).astype(dtype), "age": list(TABLE.age)})
    fit = stats.regress(dict(zip(keys, XS.values())), table[::-1].reset_index(drop=True))
    assert_is_least_squares(fit, "age")


def test_a_column_of_keys_that_measures_something_stays_a_covariate():
    xs, table = dict(zip(TABLE.day, XS.values())), NAMED[::-1].reset_index(drop=True)
    assert_is_least_squares(stats.regress(xs, table), "age + day")
    assert_is_least_squares(stats.regress(xs, table.rename(columns={"day": "z"})[["z"]]), "day")
    with pytest.warns(UserWarning, match="'dose' of covariates holds the keys"):
        fit = stats.regress(xs, table.rename(columns={"day": "dose"}))
    assert_is_least_squares(fit, "age + day")
    dated = table.assign(day=list(DATES[::-1].astype(str))).rename(columns={"day": "when"})
    assert_is_least_squares(stats.regress(dict(zip(DATES, XS.values())), dated), "age + day")


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("columns", [["rank"], ["rank", "day"]])
def test_a_rank_is_not_taken_for_the_keys(first, columns):
    table = TABLE.assign(rank=TABLE.age.rank() - 1 + first).reset_index(drop=True)
    with pytest.warns(UserWarning, match="'rank'.*matched by position"):
        fit = stats.regress(dict(enumerate(XS.values(), first)), table[columns])
    assert_is_least_squares(fit, " + ".join(columns), table)


MONTHS = pd.period_range("2021-01", periods=12, freq="M")


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        (DATES, DATES.dt.strftime("%d.%m.%Y")),
        (MONTHS, MONTHS.to_timestamp() + pd.Timedelta(days=14)),
        ([f"{k:03}" for k in range(1, 13)], range(1, 13)),
    ],
)
def test_keys_in_another_spelling(keys, cells):
    xs, table = (
        dict(zip(keys, XS.values())),
        pd.DataFrame({"id": list(cells), "age": list(TABLE.age)}),
    )
    for covariates in table[::-1].reset_index(drop=True), table[::-1].set_index("id"):
        assert list(stats.regress(xs, covariates).to_frame().age) == list(TABLE.age)


def test_keys_that_repeat_or_have_several_levels():
    subjects, visits = np.repeat(list("abcd"), 3), np.tile([1, 2, 4], 4)
    ages = pd.Series({"d": 20.0, "a": 35.0, "c": 41.0, "b": 70.0}, name="age")
    table = TABLE.assign(age=ages[subjects].to_numpy(), subject=subjects, visit=visits)
    assert_is_least_squares(stats.regress(pd.Series(XS.values(), subjects), ages), "age", table)
    long = table[["subject", "visit"]].reset_index(drop=True)
    for keys, covariates in (subjects, long), (pd.MultiIndex.from_frame(long), long[::-1]):
        fit = stats.regress(pd.Series(XS.values(), keys), covariates.reset_index(drop=True))
        assert_is_least_squares(fit, "subject + visit", table)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (NAMED.drop("p9"), r"no row for the keys \['p9'\]"),
        (LONGER.drop("p9"), r"no row for the keys \['p9'\]"),
        (NAMED.age.drop("p9").to_dict(), r"no row for the keys \['p9'\]"),
        (NAMED.drop("p9").reset_index(), r"no row for the keys \['p9'\]"),
        (pd.concat([NAMED, NAMED.loc[["p9"]]]), r"several rows for the keys \['p9'\]"),
        (NAMED.add_prefix("other ", axis=0), "do not match the keys"),
        ({"age": [1, 2], "day": [1, 2, 3]}, "do not fit together"),
    ],
)
def test_a_model_without_its_one_row_is_named(covariates, message):
    with pytest.raises(ValueError, match=message):
        stats.regress(XS, covariates)


def test_a_prediction_reads_the_labels_of_what_it_is_given():
    fit = stats.regress(XS, TABLE.age)
    expected = means(fit.predict(30))
    for row in [
        pd.Series({"height": 180.0, "age": 30.0}),
        pd.Series({"age": 30, "arm": "a"}, name="p1"),
        {"height": 180.0, "age": 30.0},
        pd.DataFrame({"height": [180.0], "age": [30.0]}),
        pd.Series([30.0], ["new"], name="age"),
        {"p1": 30.0},
    ]:
        assert means(fit.predict(row)) == expected
    for row in (
        pd.DataFrame({"height": [180.0]}),
        {"height": 180.0},
        pd.Series([180], name="height"),
    ):
        with pytest.raises(ValueError, match=r"\['height'\], but the fit has \['age'\]"):
            fit.predict(row)
    with pytest.warns(UserWarning, match="none is 'age'"):
        assert len(fit.predict({"ann": 30.0, "bob": 40.0})) == 2
    with pytest.raises(TypeError, match="'old' for 0"):
        fit.predict(["old"])
    with pytest.raises(ValueError, match="ambiguous"):
        stats.regress(XS, DATES).predict("01/02/2021")


def test_predictions_carry_the_keys_of_their_rows():
    xs = [ag.FilteredGaussian([[s]]) for s in (3.0, 2.4, 2.1, 1.4, 1.0)]
    with pytest.warns(ag.SingularCovarianceWarning, match=r"\['far'\]"):
        found = stats.regress(xs, range(5)).predict({"near": 2, "far": 9})
    assert list(ag.pairwise_distances(found, as_frame=True)) == ["near", "far"]
    found.reverse()
    assert found.to_frame().singular.to_dict() == {"far": True, "near": False}
    assert list(found.to_frame().index) == ["far", "near"]


def test_no_covariate_is_overwritten():
    table = pd.DataFrame({"weight": TABLE.age, "status": 6 * ["well", "ill"]})
    fit = stats.regress(XS, table)
    frame, new = fit.to_frame(), fit.predict(table).to_frame()
    pd.testing.assert_frame_equal(frame[list(table)], table)
    pd.testing.assert_frame_equal(new[list(table)], table)
    assert_allclose(frame.weight_, 1 / 12)
    assert list(frame.status_) == list(new.status_)


def test_the_automatic_bandwidth_widens_in_a_hole(rng):
    z = np.append(rng.uniform(0, 1, 40), rng.uniform(9, 10, 40))
    y = 0.2 * np.sin(12 * z) + z + 0.02 * rng.normal(size=80)
    fit = stats.regress([ag.FilteredGaussian([[1.0]], mean) for mean in y], z, bandwidth="auto")
    assert fit.bandwidth < 0.2
    inside = np.linspace(1.5, 8.5, 15)
    assert_allclose(means(fit.predict(inside)), inside, atol=0.5)


def test_the_automatic_bandwidth_widens_until_it_has_a_line():
    z, group = np.r_[0:1:30j, 9:10:30j], 30 * ["a"] + 30 * ["b"]
    xs = [ag.FilteredGaussian([[1.0]], mean) for mean in np.sin(12 * z)]
    fit = stats.regress(xs, {"z": z, "group": group}, bandwidth="auto")
    assert np.isfinite(means(fit.predict({"z": 0.5, "group": "b"}))).all()
    with pytest.raises(ValueError, match="so far outside"):
        fit.predict({"z": 1e15, "group": "b"})


def test_pairs_as_keys_are_found_in_two_columns():
    keys = [(site, visit) for site in "abc" for visit in (1, 2, 3, 5)]
    table = pd.DataFrame(keys, columns=["site", "n"]).assign(age=list(TABLE.age))
    fit = stats.regress(dict(zip(keys, XS.values())), table[::-1].reset_index(drop=True))
    assert list(fit.to_frame().age) == list(TABLE.age)


def test_a_column_of_other_names_gives_a_warning():
    with pytest.warns(UserWarning, match="'id' of covariates seems to name the models"):
        stats.regress(XS, {"id": range(12), "age": list(TABLE.age)})


def test_each_part_of_a_pair_may_be_spelled_otherwise():
    keys = [(site, visit) for site in "abc" for visit in ("01", "02", "03", "05")]
    index = pd.MultiIndex.from_tuples([(site, int(visit)) for site, visit in keys])
    ages = pd.Series(list(TABLE.age), index, name="age")
    assert_is_least_squares(stats.regress(dict(zip(keys, XS.values())), ages[::-1]), "age")


def test_an_index_of_keys_wins_over_a_column_of_them():
    table = TABLE[["age"]].assign(partner=KEYS[::-1])
    pd.testing.assert_frame_equal(read_covariates(table, KEYS, 12), table)


def test_too_few_rows_without_keys_are_counted():
    with pytest.raises(ValueError, match="has 11 rows for 12 processes"):
        read_covariates(TABLE[1:].rename(str.upper), KEYS, 12)


def shuffled_study(ids):
    """Models by key, and their table in another order, with the keys in the column ``id``."""
    table = pd.DataFrame({"id": ids, "subject": np.arange(12) // 2, "visit": np.arange(12) % 2})
    xs = {key: ag.stationary.ar(0.5, 1.0, mean=k) for k, key in enumerate(ids)}
    return xs, table.assign(weight=1.0 + table.subject).sort_values("visit", ignore_index=True)


@pytest.mark.parametrize("ids", [KEYS, range(1, 13)])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_column_cannot_stay_behind_when_its_table_is_reordered(ids, frame):
    xs, table = shuffled_study(ids)
    table = frame(table.to_dict("list"))
    with pytest.raises(ValueError, match="rows of covariates .* groups has no keys"):
        stats.regress(xs, table[["id", "visit"]], groups=table["subject"])
    with pytest.raises(ValueError, match="rows of groups .* covariates has no keys"):
        stats.regress(xs, table[["visit"]], groups=table[["id", "subject"]])
    with pytest.warns(UserWarning, match="weights has no keys and goes by position"):
        stats.regress(xs, table[["id", "visit"]], table["weight"])


def test_the_parts_of_a_table_that_stay_together_are_accepted():
    xs, table = shuffled_study(KEYS)
    indexed = table.set_index("id")
    in_order = indexed.loc[KEYS].reset_index()
    for covariates, groups in [
        (indexed[["visit"]], indexed.subject),
        (table[["id", "visit"]], table[["id", "subject"]]),
        (table[["id", "visit"]], in_order.subject.to_numpy()),
        (in_order[["id", "visit"]], in_order.subject),
    ]:
        found = stats.regress(xs, covariates, groups=groups).to_frame()
        assert list(found.group) == list(in_order.subject)


def test_a_rank_that_looks_like_the_keys_reorders_nothing():
    xs, table = shuffled_study(range(1, 13))
    covariates = table[["id", "visit"]].rename(columns={"id": "rank"})
    with pytest.warns(UserWarning, match="matched by position"):
        stats.regress(xs, covariates, groups=table.subject)


def test_keys_that_are_looked_up_among_the_row_numbers_of_a_long_table_give_a_warning():
    ages = pd.Series(np.arange(30.0)).iloc[::-1]
    with pytest.warns(UserWarning, match="30 rows for 3 models, and its index has no name"):
        read_covariates(ages, [1, 2, 3], 3)
    for chosen in ages.rename_axis("id"), ages.to_dict(), ages.loc[4:]:
        assert list(read_covariates(chosen, [1, 2, 3], 3).iloc[:, 0]) == [1, 2, 3]
    read_covariates(ages.set_axis(range(2000, 2030)), [2001, 2002], 2)
