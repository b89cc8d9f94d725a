"""Independent tasks run in order, on one core or through joblib."""

import contextlib
import itertools
import numbers
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from adaptedgeom import _acceleration
from adaptedgeom._exceptions import warn

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_Warnings = list[tuple[str, type[Warning]]]


@contextlib.contextmanager
def run_tasks(
    function: Callable[[_Task], _Result],
    tasks: Iterable[_Task],
    *,
    n_jobs: int | None,
    progress: bool,
    total: int,
    unit: str,
    size: Callable[[_Result], int] = lambda result: 1,
    prefer: str = "processes",
    seconds: float = 0.0,
) -> Iterator[Iterator[_Result]]:
    """Give an iterator over ``function(task)``; leaving the block stops all pending work.

    Callers cut their work into tasks without looking at ``n_jobs``, so results do not depend
    on it. The progress bar counts ``size(result)`` units for each result, out of ``total``.
    Tasks that spend their time in long array operations do better with ``prefer="threads"``,
    which gives way to whatever ``joblib.parallel_config`` says.
    ``seconds`` is a rough estimate of the whole job, by which it chooses its kernels.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(_acceleration.job(seconds))
        results: Iterator[_Result]
        workers, tasks = _worker_count(n_jobs), iter(tasks)
        if workers > 1:  # a single task is not worth starting a pool for
            first = list(itertools.islice(tasks, 2))
            workers, tasks = workers if len(first) > 1 else 1, itertools.chain(first, tasks)
        if workers == 1:
            results = map(function, tasks)
        else:
            import joblib

            stack.enter_context(_ONE_BLAS_THREAD)
            hint = _backend_hint(prefer)
            backend = joblib.parallel.get_active_backend(**hint)[0]
            form = "generator" if backend.supports_return_generator else "list"
            # Left to itself, joblib forgets the configured n_jobs when it follows a hint.
            pool = joblib.Parallel(workers, return_as=form, batch_size=1, **hint)
            # The Dask backend scatters large arguments, and scattered data dies with its worker.
            # It leaves a plain tuple in the task, which the scheduler can send out again.
            caller = _acceleration.current_choice(), os.getpid()
            running = pool(joblib.delayed(_call)((function, task, *caller)) for task in tasks)
            if form == "generator":
                stack.push(lambda kind, error, traceback: _abort(running, error))
            results = map(_with_its_warnings, running)
        if progress:
            from tqdm.auto import tqdm

            results = _counted(results, stack.enter_context(tqdm(total=total, unit=unit)), size)
        yield results


class _OneBlasThread:
    """BLAS has one setting for the whole process, so the last of overlapping calls restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._users:
                self._limits = threadpool_limits(1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def _worker_count(n_jobs: int | None) -> int:
    if n_jobs is None and "joblib" not in sys.modules:
        return 1  # nobody can have configured a backend
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a positive integer or -1 for all cores, got {n_jobs!r}."
        )
    import joblib

    return int(joblib.effective_n_jobs(n_jobs))


def _backend_hint(prefer: str) -> dict[str, str]:
    """Our preference as a keyword for joblib, unless the caller has configured one."""
    import joblib

    with joblib.parallel_config() as config:
        configured = (
            config["prefer"] in ("threads", "processes") or config["require"] == "sharedmem"
        )
    return {} if configured else {"prefer": prefer}


def _call(
    packed: tuple[Callable[[_Task], _Result], _Task, _acceleration.Choice, int],
) -> tuple[_Result, _Warnings]:
    """Run one task in a worker, and keep the warnings that its caller would not see."""
    function, task, choice, callers_process = packed
    # Threads share their process's warning filters, so only a main thread may change them.
    is_main_thread = threading.current_thread() is threading.main_thread()
    with _acceleration.following(choice):
        if os.getpid() == callers_process or not is_main_thread:
            return function(task), []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            return function(task), [(str(each.message), each.category) for each in caught]


def _with_its_warnings(outcome: tuple[_Result, _Warnings]) -> _Result:
    result, caught = outcome
    for message, category in caught:
        warn(message, category)
    return result


def _abort(running: Any, error: BaseException | None) -> None:
    """Hand an error to joblib's generator, which then cancels what it has not started."""
    if error is not None:
        with contextlib.suppress(type(error)):
            running.throw(error)


def _counted(
    results: Iterator[_Result], bar: Any, size: Callable[[_Result], int]
) -> Iterator[_Result]:
    for result in results:
        bar.update(size(result))
        yield result
