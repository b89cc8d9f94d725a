"""Checks that processes can be compared with each other.

``kind`` is the class that a caller accepts: by default only processes on a horizon, and with
``Process`` stationary ones too.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._matching import keys_and_values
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


def check_against(
    xs: Sequence[Process], kind: type[Process] = FilteredGaussian, /, **process: Any
) -> None:
    """Check a single process, given by the name of its argument, against a checked list."""
    check_processes(kind, xs=next((x for x in xs if x.names), xs[0]), **process)


def check_lists(kind: type[Process] = FilteredGaussian, /, **lists: Several[P]) -> list[list[P]]:
    """Check non-empty lists, dicts or series of processes, within each and across them."""
    results: list[list[P]] = []
    places: list[Sequence[Any]] = []
    for name, items in lists.items():
        if not isinstance(items, Iterable):
            raise TypeError(
                f"{name} must be a list or a dict of processes, got {type(items).__name__}; put a "
                "single process in a list."
            )
        keys, values = keys_and_values(items)
        results.append(list(values))
        places.append(keys or range(len(results[-1])))
        if not results[-1]:
            raise ValueError(f"{name} is empty; give at least one process.")

    def describe(index: int) -> str:
        return [f"{name}[{key!r}]" for name, keys in zip(lists, places) for key in keys][index]

    _check_comparable(kind, [x for xs in results for x in xs], describe)
    return results


def _check_comparable(
    kind: type[Process], processes: Sequence[Any], describe: Callable[[int], str]
) -> None:
    named, first = None, processes[0]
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
    if not isinstance(x, StationaryGaussian):
        return "on a finite horizon"
    return "stationary in continuous time" if x.continuous else "stationary in discrete time"


def _noun(kind: type[Process]) -> str:
    return "FilteredGaussian or a StationaryGaussian" if kind is Process else kind.__name__


def _wrong_kind(kind: type[Process], x: Any, name: str) -> TypeError:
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
