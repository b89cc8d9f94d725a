"""Several cores, a Dask cluster on loopback, progress bars and interruption."""

import contextvars
import functools
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import cloudpickle
import joblib
import numpy as np
import pytest
import threadpoolctl
from distributed import Client, LocalCluster, SchedulerPlugin
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import adaptedgeom as ag
from adaptedgeom._acceleration import Choice
from adaptedgeom._parallel import _call, _OneBlasThread, run_tasks
from adaptedgeom.storage.columns import _columns
from adaptedgeom.transport import _pairwise
from tests.helpers import ROOT, ten_ar1, workload

XS = workload("random", 24, 16, 2)
JOBS = {
    "barycenter": lambda **options: ag.barycenter(XS, **options).process.factor,
    "restricted": lambda **options: ag.barycenter(XS[:6], kind="restricted", **options).values,
    "state space": lambda **options: ag.barycenter(ten_ar1(200), **options).values,
    "pairwise": lambda **options: ag.pairwise_distances(XS, **options),
}


@pytest.fixture(autouse=True)
def _small_tasks(monkeypatch):
    monkeypatch.setattr(_columns, "CHUNK_ENTRIES", 2**11)
    monkeypatch.setattr(_pairwise, "_BLOCK", 4)


@pytest.mark.parametrize("job", JOBS)
def test_results_do_not_depend_on_n_jobs(job):
    assert_array_equal(JOBS[job](n_jobs=2), JOBS[job]())


@pytest.mark.parametrize("prefer", ["threads", "processes"])
def test_workers_do_not_oversubscribe_blas(prefer):
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    options = {"progress": False, "total": 4, "unit": "", "prefer": prefer}
    with threadpool_limits(2), run_tasks(threads, range(4), n_jobs=-1, **options) as results:
        assert set(results) == {1} or joblib.cpu_count() == 1


