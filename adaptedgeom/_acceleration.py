"""When to use the compiled kernels, which take time to load and, once, to compile.

The choice rests on estimates of work and never on a clock, so a script gives the same output each
time. It holds for a whole call, workers included, so that results do not depend on ``n_jobs``.

The two paths differ by rounding. A certified result does not mind, but a local search may end
somewhere else, so it runs :func:`regardless_of_history`.
"""

import contextlib
import contextvars
import enum
import os
from collections.abc import Iterator

VARIABLE = "ADAPTEDGEOM_KERNELS"
#: The kernels are worth loading for a job that would take NumPy this many seconds.
_WORTHWHILE = 0.1
#: They also are once this many calls have added up to that, which suggests a loop.
_FEWEST_CALLS = 4


class Choice(enum.Enum):
    """Which kernels a job uses, and why."""

    NUMPY = enum.auto()
    #: Compiled, because the job is large or the environment says so.
    COMPILED = enum.auto()
    #: Compiled, only because of the calls before this one.
    WARM = enum.auto()


_choice: contextvars.ContextVar[Choice | None] = contextvars.ContextVar("kernels", default=None)
#: The number of jobs so far.
_calls = 0
#: The sum of their estimated times.
_seconds = 0.0


def current_choice() -> Choice:
    """Return the choice of the job that is running."""
    return _choice.get() or Choice.NUMPY


def is_on() -> bool:
    """Whether the job that is running has chosen the compiled kernels."""
    return current_choice() is not Choice.NUMPY


def is_warm() -> bool:
    """Whether a small job would use the compiled kernels only because of the calls before it."""
    if (outer := _choice.get()) is not None:
        return outer is Choice.WARM
    return _mode() == "auto" and _calls >= _FEWEST_CALLS and _seconds >= _WORTHWHILE


@contextlib.contextmanager
def job(seconds: float) -> Iterator[None]:
    """Choose the kernels for a job that NumPy would take about this long for.

    A job within another keeps that one's choice, unless it is worth compiling by itself.
    """
    global _calls, _seconds
    mode, outer = _mode(), _choice.get()
    if mode != "auto":
        choice = Choice.COMPILED if mode == "compiled" else Choice.NUMPY
    elif seconds >= _WORTHWHILE:
        choice = Choice.COMPILED
    else:
        choice = Choice.WARM if is_warm() else current_choice()
    _calls, _seconds = _calls + (outer is None), _seconds + seconds
    with following(choice):
        yield


def regardless_of_history() -> contextlib.AbstractContextManager[None]:
    """Within this block, jobs choose by their own size alone."""
    return following(Choice.COMPILED if _choice.get() is Choice.COMPILED else Choice.NUMPY)


@contextlib.contextmanager
def following(choice: Choice) -> Iterator[None]:
    """Apply a choice that has been made, as a worker does."""
    token = _choice.set(choice)
    try:
        yield
    finally:
        _choice.reset(token)


def _mode() -> str:
    mode = os.environ.get(VARIABLE) or "auto"
    if mode not in ("auto", "numpy", "compiled"):
        raise ValueError(f"{VARIABLE} is {mode!r}; set it to auto, numpy or compiled.")
    return mode
