import numpy as np
import pytest
from numpy.testing import assert_array_equal

import adaptedgeom as ag
from tests.helpers import random_ar1, ten_ar1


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
        (5, {"confidence_level": 95}, "confidence_level must be"),
    ],
)
def test_bad_input(rng, count, options, message):
    with pytest.raises(ValueError, match=message):
        ag.stats.bootstrap_barycenter(random_ar1(rng, count), **options)
