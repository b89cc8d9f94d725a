"""Arguments that describe one process, read so that their labels agree."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import (
    RowNumbers,
    is_ambiguous,
    is_default,
    is_table,
    locate_times,
    match,
    match_names,
    mismatch,
)
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._roles import holds_times, variable_then_time
from adaptedgeom.inputs.times._default_index import as_table, is_default_index
from adaptedgeom.inputs.times._order import as_times, is_dated, row_order, without_categories


class Axes:
    """The labels of the variables and the times. The first argument that has some sets them."""

    def __init__(self, labels: Labels | None = None) -> None:
        self.names, self.times = labels or Labels()
        #: These label the values of a stacked path, where labels tell neither time nor variable.
        self._entries: Any = None
        #: Whether an earlier argument had the default labels 0, 1, 2, ... for its variables.
        self._has_seen_numbers = False

    @property
    def labels(self) -> Labels:
        return Labels(self.names, self.times)

    def variables(self, index: Any, name: str) -> Array:
        """The position in ``index`` of each variable."""
        if self.names is None and is_default(index):
            self._has_seen_numbers = True
        elif self.names is None and not index.has_duplicates:
            numbers = RowNumbers(range(len(index)))
            if self._has_seen_numbers and is_ambiguous(index, numbers):
                return match(index, numbers, name, "variables")
            self.names = tuple(map(str, index))
        return match_names(index, self.names, name)

    def steps(self, index: Any, name: str, *, ordered: bool = False) -> Array:
        """The position in ``index`` of each time. If it sets them, it is put in order first.

        Numbers out of order may be those of shuffled rows. They are refused if ``ordered`` says
        that they must be times, and otherwise count as no labels.
        """
        if self.times is not None:
            return _match_times(index, self.times, name)
        order = np.arange(len(index))
        shuffled = index.dtype.kind in "fiu" and not (ordered or index.is_monotonic_increasing)
        if not (is_default_index(index) or index.has_duplicates or shuffled):
            order = row_order(index, name)
            self.times = without_categories(index)[order]
        return order

    def stacked(self, index: Any, name: str, width: int, *, ordered: bool = False) -> Array:
        """The position in ``index`` of each value of a path that is stacked time by time."""
        n_times = len(index) // width
        if index.nlevels == 2 and (width > 1 or not all(map(_may_be_times, index.levels))):
            variable, time = variable_then_time(index, name, self.names)
            (rows, times), (columns, names) = time.factorize(), variable.factorize()
            if index.has_duplicates or (len(times), len(names)) != (n_times, width):
                raise ValueError(
                    f"{name} is labelled with {len(names)} variables and {len(times)} times; give "
                    f"each pair once, and pass state_dim={len(names)} where that is an argument."
                )
            grid = np.empty((n_times, width), dtype=int)
            grid[rows, columns] = np.arange(len(index))
            steps = self.steps(times.rename(time.name), name, ordered=ordered)
            return grid[steps][:, self.variables(names, name)].ravel()
        if index.nlevels == 1 and len(index) > 1:
            if width == 1:
                return self.steps(index, name, ordered=ordered)
            codes, names = index.factorize()
            if codes.min() == 0 and np.array_equal(np.bincount(codes), [n_times] * width):
                grid = np.argsort(codes, kind="stable").reshape(width, n_times).T
                return grid[:, self.variables(names, name)].ravel()
        self._entries = index if self._entries is None else self._entries
        return match(index, self._entries, name, "entries") if len(index) > 1 else np.zeros(1, int)

    def path(self, value: Any, name: str, n_times: int, width: int) -> Array:
        """A path ``(T, width)`` from that shape, its flat form, one row or a scalar."""
        if type(value) is float and math.isfinite(value):
            return np.full((n_times, width), value)
        if isinstance(value, Mapping):
            value = as_table(value)
        if is_table(value):
            value = without_blanks(value, keep_rows=len(value) in (n_times, width, n_times * width))
        array = real_array(value, name)
        if array.shape == (n_times, width):
            if is_table(value):
                array = array[self.steps(value.index, name)]
                if width > 1:
                    array = array[:, self.variables(value.columns, name)]
            return array
        if array.shape == (n_times * width,):
            if is_table(value):
                array = array[self.stacked(value.index, name, width)]
            return array.reshape(n_times, width)
        if array.shape in ((), (width,)):
            if is_table(value) and width > 1:
                array = array[self.variables(value.index, name)]
            return np.full((n_times, width), array)
        raise ValueError(
            f"{name} has shape {array.shape}; give shape ({n_times}, {width}) for {n_times} times, "
            f"or ({width},) or a scalar for a constant."
        )

    def square(self, value: Any, name: str, width: int | None = None) -> Any:
        """Reorder square frames by variable or, given ``width`` variables, as a stacked path.

        Anything else comes back as it is, for the caller to check.
        """
        if type(value) is np.ndarray:
            return value
        if isinstance(value, list | tuple) and any(map(is_table, value)):
            return [self.square(each, name, width) for each in value]
        value = without_blanks(value)
        if not is_table(value) or value.ndim != 2 or value.shape[0] != value.shape[1]:
            return value
        if len(value) % (width or 1) or (
            self.names and not width and len(value) != len(self.names)
        ):
            return value
        rows, columns = ([str(label) for label in axis] for axis in value.axes)
        if set(rows) & set(columns):
            index, across = value.index, match(columns, rows, f"the columns of {name}", "rows")
        else:  # Labels such as "x" and "L1.x" cannot be matched, so both axes are in one order.
            index = value.columns if is_default(value.index) else value.index
            across = np.arange(len(rows))
        order = (
            self.stacked(index, name, width, ordered=True) if width else self.variables(index, name)
        )
        return value.iloc[order, across[order]]


def matrix(value: Any, name: str, rows: Axes | None, columns: Axes | None) -> Any:
    """Reorder the rows and the columns of frames, each by its own set of variables."""
    if isinstance(value, list | tuple) and any(map(is_table, value)):
        return [matrix(each, name, rows, columns) for each in value]
    if not is_table(value) or value.ndim != 2:
        return value
    value = without_blanks(value)
    down, across = (
        slice(None) if axes is None else axes.variables(index, name)
        for axes, index in ((rows, value.index), (columns, value.columns))
    )
    return value.iloc[down, across]


def by_label(paths: Any, array: Array, labels: Labels, shape: tuple[int, ...]) -> Array:
    """Reorder ``array``, which holds the values of ``paths``, to match a process's labels."""
    if isinstance(paths, list | tuple) and any(map(is_table, paths)):
        return np.array([by_label(*pair, labels, shape) for pair in zip(paths, array)])
    if not is_table(paths):
        return array
    if array.shape in (shape, shape[:1]):
        return Axes(labels).path(paths, "paths", *shape).reshape(array.shape)
    return array[:, Axes(labels).steps(paths.columns, "paths", ordered=True)]


def _match_times(index: Any, times: Any, name: str) -> Array:
    """The position in the index of each time.

    A default index goes by position, and so do labels of another kind, such as dates for numbers.
    """
    import pandas

    # Only a pandas index can be a default one. A list or an array of times was chosen.
    has_no_times = isinstance(times, pandas.Index) and is_default_index(times)
    positions, times = locate_times(index, times), pandas.Index(times)
    if np.array_equal(np.sort(positions), np.arange(len(times))):
        return np.argsort(positions)
    if is_default_index(index) or has_no_times or _kind(index) != _kind(times):
        return np.arange(len(index))
    raise mismatch(index, times, name, "times")


def _kind(index: Any) -> str:
    """Say whether the labels are numbers, dates or something else."""
    if without_categories(index).dtype.kind in "fiu":
        return "number"
    return "date" if is_dated(as_times(index)) else str(without_categories(index).inferred_type)


def _may_be_times(level: Any) -> bool:
    return without_categories(level).inferred_type != "string" or holds_times(level)