@pytest.mark.parametrize("job", JOBS)
def test_a_bar_is_shown_only_on_request(job, capsys):
    JOBS[job]()
    assert capsys.readouterr() == ("", "")
    JOBS[job](progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be"):
        ag.barycenter(XS, n_jobs=n_jobs)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("call", ["barycenter(xs[:20], kind='restricted'", "pairwise_distances(xs"])
def test_ctrl_c_stops_a_long_job(call, n_jobs, monkeypatch):
    # Python drops an interrupt that lands in a callback of numba's, while that loads a kernel.
    monkeypatch.setenv("ADAPTEDGEOM_KERNELS", "numpy")
    script = f"""
import signal
import adaptedgeom as ag
from adaptedgeom.storage.columns import _columns
from tests.helpers import workload
signal.signal(signal.SIGINT, signal.default_int_handler)
_columns.CHUNK_ENTRIES = 2**12 if "bary" in "{call}" else _columns.CHUNK_ENTRIES
xs = workload("random", 200, 60, 3) * 20
try:
    ag.{call}, n_jobs={n_jobs}, progress=True)
except KeyboardInterrupt:
    print("stopped;", ag.barycenter(xs[:2], n_jobs={n_jobs}).certified)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, **pipes) as child:
        child.stderr.read(1)  # the bar has appeared
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        output, errors = child.communicate(timeout=120)
    assert output.decode().strip() == "stopped; True"
    assert b"Traceback" not in errors
    assert b"Warning" not in errors


class Watcher(SchedulerPlugin):
    """Records the size of each task. Given process ids, it kills the worker of the third."""

    name = "watcher"

    def __init__(self, scheduler, pids):
        self.scheduler, self.pids, self.sizes, self.lost = scheduler, pids, [], []

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing":
            task = self.scheduler.tasks[key]
            self.sizes.append(len(cloudpickle.dumps(task.run_spec)))
            if self.pids and len(self.sizes) == 3:
                os.kill(self.pids[task.processing_on.address], signal.SIGKILL)

    def remove_worker(self, scheduler, worker, **kwargs):
        self.lost.append(worker)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as c, Client(c) as client:
        yield client


@pytest.mark.parametrize("lose_a_worker", [False, True])
@pytest.mark.parametrize("job", ["barycenter", "pairwise"])
def test_a_dask_cluster(client, job, lose_a_worker):
    client.wait_for_workers(2, timeout=120)
    scheduler = client.cluster.scheduler
    watcher = Watcher(scheduler, client.run(os.getpid) if lose_a_worker else None)
    scheduler.add_plugin(watcher)
    with joblib.parallel_config("dask"):
        result = JOBS[job](n_jobs=-1)
    scheduler.remove_plugin("watcher")
    np.testing.assert_allclose(result, JOBS[job](), rtol=1e-12)
    assert len(watcher.lost) == lose_a_worker
    assert len(watcher.sizes) > 4
    assert 8_000 < max(watcher.sizes) < 0.4 * len(cloudpickle.dumps(XS))


def test_the_multiprocessing_backend():
    xs = [ag.models.ar(k / 300, 1.0, 3) for k in range(300)]
    with joblib.parallel_config("multiprocessing"):
        assert np.array_equal(ag.pairwise_distances(xs, n_jobs=2), ag.pairwise_distances(xs))


def test_overlapping_calls_restore_the_threads_of_blas():
    options = {"n_jobs": 2, "progress": False, "total": 2, "unit": "", "prefer": "threads"}
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        calls = [run_tasks(abs, [1, 2], **options) for _ in range(2)]
        threads = [contextvars.copy_context() for _ in calls]
        for thread, call in zip(threads, calls):
            assert list(thread.run(call.__enter__)) == [1, 2]
        for thread, call in zip(threads, calls):  # the first to start is the first to end
            thread.run(call.__exit__, None, None, None)
        assert threadpoolctl.threadpool_info() == before


def _place_of_work(_):
    return os.getpid(), threading.get_ident()


@pytest.mark.parametrize(
    ("config", "prefer", "n_jobs", "in_threads"),
    [
        ({"require": "sharedmem"}, "processes", 2, True),
        ({"require": "sharedmem", "backend": "loky"}, "processes", 2, True),
        ({"prefer": "threads"}, "processes", 2, True),
        ({"prefer": "processes"}, "threads", 2, False),
        ({"backend": "threading", "n_jobs": 2}, "processes", None, True),
        ({"n_jobs": 2}, "threads", None, True),
        ({"n_jobs": 2}, "processes", None, False),
    ],
)
def test_the_configuration_of_joblib_decides(config, prefer, n_jobs, in_threads):
    options = {"n_jobs": n_jobs, "progress": False, "total": 4, "unit": "", "prefer": prefer}
    with joblib.parallel_config(**config), run_tasks(_place_of_work, range(4), **options) as found:
        places = set(found)
    assert _place_of_work(0) not in places
    assert {pid == os.getpid() for pid, _ in places} == {in_threads}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(
    "config",
    [{"require": "sharedmem"}, {"backend": "sequential"}, {"backend": "loky", "max_nbytes": 1}],
)
def test_results_do_not_depend_on_the_configuration(job, config):
    with joblib.parallel_config(**config):
        result = JOBS[job](n_jobs=2)
    np.testing.assert_allclose(result, JOBS[job](), rtol=1e-12)


def test_the_warnings_of_workers_reach_the_caller():
    options = {"n_jobs": 2, "progress": False, "total": 2, "unit": "barycenter"}
    unfinished = functools.partial(ag.barycenter, max_iter=1)
    with (
        pytest.warns(ag.ConvergenceWarning, match="not certified") as caught,
        run_tasks(unfinished, [XS[:8], XS[8:16]], **options) as results,
    ):
        assert not any(result.certified for result in results)
    assert len(caught) == 2


QUIET = {"progress": False, "total": 1, "unit": "", "prefer": "threads"}


def test_a_single_task_starts_no_pool():
    with run_tasks(_place_of_work, [0], n_jobs=2, **QUIET) as places:
        assert list(places) == [_place_of_work(0)]


def test_one_core_does_not_import_joblib(monkeypatch):
    monkeypatch.delitem(sys.modules, "joblib")
    with run_tasks(abs, [-1, -2], n_jobs=None, **QUIET) as results:
        assert list(results) == [1, 2]
    assert "joblib" not in sys.modules


def test_an_error_in_the_caller_cancels_the_remaining_tasks():
    with pytest.raises(KeyError), run_tasks(abs, range(100), n_jobs=2, **QUIET) as results:
        raise KeyError(next(results))
    assert list(results) == []


def test_only_the_main_thread_of_another_process_holds_its_warnings_back():
    def run(callers_process):
        return _call((warnings.warn, "careful", Choice.NUMPY, callers_process))

    assert run(os.getpid() + 1) == (None, [("careful", UserWarning)])
    with pytest.warns(UserWarning, match="careful"):
        assert run(os.getpid()) == (None, [])
    with pytest.warns(UserWarning, match="careful"), ThreadPoolExecutor(1) as pool:
        assert pool.submit(run, os.getpid() + 1).result() == (None, [])


def test_the_first_call_limits_blas_and_the_last_restores_it():
    guard = _OneBlasThread()
    with mock.patch("threadpoolctl.threadpool_limits") as limits:
        restore = limits.return_value.restore_original_limits
        with guard:
            with guard:
                limits.assert_called_once()
            restore.assert_not_called()
        restore.assert_called_once()
