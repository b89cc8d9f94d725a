"""The benchmarks' contenders solve the same problems as the library."""

import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from benchmarks import baselines, harness
from benchmarks.workloads import family

FACTORS = family("similar", 4, 3, 2, seed=0)
XS = harness.processes(FACTORS, 2)


def test_barycenters():
    values = [solve(FACTORS, 2) for solve in (baselines.algorithm_1, baselines.algorithm_2)]
    values.append(baselines.compiled_sdp(4, 2)(FACTORS))
    assert_allclose(values, ag.barycenter(XS).value, rtol=1e-6)


def test_distances():
    assert_allclose(baselines.distance_loop(FACTORS, 2), ag.pairwise_distances(XS))


def test_a_wrong_value_stops_the_run():
    with pytest.raises(SystemExit, match="SCS differs"):
        harness.require_close(1.001, 1.0, 1e-6, "SCS")
