import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import adaptedgeom as ag
from adaptedgeom import _limits, _memory
from adaptedgeom.inputs.times._even_grid import even_grid

HUGE = 10**11
X = ag.models.ar(0.5, 1.0, 4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ag.models.ar(0.5, 1.0, HUGE),
        lambda: ag.models.var(np.eye(2), np.eye(2), HUGE),
        lambda: ag.models.ornstein_uhlenbeck(1.0, 1.0, HUGE),
        lambda: ag.models.brownian_motion(1.0, HUGE),
        lambda: ag.models.from_statsmodels(None, HUGE),
        lambda: ag.FilteredGaussian.from_state_space(1, 1, 1, HUGE),
        lambda: X.sample(HUGE),
        lambda: ag.couple(X, X).sample(HUGE),
        lambda: ag.barycenter([X, X]).coupling.sample(HUGE),
        lambda: ag.pairwise_distances([X] * 500_000),
        lambda: ag.stats.permutation_test([X] * 2, [X] * 2, n_resamples=HUGE),
        lambda: ag.stats.bootstrap_barycenter([X] * 5, n_resamples=HUGE),
        lambda: ag.stats.reduce_scenarios([X] * 5, 1, n_init=HUGE),
        lambda: ag.geometry.FilteredGaussianSpace(2).random_point(HUGE),
    ],
)
def test_what_cannot_fit_is_refused_at_once(call):
    with pytest.raises(ag.DenseSizeError, match=r"[GT]iB, over the limit of.*set_dense_limit"):
        call()


def test_the_limit_is_the_larger_of_the_memory_and_the_dense_limit(monkeypatch):
    monkeypatch.setattr(_limits, "_dense_limit", 0)
    assert X.sample(100).shape == (100, 4, 1)
    monkeypatch.setattr(_limits, "_physical_memory", lambda: 1000)
    with pytest.raises(ag.DenseSizeError, match="n_paths=100"):
        X.sample(100)
    ag.set_dense_limit(10**6)
    assert np.isfinite(X.sample(100)).all()


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/a/b", "a/memory.max"), ("4:memory:/a", "memory/memory.limit_in_bytes")],
)
def test_the_limit_of_a_container_counts(tmp_path, monkeypatch, membership, file):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text(str(2**26))
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    with pytest.raises(ag.DenseSizeError, match="limit of 64 MiB"):
        ag.models.ar(0.5, 1.0, 4000).covariance()


def test_the_limit_of_the_process_counts():
    script = (
        "import resource, adaptedgeom as ag; resource.setrlimit(resource.RLIMIT_AS, (2**31,) * 2)"
    )
    script += "; ag.models.ar(0.5, 1.0, 1000).sample(300_000)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "DenseSizeError" in done.stderr


def test_each_large_array_is_checked_before_it_is_formed(monkeypatch):
    long, smooth = ag.models.ar([0.5, 0.2], 1.0, 200), ag.stationary.ar([0.5, 0.2], 1.0)
    dense, wide = ag.FilteredGaussian(np.tri(30)), np.eye(30) / 2
    total = ag.geodesic(*(ag.models.var(a * wide, wide, 2) for a in (1, -1)))(0.5)
    hidden = ag.couple(*2 * [ag.FilteredGaussian(np.eye(30, k=-1))])
    gappy = pd.Series([1.0, 3, 2, 5, 4] * 20, [*range(99), 1000])
    monthly = pd.Series([1.0, 2.0, 3.0], pd.date_range("2000", periods=3, freq="MS"))
    results = ag.stationary.to_statsmodels(smooth, monthly)
    space = ag.geometry.FilteredGaussianSpace(30)
    calls = {
        "the points": lambda: space.to_point([dense] * 5),
        "the factor would.*Fit a model": lambda: ag.FilteredGaussian.from_paths(np.eye(40, 30)),
        "the factor would.*fewer rows": lambda: dense.transform([[1.0], [2.0]]),
        "series with its gaps": lambda: ag.stationary.fit_var(gappy, 1),
        "endog with its gaps": lambda: results.append(monthly.shift(2000, "MS")),
        "n_times=100": lambda: ag.models.ar(np.full(9, 0.1), 1.0, 100),
        "the covariance": lambda: ag.models.from_kernel(np.minimum, np.arange(1.0, 31)),
        "statsmodels' covariances": lambda: ag.stationary.to_statsmodels(smooth, np.ones(50)),
        "conditional transitions": lambda: long.condition([np.nan, 1.0]),
        "the loadings": lambda: long.window(5, None),
        "window's factor": lambda: dense.window(1, None),
        "stacked transition": lambda: total.state_space,
        "impulse responses": lambda: ag.barycenter(40 * [smooth]),
        "search for a map": lambda: hidden.transport(np.zeros(30)),
    }
    monkeypatch.setattr(_limits, "_physical_memory", lambda: 0)
    monkeypatch.setattr(_limits, "_dense_limit", 4000)
    for message, call in calls.items():
        with pytest.raises(ag.DenseSizeError, match=message):
            call()


