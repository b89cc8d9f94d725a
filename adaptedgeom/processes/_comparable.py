"""Checks that processes can be compared with each other."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from adaptedgeom.inputs._matching import keys_and_values
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._filtered import FilteredGaussian

Several: TypeAlias = Iterable[P] | Mapping[Any, P]


def check_processes(**processes: Any) -> None:
    """Check single processes, given by the names of their arguments."""
    _check_comparable(list(processes.values()), list(processes).__getitem__)


def check_against(xs: Sequence[Process], **process: Any) -> None:
    """Check a single process, given by the name of its argument, against a checked list."""
    check_processes(xs=next((x for x in xs if x.names), xs[0]), **process)


def check_lists(**lists: "Several[P]") -> list[list[P]]:
    """Check non-empty lists, dicts or series of processes, within each and across them."""
    results: list[list[P]] = []
    places: list[Sequence[Any]] = []
    for name, items in lists.items():
        if not isinstance(items, Iterable):
            raise TypeError(
                f"{name} must be a list of FilteredGaussian, got {type(items).__name__}; put a "
                "single process in a list."
            )
        keys, values = keys_and_values(items)
        results.append(list(values))
        places.append(keys or range(len(results[-1])))
        if not results[-1]:
            raise ValueError(f"{name} is empty; give at least one process.")

    def describe(index: int) -> str:
        return [f"{name}[{key!r}]" for name, keys in zip(lists, places) for key in keys][index]

    _check_comparable([x for xs in results for x in xs], describe)
    return results


def _check_comparable(processes: Sequence[Any], describe: Callable[[int], str]) -> None:
    named = None
    for index, x in enumerate(processes):
        if not isinstance(x, FilteredGaussian):
            raise TypeError(
                f"{describe(index)} must be a FilteredGaussian, got {type(x).__name__}. Wrap a "
                "factor in FilteredGaussian(...), or use FilteredGaussian.from_covariance or "
                "models.from_statsmodels."
            )
        first = processes[0]
        if x._mean.shape != first._mean.shape:
            if x.n_times != first.n_times:
                raise ValueError(
                    f"{describe(index)} has horizon n_times={x.n_times}, but {describe(0)} has "
                    f"{first.n_times}; build all processes on one horizon."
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
                    f"{processes[named].names}. Fit both to the same columns in the same order; "
                    "if only the names differ, rename with x.with_labels(names=...)."
                )
