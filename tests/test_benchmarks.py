"""The benchmarks' contenders solve the same problems as the library."""

import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from benchmarks import baselines, harness, kernels, report
from benchmarks.workloads import family, var_models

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


def test_the_plain_entropic_iteration():
    expected = ag.entropic.barycenter(XS, epsilon=0.2).value
    assert baselines.entropic_loop(FACTORS, 2, 0.2, 1e-9) == pytest.approx(expected, rel=1e-7)


def test_stationary_distances():
    models = var_models("diverse", 4, 3, 0)
    xs = [ag.stationary.var(coefs, chol @ chol.T) for coefs, chol in models]
    assert_allclose(baselines.sylvester_loop(models), ag.pairwise_distances(xs), atol=1e-6)


def test_a_contender_runs_in_its_own_interpreter():
    timed = kernels._run("small", 0, "auto")
    assert timed.result == pytest.approx(kernels._on_var_models(kernels._value, 10, 30, 3, 0)())


@pytest.mark.parametrize(
    ("name", "share", "goal", "word", "code"),
    [
        ("pairwise.1", 1.0, {"least": 1}, "met", 0),
        ("pairwise.1", 0.6, {"least": 1e9}, "missed", 0),
        ("pairwise.1", 0.4, {"least": 1}, "met", 1),
        ("pairwise.1", float("nan"), {"least": 1}, "missed", 1),
        ("many.growth", 1.9, {"most": 1}, "missed", 0),
        ("many.growth", 2.1, {"most": 1e9}, "met", 1),
    ],
)
def test_only_a_fall_below_the_manual_fails_the_run(name, share, goal, word, code, capsys):
    outcome = report.Report()
    outcome.figure(name, share * report.documented_figures()[name], **goal)
    assert capsys.readouterr().out.split()[0] == word
    assert outcome.close() == code
