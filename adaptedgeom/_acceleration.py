"""When to use the compiled kernels, which take time to load and, once, to compile.

The choice rests on estimates of work and never on a clock, so a script gives the same output each
time. It holds for a whole call, workers included, so that results do not depend on ``n_jobs``.
"""

import contextlib
import contextvars
import os
from collections.abc import Iterator

VARIABLE = "ADAPTEDGEOM_KERNELS"
#: In seconds of NumPy's time: one job of this size, or a few that add up to it, are worth it.
_WORTHWHILE = 0.1
_FEWEST_CALLS = 4

_choice: contextvars.ContextVar[bool | None] = contextvars.ContextVar("compiled", default=None)
_calls, _seconds = 0, 0.0


def is_on() -> bool:
    """Whether the job that is running has chosen the compiled kernels."""
    return bool(_choice.get())


@contextlib.contextmanager
def job(seconds: float) -> Iterator[None]:
    """Choose for a job that NumPy would take about this long for.

    A job within another keeps that one's choice, unless it is worth compiling by itself.
    """
    global _calls, _seconds
    mode, outer = os.environ.get(VARIABLE) or "auto", _choice.get()
    if mode not in ("auto", "numpy", "compiled"):
        raise ValueError(f"{VARIABLE} is {mode!r}; set it to auto, numpy or compiled.")
    warm = _calls >= _FEWEST_CALLS and _seconds >= _WORTHWHILE if outer is None else outer
    _calls, _seconds = _calls + (outer is None), _seconds + seconds
    with following(mode == "compiled" or (mode == "auto" and (warm or seconds >= _WORTHWHILE))):
        yield


@contextlib.contextmanager
def following(choice: bool) -> Iterator[None]:
    """Apply a choice that has been made, as a worker does."""
    token = _choice.set(choice)
    try:
        yield
    finally:
        _choice.reset(token)
