import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, t

import adaptedgeom as ag
from tests.helpers import KINDS, random_ar1, random_process, ten_ar1


def test_the_region_and_the_bands_cover(rng):
    truth = ag.barycenter(random_ar1(rng, 20_000)).process
    std, hits = truth.to_frame()["std"].to_numpy(), []
    for _ in range(120):
        result = ag.stats.bootstrap_barycenter(
            random_ar1(rng, 12), confidence_level=0.9, n_resamples=59, rng=rng
        )
        (mean_low, mean_high), (std_low, std_high) = result.mean_band, result.std_band
        hits.append(
            [
                ag.distance(result.barycenter.process, truth) <= result.radius,
                np.mean((mean_low <= truth.mean) & (truth.mean <= mean_high)),
                np.mean((std_low <= std) & (std <= std_high)),
            ]
        )
    coverage = np.mean(hits, axis=0)
    assert np.all((coverage >= 0.85) & (coverage <= 0.99)), coverage


def test_the_result_does_not_depend_on_n_jobs():
    one, two = (
        ag.stats.bootstrap_barycenter(ten_ar1(5), n_resamples=45, rng=1, n_jobs=n) for n in (1, 2)
    )
    assert one.certified
    assert one.barycenter.process.state_space is not None
    assert_array_equal(one.distances, two.distances)


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (4, {}, "xs has 4 models, too few"),
        (5, {"n_resamples": 18}, "n_resamples must be at least 19"),
        (8, {"groups": list("aabbccdd")}, "groups has 4 with any weight"),
        (5, {"weights": [1, 1, 1, 1, 0]}, "xs has 4 models, too few"),
        (5, {"weights": [1, 1, 1, 1, 16]}, "one model has 80% of the weight"),
        (5, {"confidence_level": 95}, "confidence_level must be"),
    ],
)
def test_bad_input(rng, count, options, message):
    with pytest.raises(ValueError, match=message):
        ag.stats.bootstrap_barycenter(random_ar1(rng, count), **options)


def one_at_a_time(xs, weights, groups, kind, n_resamples):
    """The barycenter of each resample that the seed 0 gives, by a call of its own."""
    count = max(groups) + 1
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), n_resamples)
    return [ag.barycenter(xs, row[groups] * weights, kind).process for row in draws]


def std_of(x):
    if isinstance(x, ag.StationaryGaussian):
        return np.sqrt(np.diagonal(x.autocovariance(0)))
    return x.to_frame()["std"].to_numpy()


SAMPLES = {
    **{name: (make, "unrestricted") for name, make in KINDS.items()},
    "restricted": (lambda rng: random_process(rng, 4, 1), "restricted"),
    "martingale": (lambda rng: random_process(rng, 3, 1), "martingale"),
    "repeated steps": (lambda rng: ag.models.ar(rng.uniform(0, 0.3), 1.0, 1600), "unrestricted"),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_resamples_are_the_barycenters_of_whole_weighted_groups(rng, name):
    make, kind = SAMPLES[name]
    xs, weights = [make(rng) for _ in range(8)], rng.uniform(1, 2, 8)
    groups = np.array([0, 1, 1, 2, 3, 3, 4, 5])
    found = ag.stats.bootstrap_barycenter(
        xs, weights, groups=groups, kind=kind, confidence_level=0.75, n_resamples=7, rng=0
    )
    center = ag.barycenter(xs, weights, kind).process
    resampled = one_at_a_time(xs, weights, groups, kind, 7)
    distances = [ag.distance(x, center) for x in resampled]
    assert_allclose(found.distances, distances, 2e-3)

    # The sixth of seven is their 75% quantile.
    n = weights.sum() ** 2 / np.sum(np.bincount(groups, weights) ** 2)
    widening = (n / (n - 1)) ** 0.5 * t.ppf(0.875, n - 1) / norm.ppf(0.875)
    assert found.radius == pytest.approx(widening * sorted(distances)[5], 2e-3) and found.certified
    for band, figure in (found.mean_band, lambda x: x.mean), (found.std_band, std_of):
        errors = np.sort([abs(figure(x) - figure(center)) for x in resampled], axis=0)
        assert_allclose(band.high - figure(center), widening * errors[5], 5e-3, 1e-9)


def test_weights_and_groups_are_matched_by_key_and_zero_weights_dropped(rng):
    keys, xs = list("abcdefgh"), random_ar1(rng, 8)
    weights, sites = pd.Series([0.0, 1, 2, 1, 3, 1, 2, 1], keys), pd.Series(list("stuuvwxy"), keys)
    found = ag.stats.bootstrap_barycenter(
        dict(zip(keys, xs)), weights[::-1], groups=sites[::-1], n_resamples=19, rng=0
    )
    expected = ag.stats.bootstrap_barycenter(
        xs[1:], list(weights[1:]), groups=list(sites[1:]), n_resamples=19, rng=0
    )
    assert_allclose(found.distances, expected.distances)
    assert list(found.barycenter.coupling.to_frame().index) == keys


def test_the_table_and_the_plot_on_a_horizon(rng):
    times = pd.Index([2001, 2002, 2003], name="year")
    xs = [random_process(rng, 3, 2).with_labels(names=["u", "v"], times=times) for _ in range(5)]
    found = ag.stats.bootstrap_barycenter(xs, n_resamples=19, rng=0)
    table = found.to_frame()
    pd.testing.assert_frame_equal(table[["mean", "std"]], found.barycenter.process.to_frame())
    for show, band in ("mean", found.mean_band), ("std", found.std_band):
        assert_allclose([table[f"{show}_low"], table[f"{show}_high"]], band)
        ax = found.plot(show, variable="v")
        assert_allclose(ax.lines[0].get_xydata(), np.c_[times, table[show, "v"]])
        assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == set(
            np.array(band)[..., 1].flat
        )
        assert ax.get_ylabel().endswith(" of v")
    with pytest.raises(ValueError, match="unknown show"):
        found.plot("variance")
    plt.close("all")


def test_the_table_and_the_plot_of_stationary_models(rng):
    xs = [ag.stationary.var(np.diag(a), np.eye(2), names=["u", "v"]) for a in rng.random((5, 2))]
    found = ag.stats.bootstrap_barycenter(xs, n_resamples=19, rng=0)
    table = found.to_frame()
    assert_allclose(table["std"], std_of(found.barycenter.process))
    for variable, names in (None, ["u", "v"]), (1, ["v"]):
        bars = np.array(found.plot(variable=variable).collections[0].get_segments())[..., 1]
        assert_allclose(bars, table.loc[names, ["std_low", "std_high"]])
    plt.close("all")
