import subprocess
import sys

import numpy as np
import pytest

import adaptedgeom as ag
from adaptedgeom import _limits, _memory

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
