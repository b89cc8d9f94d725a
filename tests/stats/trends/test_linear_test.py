"""Tests and summaries of a regression. Flat models make it an ordinary linear model."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats as scipy_stats
from scipy.linalg import sqrtm

import adaptedgeom as ag
from adaptedgeom import stats
from adaptedgeom.stats.trends._linear_model import LinearModel


def at(means):
    return [ag.FilteredGaussian(np.eye(np.size(mean)), mean) for mean in means]


@pytest.fixture
def table(rng):
    columns = {"age": rng.uniform(20, 60, 30), "arm": list("abc") * 10, "dose": rng.normal(size=30)}
    table = pd.DataFrame(columns, [f"p{k}" for k in range(30)])
    return table.assign(y=0.02 * table.age + (table.arm == "b") + rng.normal(size=30))


def fit_to(table, columns, **options):
    return stats.regress(dict(zip(table.index, at(table.y))), table[columns], **options)


def test_the_pvalue_is_that_of_all_signs_of_the_groups(rng):
    groups = rng.permutation(np.repeat(range(7), [1, 2, 2, 3, 3, 3, 4]))
    z, weights, y = rng.normal(size=(18, 3)), rng.uniform(1, 3, 18), rng.normal(size=(18, 2))
    roots = np.sqrt(weights)[:, None]
    y += 2 * rng.normal(size=(7, 2))[groups]
    others = roots * np.c_[np.ones(18), z[:, 1]]

    def residuals(columns):
        return columns - others @ np.linalg.lstsq(others, columns, rcond=None)[0]

    # The errors are whitened for random intercepts, whose variance comes from the mean squares.
    intercepts = roots * np.eye(7)[groups]
    means = intercepts @ np.linalg.pinv(intercepts)
    between, within = (np.sum((m @ residuals(roots * y)) ** 2) for m in (means, np.eye(18) - means))
    ratio = ((between / 7) / (within / 11) - 1) / (18 / 7)
    whiten = (
        np.linalg.inv(sqrtm(np.eye(18) + ratio * np.bincount(groups)[groups] * means)) * roots.T
    )
    others = whiten @ np.c_[np.ones(18), z[:, 1]]
    basis = np.linalg.svd(residuals(whiten @ z[:, [0, 2]]), full_matrices=False)[0]

    def statistic(responses):
        scores = [basis[groups == g].T @ residuals(responses)[groups == g] for g in range(7)]
        return np.sum(sum(scores) ** 2) / np.sum(np.square(scores))

    signs = np.array(list(itertools.product([1, -1], repeat=7)))[:, groups, None]
    exact = np.array([statistic(each) for each in signs * residuals(whiten @ y)])
    found = stats.regress(at(y), z, weights, groups=groups).test([2, 0], 9999, 0)
    assert found.statistic == pytest.approx(exact[0])
    assert np.abs(found.null_distribution[:, None] / exact - 1).min(axis=1).max() < 1e-9
    assert found.pvalue == pytest.approx(np.mean(exact >= exact[0] - 1e-12), abs=0.015)


def test_before_and_after_is_fishers_paired_test(rng):
    before = 10 * rng.normal(size=9)
    after = before + rng.normal(1.5, 1, 9)
    exact = scipy_stats.permutation_test(
        (before, after), lambda a, b: np.mean(a - b), permutation_type="samples"
    )
    xs, phase = at([*before, *after]), np.repeat(["before", "after"], 9)
    paired = stats.regress(xs, phase, groups=[*range(9)] * 2).test(None, 9999, 0)
    assert paired.pvalue == pytest.approx(exact.pvalue, abs=0.01)
    assert paired.pvalue < 0.1 < 0.5 < stats.regress(xs, phase).test(rng=0).pvalue
    with_intercepts = {"phase": phase, "who": list("abcdefghi") * 2}
    fixed = stats.regress(xs, with_intercepts, groups=[*range(9)] * 2).test("phase", 9999, 0)
    assert fixed.pvalue == paired.pvalue


def test_subjects_who_drop_out_cost_little_power(rng):
    subjects, after = np.arange(4, 40) % 20, np.arange(4, 40) >= 20

    def pvalue():
        y = 2 * rng.normal(size=20)[subjects] + 0.2 * rng.normal(size=36) + 0.4 * after
        return stats.regress(at(y), after, groups=subjects).test(None, 199, rng).pvalue

    assert max(pvalue() for _ in range(8)) <= 0.05


def test_the_effect_is_the_mixed_models_where_subjects_drop_out(rng):
    visits = [(s, t) for s in range(20) for t in (0, 1) if t == 0 or s < 10]
    table = pd.DataFrame(visits, columns=["subject", "visit"])
    table["y"] = 0.3 * table.subject + table.visit + 0.1 * rng.normal(size=30)
    assert smf.ols("y ~ visit", table).fit().params.visit < 0
    mixed = smf.mixedlm("y ~ visit", table, groups=table.subject).fit()
    with pytest.warns(UserWarning, match="'visit' within the groups differs from that across"):
        found = fit_to(table, ["visit"], groups=table.subject).summary(rng=0)
    assert found.effect.visit == pytest.approx(mixed.params.visit, rel=0.01)

    # The remedies make the predictions show that change.
    complete = table[table.subject < 10]
    for rows, columns in (complete, ["visit"]), (table, ["visit", "person"]):
        rows = rows.assign(person=rows.subject.astype("category"))
        fit = fit_to(rows, columns, groups=None if "person" in columns else rows.subject)
        before, after = fit.predict(rows.iloc[:2])
        assert (after.mean - before.mean).item() == pytest.approx(mixed.params.visit, rel=0.05)


def test_the_variance_within_groups_is_that_of_a_fit_with_their_intercepts(rng):
    table = pd.DataFrame(rng.normal(size=(18, 4)), columns=list("abcy")).assign(
        g=np.arange(18) // 3
    )
    table["y"] += 2 * table.g
    table[list("abc")] -= table[list("abc")].mean()
    within = smf.ols("y ~ a + b + c + C(g)", table).fit().scale
    between = 3 * np.mean(smf.ols("y ~ a + b + c", table).fit().resid.groupby(table.g).mean() ** 2)
    model = LinearModel(table[list("abc")].to_numpy(), np.full(18, 1 / 18), table.g.to_numpy())
    gram = model.residual_gram(model.weighted_gram(np.outer(table.y, table.y)))
    assert model.estimated_variance_ratio(gram, refit=True) == pytest.approx(
        (between / within - 1) / 3
    )


def test_each_row_of_a_summary_has_the_pvalue_of_its_test(table):
    fit = fit_to(table, ["age", "arm", "dose"])
    assert list(fit.summary(rng=0).pvalue) == [fit.test(j, rng=0).pvalue for j in range(3)]


def test_permutations_warn_of_weights_that_follow_the_covariate(rng):
    z, xs = np.linspace(-1, 1, 40), at(rng.normal(size=40))
    with pytest.warns(UserWarning, match="weights are larger where the tested covariates"):
        stats.regress(xs, z, 1 + 4 * z**2).test(n_resamples=9, rng=0, method="permutation")
    for weights in 1 + np.arange(40) % 3, 5 - 4 * z**2:
        stats.regress(xs, z, weights).test(n_resamples=9, rng=0, method="permutation")


def test_a_dose_that_varies_in_one_group_is_reported(rng):
    doses = np.append(np.zeros(36), [-1, 2, 3, 4])
    fit = stats.regress(at(rng.normal(size=40)), doses, groups=np.arange(40) // 4)
    with pytest.warns(UserWarning, match="has only 1 of the 10 groups"):
        fit.test(rng=0)


def test_one_long_follow_up_among_short_ones_is_reported(rng):
    def run(visits):
        subjects, times = np.repeat(range(8), visits), np.concatenate([range(k) for k in visits])
        y = 3 * rng.normal(size=8)[subjects] + rng.normal(size=len(times))
        return stats.regress(at(y), times, groups=subjects).test(n_resamples=9, rng=0)

    run([6] + [4] * 7)
    with pytest.warns(UserWarning, match=r"one of the 8 groups has 9\d% of the information"):
        run([24] + [2] * 7)


def test_predictions_that_differ_give_no_warning_without_a_significant_effect():
    subjects, visits = np.divmod(np.arange(40), 2)
    y = 0.3 * subjects + 0.1 * visits * (-1.0) ** subjects
    seen = (visits == 0) | (subjects < 10)
    fit = stats.regress(at(y[seen]), visits[seen], groups=subjects[seen])
    assert fit.summary(rng=0).pvalue.item() > 0.5
    assert np.diff([each.mean.item() for each in fit.predict([0, 1])]) < -1


def test_the_tables_of_a_fit_can_be_grouped_and_indexed(table):
    table = table.set_index("arm", append=True, drop=False)
    xs = pd.Series(at(table.y), table.index)
    assert list(stats.regress(xs, table[["arm"]]).to_frame().groupby("arm").size()) == [10] * 3
    fit = stats.regress(xs, pd.concat({"study": table[["age", "dose"]]}, axis=1))
    assert fit.summary(rng=0).loc[("study", "dose")].pvalue == fit.test(1, rng=0).pvalue
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(fit.to_frame()["residual"], fit.residuals)


def test_groups_of_copies_count_as_single_models(rng):
    y, z, twice = rng.normal(size=9), rng.normal(size=9), np.arange(18) // 2
    copies = stats.regress(at(y[twice]), z[twice], groups=twice).test(rng=0)
    assert copies.statistic == pytest.approx(stats.regress(at(y), z).test(rng=0).statistic)
    assert stats.regress(at(np.ones(18)), z[twice], groups=twice).test(rng=0).pvalue == 1


def test_unkeyed_models_need_their_arguments_in_one_order(table):
    xs, sites = at(table.y), pd.Series(np.arange(30) % 8, table.index)
    assert list(stats.regress(xs, table.age, groups=sites).to_frame().group) == list(sites)
    with pytest.raises(ValueError, match="covariates and groups have the same labels in different"):
        stats.regress(xs, table[["age"]], groups=sites[::-1])
    with pytest.raises(ValueError, match="weights and groups have the same labels in different"):
        stats.bootstrap_barycenter(xs, table.age.to_dict(), groups=sites[::-1])


def test_the_level_holds_where_permutations_fail(rng):
    small = np.arange(40) < 8
    fits = [stats.regress(at(y), small) for y in rng.normal(size=(150, 40)) * (1 + 4 * small)]
    wild, permuted = (
        np.mean([fit.test(None, 99, rng, method=method).pvalue <= 0.05 for fit in fits])
        for method in ("wild", "permutation")
    )
    assert 0.01 <= wild <= 0.1 < 0.2 < permuted


@pytest.mark.parametrize("tested", [["age", "dose"], ("dose", 0), pd.Index(["age", "dose", "age"])])
def test_a_joint_test_compares_two_nested_models(table, tested):
    full, null = (smf.ols(f, table).fit() for f in ("y ~ age + arm + dose", "y ~ arm"))
    found = fit_to(table, ["age", "arm", "dose"]).test(tested, 9, 0, method="permutation")
    assert found.statistic == pytest.approx(full.compare_f_test(null)[0])


def test_a_tuple_may_name_one_covariate(table):
    renamed = table.rename(columns={"age": ("age", "years")})
    fit = fit_to(renamed, [("age", "years"), "dose"])
    assert fit.test(("age", "years"), rng=0).pvalue == fit.test(0, rng=0).pvalue
    assert list(fit.summary(9, 0).index) == [("age", "years"), "dose"]


def test_the_summary_is_that_of_least_squares(table, rng):
    weights, days = rng.uniform(1, 2, 30), rng.integers(0, 400, 30)
    table = table.assign(day=days, date=pd.Timestamp("2020") + pd.to_timedelta(days, "D"))
    fit = fit_to(table, ["age", "arm", "date"], weights=weights)
    full = smf.wls("y ~ age + arm + day", table, weights=weights).fit()
    found = fit.summary(rng=0)
    assert list(found.index) == ["age", "arm", "date"] and list(found) == [
        "effect",
        "share",
        "pvalue",
    ]
    arms = [0, full.params["arm[T.b]"], full.params["arm[T.c]"]]
    assert_allclose(found.effect, [abs(full.params.age), np.ptp(arms), abs(full.params.day)])
    without = [
        smf.wls(f"y ~ {f}", table, weights=weights).fit() for f in ("arm+day", "age+day", "age+arm")
    ]
    assert_allclose(found.share, [full.rsquared - each.rsquared for each in without])
    assert found.pvalue.age == fit.test("age", rng=0).pvalue


def test_the_effect_is_the_distance_between_predictions():
    fit = stats.regress([ag.stationary.ar(0.5, 1 + z / 10, z / 5) for z in range(8)], range(8))
    assert fit.summary(rng=0).effect.item() == pytest.approx(ag.distance(*fit.predict([3, 4])))


@pytest.mark.parametrize(
    "form",
    [
        lambda s: s[::-1],
        lambda s: s[::-1].to_dict(),
        lambda s: s[::-1].to_frame(),
        lambda s: s[::-1].rename_axis("id").reset_index(),
        lambda s: s.astype("category"),
        lambda s: pd.concat([pd.Series({"other": "s0"}), s]),
        list,
        iter,
        lambda s: pd.MultiIndex.from_arrays([s]),
    ],
)
def test_groups_are_matched_by_key(table, rng, form):
    sites = pd.Series(rng.permutation([f"s{k % 8}" for k in range(30)]), table.index, name="site")
    fit = fit_to(table, ["age"], groups=form(sites))
    assert list(fit.to_frame().group) == list(sites) and "30 models in 8 groups" in repr(fit)
    expected = fit_to(table, ["age"], groups=sites.factorize()[0]).test(rng=0)
    assert fit.test(rng=0).pvalue == expected.pvalue != fit_to(table, ["age"]).test(rng=0).pvalue


def test_models_of_weight_zero_count_for_nothing(table):
    groups, weights = np.arange(30) // 3, np.arange(30) >= 4
    found = fit_to(table, ["age", "dose"], weights=1.0 * weights, groups=groups).summary(rng=0)
    assert_allclose(found, fit_to(table[4:], ["age", "dose"], groups=groups[4:]).summary(rng=0))


def test_too_few_groups_cannot_reach_five_percent(rng):
    groups = np.arange(40) // 8
    fit = stats.regress(at(groups + 0.01 * rng.normal(size=40)), groups**2, groups=groups)
    with pytest.warns(UserWarning, match="too few groups .* with 5, .* below 0.0625"):
        assert min(fit.test(None, 39, seed).pvalue for seed in range(9)) == 0.0625
    # Only three of these subjects were seen at two doses, and each has an intercept of its own.
    who, dose = list("aabbccddeeffgg"), [0, 1, 0, 1, 0, 1, 0, 0, 1, 1, 0, 0, 1, 1]
    fit = stats.regress(at(rng.normal(size=14)), {"who": who, "dose": dose}, groups=who)
    with pytest.warns(UserWarning, match=r"bear on \['dose'\] .* with 3"):
        fit.test("dose")


@pytest.mark.parametrize(("count", "values"), [(1, "ab"), (3, "ab"), (2, (0, 1))])
def test_a_rare_category_is_reported(table, count, values):
    fit = fit_to(table.assign(arm=np.repeat(list(values), [30 - count, count])), ["age", "arm"])
    with pytest.warns(UserWarning, match=rf"\['arm'\] has only {count} of the 30 models"):
        fit.test("arm")
    assert fit.test("age", rng=0).pvalue > 0


def test_a_category_is_counted_in_groups(table):
    sites = np.arange(30) // 3
    assert fit_to(table.assign(arm=sites < 2), ["arm"], groups=sites).test(rng=0).pvalue > 0
    with pytest.warns(UserWarning, match="only 1 of the 10 groups"):
        fit_to(table.assign(arm=sites < 1), ["arm"], groups=sites).test()


def test_groups_that_differ_in_spelling_are_reported(table):
    with pytest.warns(UserWarning, match="'A' and 'a ' count as two groups"):
        fit_to(table, ["age"], groups=["A", "a "] * 15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: fit_to(t, ["age"], groups=t.arm).test(method="permutation"), "exchangeable"),
        (lambda t: fit_to(t, ["age"]).test(method="exact"), "unknown method"),
        (lambda t: stats.regress(at(t.y), t[["age", "dose"]].values).test([True]), "unknown"),
        (lambda t: fit_to(t, ["age"]).test([]), "empty list"),
        (lambda t: fit_to(t, ["age"]).summary(0), "n_resamples must be"),
        (lambda t: fit_to(t, ["age"], groups="arm"), r"table\['arm'\]"),
        (lambda t: fit_to(t, ["age"], groups=t[["arm", "dose"]]), "groups has the columns"),
        (
            lambda t: fit_to(t, ["age"], groups=t.arm[1:]),
            r"groups has no row for the keys \['p0'\]",
        ),
        (lambda t: fit_to(t, ["age"], groups=[1, 2]), "groups has 2 rows for 30"),
        (
            lambda t: fit_to(t, ["age"], groups=t.arm.where(t.arm != "b")),
            "groups has no value for p1",
        ),
    ],
)
def test_bad_input_is_named(table, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(table)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_wild_statistic_is_the_squared_score_over_its_sandwich_in_any_units(rng, unit):
    covariate, sigmas = rng.normal(size=12), rng.uniform(1, 2, 12)
    fit = ag.stats.regress([ag.stationary.ar([], unit * sigma) for sigma in sigmas], covariate)
    scores = (covariate - covariate.mean()) * (sigmas - sigmas.mean())
    assert fit.test(rng=0).statistic == pytest.approx(scores.sum() ** 2 / np.sum(scores**2))


def test_a_permutation_that_repeats_another_covariate_explains_nothing(rng):
    # In a balanced two-by-two design of 8 models, 2 of the 70 arrangements do so.
    covariates = np.column_stack([np.repeat([0.0, 1.0], 4), np.tile([0.0, 1.0], 4)])
    fit = ag.stats.regress([ag.stationary.ar([], s) for s in rng.uniform(1, 2, 8)], covariates)
    null = fit.test(1, n_resamples=4000, rng=0, method="permutation").null_distribution
    assert np.isfinite(null).all()
    assert np.mean(null == 0) == pytest.approx(2 / 70, abs=0.01)


def test_a_slight_difference_of_the_predictions_gives_no_warning(rng):
    subjects, visits = np.divmod(np.arange(39), 2)
    y = 0.3 * subjects + visits + 0.05 * rng.normal(size=39)
    fit = stats.regress(at(y), visits, groups=subjects)
    [slope] = np.diff([each.mean.item() for each in fit.predict([0, 1])])
    assert 0.1 < fit.summary(rng=0).effect.item() - slope < 0.2


def test_weights_that_inflate_the_statistic_by_a_fifth_are_reported(rng):
    z = np.linspace(-1, 1, 40)
    weights = (1 + z**2) / np.sum(1 + z**2)
    assert 1.1 < np.average(weights, weights=weights * z**2) / (weights @ weights) < 1.25
    with pytest.warns(UserWarning, match="weights are larger where the tested covariates"):
        stats.regress(at(rng.normal(size=40)), z, weights).test(0, 9, 0, method="permutation")


def test_a_single_far_model_is_not_reported_as_a_group(rng):
    z, xs = np.append(rng.normal(size=39), 100), at(rng.normal(size=40))
    with pytest.warns(UserWarning, match="one of the 40 groups has"):
        grouped = stats.regress(xs, z, groups=range(40)).test(rng=0)
    assert stats.regress(xs, z).test(rng=0).pvalue == grouped.pvalue


def test_groups_go_by_position_beside_a_longer_table_with_a_column_of_keys(rng):
    keys, z, groups = [f"k{k}" for k in range(18)], rng.normal(size=18), np.arange(16) // 2
    xs = dict(zip(keys, at(rng.normal(size=16))))
    fit = stats.regress(
        xs,
        pd.DataFrame({"id": keys, "z": z})[::-1].reset_index(drop=True),
        groups=pd.Series(groups),
    )
    assert fit.test(rng=0).pvalue == stats.regress(xs, z[:16], groups=groups).test(rng=0).pvalue
