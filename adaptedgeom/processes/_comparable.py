"""Checks that processes can be compared with each other.

``kind`` is the class that a caller accepts: by default only processes on a horizon, and with
``Process`` stationary ones too.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._keys import KeyedList, item_names, read_collection
from adaptedgeom.inputs.times._overlap import find_shift
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.processes._stationary import StationaryGaussian

Several: TypeAlias = Iterable[P] | Mapping[Any, P]


def check_processes(kind: type[Process] = FilteredGaussian, /, **processes: Any) -> None:
    """Check single processes, given by the names of their arguments."""
    _check_comparable(kind, list(processes.values()), list(processes).__getitem__)


def check_discrete(s: Any, user: str) -> None:
    """Check that the argument ``s`` is a stationary process in discrete time."""
    check_processes(StationaryGaussian, s=s)
    if s.continuous:
        raise ValueError(
            f"s is in continuous time, but {user} needs discrete steps. Use s.at(times) to work "
            "with it at given times, or fit a discrete model to its samples."
        )


def check_against(kind: type[Process], name: str, xs: KeyedList[Any], /, **process: Any) -> None:
    """Check a single process, given by the name of its argument, against the list ``name``."""
    named = next((k for k, x in enumerate(xs) if x.names), 0)
    check_processes(kind, **{item_names(name, xs.labels, len(xs))[named]: xs[named]}, **process)


def read_processes(xs: Several[P], name: str) -> KeyedList[P]:
    """Read at least one process of any kind, with the keys. They need not be comparable."""
    processes = _non_empty(xs, name)
    for item, x in zip(item_names(name, processes.labels, len(processes)), processes):
        check_processes(Process, **{item: x})
    return processes


def check_lists(
    kind: type[Process] = FilteredGaussian, /, **lists: Several[P]
) -> list[KeyedList[P]]:
    """Read collections of processes, which must be comparable within each and across them."""
    results = {name: _non_empty(items, name) for name, items in lists.items()}

    def describe(index: int) -> str:
        names = (item_names(name, xs.labels, len(xs)) for name, xs in results.items())
        return [item for items in names for item in items][index]

    _check_comparable(kind, [x for xs in results.values() for x in xs], describe)
    return list(results.values())


def _non_empty(xs: Several[P], name: str) -> KeyedList[P]:
    processes = read_collection(xs, name)
    if not processes:
        raise ValueError(f"{name} is empty; give at least one process.")
    return processes


def _check_comparable(
    kind: type[Process], processes: Sequence[Any], describe: Callable[[int], str]
) -> None:
    """Check that all have one kind of time, one horizon and the same variables.

    ``describe`` gives the name of the argument at an index, for messages.
    """
    first = processes[0]
    named = None  # The index of the first process that has names.
    for index, x in enumerate(processes):
        if not issubclass(type(x), kind):
            raise _wrong_kind(type(first) if index else kind, x, describe(index))
        if _time_of(x) != _time_of(first):
            raise ValueError(
                f"{describe(index)} is {_time_of(x)}, but {describe(0)} is {_time_of(first)}. Use "
                "one kind, or put the stationary ones on one horizon with on_horizon(n_times, dt)."
            )
        if x._mean.shape != first._mean.shape:
            if len(x._mean) != len(first._mean):
                raise ValueError(
                    f"{describe(index)} has horizon n_times={x.n_times}, but {describe(0)} has "
                    f"{first.n_times}; build all processes on one horizon, or cut them with window."
                )
            raise ValueError(
                f"{describe(index)} has state_dim={x.state_dim}, but {describe(0)} has "
                f"{first.state_dim}; all processes must describe the same variables."
            )
        if x._labels.names is not None and x.state_dim > 1:
            named = index if named is None else named
            if x.names != processes[named].names:
                raise ValueError(
                    f"{describe(index)} has the variables {x.names}, but {describe(named)} has "
                    f"{processes[named].names}. Put them in the same order with x.select(names); "
                    "if only the names differ, rename with x.with_labels(names=...)."
                )
    _warn_if_shifted(processes, describe)


def _warn_if_shifted(processes: Sequence[Any], describe: Callable[[int], str]) -> None:
    """Warn if two processes' time labels overlap but start at different times."""
    if found := find_shift([x._labels.times for x in processes]):
        early, late, shift = found
        first, second = processes[early], processes[late]
        warn(
            f"{describe(early)} starts at {first.times[0]} and {describe(late)} at "
            f"{second.times[0]}, so their times overlap but are shifted, and processes are "
            f"compared by position. Cut them to their common times with window({shift}, None) on "
            f"the first and window(0, {first.n_times - shift}) on the second; or, to compare them "
            "by the number of steps ahead, drop the labels with with_labels(times=None).",
            UserWarning,
        )


def _time_of(x: Any) -> str:
    """Describe the process's kind of time, for messages and for comparison."""
    if not isinstance(x, StationaryGaussian):
        return "on a finite horizon"
    return "stationary in continuous time" if x.continuous else "stationary in discrete time"


def _noun(kind: type[Process]) -> str:
    return "FilteredGaussian or a StationaryGaussian" if kind is Process else kind.__name__


def _wrong_kind(kind: type[Process], x: Any, name: str) -> TypeError:
    """Return the error for an argument of the wrong class, with the remedy that fits it."""
    if isinstance(x, StationaryGaussian):
        return TypeError(
            f"{name} is a StationaryGaussian, but this needs a finite horizon; choose one with "
            "on_horizon(n_times)."
        )
    if isinstance(getattr(x, "process", None), Process):
        remedy = "Pass its .process."
    elif kind is StationaryGaussian:
        remedy = "Build one with adaptedgeom.stationary."
    else:
        remedy = (
            "Wrap a factor in FilteredGaussian(...), or use FilteredGaussian.from_covariance or "
            "models.from_statsmodels."
        )
        remedy += " For recordings, use stationary.fit_var or learning.VARModels."
    return TypeError(f"{name} must be a {_noun(kind)}, got {type(x).__name__}. {remedy}")
