import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_the_limits_are_where_the_speed_ends(rng, kind):
    x, y = KINDS[kind](rng), KINDS[kind](rng)
    path = ag.geodesic(x, ag.geodesic(x, y)(0.3), extrapolate=True)
    for limit in filter(np.isfinite, path.limits):
        inside = limit * np.array([0.5, 0.999])
        assert_allclose([ag.distance(x, z) for z in path(inside)], np.abs(inside) * path.length)
        with pytest.warns(UserWarning, match="folds back"):
            assert ag.distance(x, path(1.1 * limit)) < (1.1 - 1e-9) * abs(limit) * path.length


def test_white_noises():
    x, y = ag.stationary.ar([], 2.0), ag.stationary.ar([], 1.0)
    assert ag.geodesic(x, y).limits == (-np.inf, pytest.approx(2))
    for curve in ag.geodesic(x, y), ag.spline([x, y], [0, 1]):
        with pytest.raises(ValueError, match="extrapolate=True"):
            curve([0.5, 1.5])
    assert ag.spline([x, y], [0, 1], True)(1.5).autocovariance(0).item() == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("knots", "texts"),
    [
        (pd.period_range("2000", periods=3, freq=pd.offsets.YearEnd(month=6)), ["2002", "2000"]),
        (pd.period_range("2000Q1", periods=3, freq="Q"), ["2000Q3", "2000-01"]),
        (pd.to_datetime(["2000-01-01", "2005-03-01", "2010-01-01"]), ["2010", "Jan 2000"]),
    ],
)
def test_dates_as_text(knots, texts):
    xs = [ag.models.ar(a, 1.0, 3) for a in (0.1, 0.5, 0.6)]
    curve = ag.spline(xs, knots)
    assert (
        list(map(ag.distance, [*curve(texts), curve(texts[0])], [xs[2], xs[0], xs[2]])) == [0] * 3
    )
