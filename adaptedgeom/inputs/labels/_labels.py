"""Names of variables and labels of times."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import frozen


class Quarterly(str):
    """The name of a variable of a monthly process that is observed in each quarter's last month."""

    __slots__ = ()

    def __str__(self) -> str:  # The type must survive wherever names are made text.
        return self


class Labels(NamedTuple):
    """The names of a process's variables and the labels of its times. Either may be ``None``."""

    names: tuple[str, ...] | None = None
    #: This is a pandas index or a read-only array.
    times: Any = None

    @classmethod
    def checked(cls, names: Any, times: Any, n_times: int, state_dim: int) -> "Labels":
        """Check a user's ``names`` and ``times``, and return them as labels."""
        if isinstance(names, Mapping | set) and len(names) > 1:
            raise TypeError(
                f"names is a {type(names).__name__}; give a list, in the order of the variables."
            )
        if names is not None:
            names = (names,) if isinstance(names, str) else tuple(map(str, names))
            if len(names) != state_dim or len(set(names)) != state_dim:
                raise ValueError(
                    f"names is {list(names)}; give {state_dim} distinct names, one for each "
                    "variable."
                )
        if times is not None:
            if not hasattr(times, "is_monotonic_increasing") or hasattr(times, "iloc"):
                times = frozen(np.array(times))  # Anything but a pandas index may change.
            if times.shape != (n_times,):
                raise ValueError(
                    f"times has shape {times.shape}; give {n_times} labels, one for each time."
                )
        return cls(names, times)

    @classmethod
    def shared(cls, labels: Sequence["Labels"]) -> "Labels":
        """Return the names and the times on which all labelled processes agree."""
        named = {each.names for each in labels} - {None}
        names = named.pop() if len(named) == 1 else None
        times = [each.times for each in labels if each.times is not None]
        same = times and all(t is times[0] or np.array_equal(t, times[0]) for t in times)
        return cls(names, times[0] if same else None)

    def time_index(self, n_times: int) -> Any:
        """A pandas index for tables."""
        import pandas

        index = pandas.RangeIndex(n_times) if self.times is None else pandas.Index(self.times)
        return index if index.name else index.rename("time")

    def variable_names(self, state_dim: int) -> tuple[str, ...]:
        """The names, or stand-ins for tables and plots."""
        return self.names or (
            ("x",) if state_dim == 1 else tuple(f"x{i}" for i in range(state_dim))
        )

    def position(self, state_dim: int, variable: Any) -> int:
        """The position of a variable that is given by its position or its name."""
        names = self.variable_names(state_dim)
        if isinstance(variable, str):
            if variable in names:
                return names.index(variable)
        elif (
            isinstance(variable, int | np.integer)
            and not isinstance(variable, bool)
            and -state_dim <= variable < state_dim
        ):
            return int(variable) % state_dim
        raise ValueError(
            f"unknown variable {variable!r}; give a position below {state_dim} or one of {names}."
        )

    def describe(self, state_dim: int, t: int, i: int) -> str:
        """Name variable ``i`` at time ``t``, for a message."""
        time = t if self.times is None else self.times[t]
        return f"{self.variable_names(state_dim)[i]!r} at time {time}"
