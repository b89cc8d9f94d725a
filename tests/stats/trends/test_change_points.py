import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import adaptedgeom as ag
from adaptedgeom import stats


def at(means):
    return [ag.FilteredGaussian([[1.0]], mean) for mean in means]


def test_several_changes_by_date(rng):
    years = pd.period_range("1970", periods=45, freq="Y")
    coefs = rng.normal(np.repeat([0.1, 0.6, 0.2], [10, 20, 15]), 0.04)
    xs = pd.Series([ag.models.ar(a, 1.0, 100) for a in coefs], years)
    found = stats.change_points(xs.sample(frac=1, random_state=0), rng=0)
    assert found.positions.tolist() == [10, 30] and found.keys == [years[10], years[30]]
    assert found.to_frame().pvalue.max() <= 0.01 < found.next_pvalue
    assert len(found.plot().lines) == 6
    plt.close("all")


def test_the_level_holds_and_blocks_allow_for_dependence(rng):
    def alarms(width, block):
        means = (
            np.convolve(rng.normal(size=59 + width), np.ones(width), "valid") for _ in range(100)
        )
        found = (stats.change_points(at(each), 0.1, 5, block, 99, rng) for each in means)
        return np.mean([len(each.positions) > 0 for each in found])

    assert 0.03 <= alarms(1, 1) <= 0.18
    assert alarms(4, 10) <= 0.2 < 0.5 < alarms(4, 1)


def test_equal_models_never_change():
    assert repr(stats.change_points(at([1.0] * 12), rng=0)) == "ChangePoints(12 models, none found)"
    with pytest.raises(ValueError, match="too few for two segments"):
        stats.change_points(at(range(9)))
