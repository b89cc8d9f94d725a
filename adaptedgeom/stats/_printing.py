"""How the results of ``stats`` print."""

import dataclasses
import enum
from typing import Any

import numpy as np

#: Sampling error leaves a statistic no more significant digits than this.
_DIGITS = 3
#: An array shows this many entries, so that a result fits on a line.
_MOST_ENTRIES = 6


class Printed:
    """A dataclass that prints its fields, except those with ``repr=False``, with few digits."""

    def __repr__(self: Any) -> str:
        shown = [field.name for field in dataclasses.fields(self) if field.repr]
        return printed(self, **{name: getattr(self, name) for name in shown})


def printed(result: object, /, *phrases: str, **figures: Any) -> str:
    """Return the name of the result's class, followed by some phrases and named figures."""
    parts = [*phrases, *(f"{name}={rounded(value)}" for name, value in figures.items())]
    return f"{type(result).__name__}({', '.join(parts)})"


def rounded(value: Any) -> str:
    """Return a number or an array with few digits, a status by its name, and the rest as it is."""
    if isinstance(value, np.ndarray):
        entries = [rounded(entry) for entry in value[:_MOST_ENTRIES].tolist()]
        return f"[{', '.join(entries + ['...'] * (len(value) > _MOST_ENTRIES))}]"
    if isinstance(value, float):
        return repr(float(f"{value:.{_DIGITS}g}"))
    return value.name if isinstance(value, enum.Enum) else repr(value)
