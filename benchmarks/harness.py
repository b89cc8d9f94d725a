"""Timing, and checks of agreement."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import adaptedgeom as ag

_TURNS = 5


class Timed(NamedTuple):
    seconds: float
    result: Any


def race(*functions: Callable[[], Any], budget: float = 1.5) -> list[Timed]:
    """Each function's fastest call within the budget, which is one call if it is slow.

    The functions take turns, so that a busy spell of the machine affects them alike.
    """
    best, spent = [Timed(math.inf, None)] * len(functions), [0.0] * len(functions)
    for turn in range(1, _TURNS + 1):
        for i, function in enumerate(functions):
            while spent[i] <= budget * turn / _TURNS:
                start = time.perf_counter()
                result = function()
                seconds = time.perf_counter() - start
                best[i], spent[i] = Timed(min(seconds, best[i].seconds), result), spent[i] + seconds
    return best


def processes(factors: np.ndarray, state_dim: int) -> list[ag.FilteredGaussian]:
    """Validated processes. Our times include this call."""
    return [ag.FilteredGaussian(factor, state_dim=state_dim) for factor in factors]


def require(condition: Any, message: str) -> None:
    """Stop the run: a time means nothing beside a wrong answer."""
    if not condition:
        raise SystemExit(f"wrong answer: {message}")


def require_close(value: Any, reference: Any, rtol: float, who: str) -> None:
    error = np.max(np.abs(value - reference)) / np.max(np.abs(reference))
    require(error <= rtol, f"{who} differs by {error:.1e}")


def geometric_mean(ratios: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(ratios)))))