def test_a_grid_of_months_stops_growing_at_the_limit(monkeypatch):
    # Without the check, the grid would be built up to its last label before anything refused it.
    monkeypatch.setattr(_limits, "_dense_limit", 4000)
    index = pd.DatetimeIndex(["2000-01-01", "2000-02-01", "2100-01-01"])
    with pytest.raises(ag.DenseSizeError, match="with its gaps"):
        even_grid(index, "endog", pd.offsets.MonthBegin())


@pytest.mark.parametrize(
    "call",
    [
        lambda: ag.FilteredGaussian.from_state_space(np.diag([1e3, 0.5]), np.eye(2), [[0, 1]], 200),
        lambda: ag.distance(*2 * [ag.StationaryGaussian(0.999999, 1e151, 1.0)]),
    ],
)
def test_a_state_or_a_response_that_overflows_is_refused(call):
    with pytest.raises(ag.ProcessOverflowError):
        call()


def test_the_paths_of_a_coupling_count_every_time_and_input(monkeypatch):
    coupling = ag.barycenter([ag.models.ar(k / 10, 1.0, 20) for k in range(9)]).coupling
    monkeypatch.setattr(_limits, "_physical_memory", lambda: 0)
    monkeypatch.setattr(_limits, "_dense_limit", 8 * 9 * 20 * 100)  # the bytes of 100 paths
    assert np.shape(coupling.sample(50, rng=0)) == (9, 50, 20, 1)
    with pytest.raises(ag.DenseSizeError, match="n_paths=101"):
        coupling.sample(101)


def test_the_paths_of_a_pair_count_both_processes(monkeypatch):
    coupling = ag.couple(*2 * [ag.models.ar(0.5, 1.0, 20)])
    monkeypatch.setattr(_limits, "_physical_memory", lambda: 0)
    monkeypatch.setattr(_limits, "_dense_limit", 8 * 2 * 20 * 100)  # the bytes of 100 pairs
    assert coupling.sample(50, rng=0).shape == (2, 50, 20, 1)
    with pytest.raises(ag.DenseSizeError, match="n_paths=101"):
        coupling.sample(101)


def test_an_autoregression_is_refused_before_its_states_take_the_memory(monkeypatch):
    monkeypatch.setattr(_limits, "_physical_memory", lambda: 0)
    monkeypatch.setattr(_limits, "_dense_limit", 10**6)
    tracemalloc.start()
    with pytest.raises(ag.DenseSizeError, match="n_times=10000"):
        ag.models.ar(np.full(50, 0.01), 1.0, 10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_a_map_between_regular_processes_needs_no_dense_factor(monkeypatch):
    coupling = ag.couple(ag.models.ar(0.5, 1.0, 200), ag.models.ar(0.5, 2.0, 200))
    monkeypatch.setattr(_limits, "_dense_limit", 10**5)
    assert np.allclose(coupling.transport(np.ones(200)), 2)


def test_the_memory_is_that_of_the_machine():
    psutil = pytest.importorskip("psutil")
    _limits._physical_memory.cache_clear()
    assert _limits._physical_memory() >= 0.9 * psutil.virtual_memory().total


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from Linux")
def test_what_the_process_already_uses_is_taken_from_its_limit(monkeypatch, tmp_path):
    used = pytest.importorskip("psutil").Process().memory_info().vms
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "absent")
    monkeypatch.setattr("resource.getrlimit", lambda kind: (used + 2**28, -1))
    assert _memory.granted_memory() == pytest.approx(2**28, rel=0.25)


def test_the_groups_of_other_controllers_set_no_limit(tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text("3:cpu,cpuacct:/a")
    (tmp_path / "memory/a").mkdir(parents=True)
    (tmp_path / "memory/a/memory.limit_in_bytes").write_text("1000")
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.granted_memory() > 1000
