"""Which levels and columns of a table hold the paths, the times and the variables."""

import itertools
import re
from typing import Any

import numpy as np

from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.times._order import is_dated, without_categories
from adaptedgeom.inputs.times._spacing import OFF_GRID
from adaptedgeom.inputs.times._text import readings

#: A column or a level with one of these words in its name likely holds times.
_TIME_WORDS = frozenset(
    [
        "t",
        "time",
        "timestamp",
        "timestep",
        "timepoint",
        "datetime",
        "date",
        "ds",
        "period",
        "step",
        "horizon",
        "ahead",
        "lead",
        "h",
        "lag",
        "year",
        "yr",
        "quarter",
        "q",
        "month",
        "week",
        "weekday",
        "day",
        "hour",
        "hr",
        "minute",
        "min",
        "second",
        "sec",
        "ms",
        "slot",
        "interval",
        "age",
        "wave",
        "visit",
        "tenor",
        "maturity",
    ]
)
#: These words likely name what tells paths apart.
_PATH_WORDS = frozenset(
    [
        "id",
        "path",
        "run",
        "trial",
        "subject",
        "patient",
        "participant",
        "person",
        "individual",
        "unit",
        "entity",
        "series",
        "instance",
        "case",
        "sim",
        "simulation",
        "scenario",
        "draw",
        "rep",
        "replicate",
        "replication",
        "repetition",
        "member",
        "site",
        "station",
        "sensor",
        "store",
        "customer",
        "user",
        "firm",
        "company",
        "country",
        "region",
        "state",
        "city",
        "ticker",
        "unnamed",
    ]
)
_REMEDY = "name the two with path= and time="
#: Only this many columns are tried in pairs, which bounds the time spent on a wide frame.
_MOST_CANDIDATES = 12
#: In fewer rows than this, the pairs of two columns may well be distinct by chance.
_LEAST_LONG_ROWS = 6


def names_a_time(name: Any) -> bool:
    """Whether a level or a column with this name is likely to hold times."""
    words = _words(name)
    return bool(words & _TIME_WORDS) and not words & (_PATH_WORDS - {"id", "sim", "simulation"})


def names_a_path(name: Any) -> bool:
    """Whether a level or a column with this name is likely to tell paths apart."""
    return bool(_words(name) & _PATH_WORDS) and not _words(name) & _TIME_WORDS


def holds_times(index: Any) -> bool:
    """Whether the labels or their name say that they are times. Bare numbers say nothing."""
    index = without_categories(index)
    if names_a_time(index.name) or is_dated(index):
        return True
    if index.inferred_type != "string":
        return index.inferred_type in ("timedelta64", "timedelta", "time")
    found = readings(list(index.dropna().unique()))
    return any(each.stem is None or names_a_time(each.stem) for each in found)


def path_then_time(index: Any, name: str = "paths") -> tuple[int, int]:
    """The levels of a long frame's index that hold the path and the time."""
    first, second = (without_categories(index.get_level_values(level)) for level in (0, 1))
    if names_a_path(first.name):
        return 0, 1
    if names_a_path(second.name):
        return 1, 0
    if not holds_times(first) or names_a_time(second.name) or is_dated(second):
        return 0, 1
    if second.inferred_type == "string":
        return (0, 1) if holds_times(second) else (1, 0)
    if holds_times(second):
        return 0, 1
    if _words(first.name) & {"t", "time", "step", "timestep"}:
        return 1, 0
    cause = (
        f"the first level of the index of {name} looks like times, and it is unclear what the "
        f"second, {second.name!r}, holds"
    )
    if second.name is not None:
        raise ValueError(f"{cause}; {_REMEDY}.")
    warn(f"{cause}. It is read as (path, time); to say otherwise, {_REMEDY}.", UserWarning)
    return 0, 1


def by_path(frame: Any) -> dict[Any, Any]:
    """Split a long table into one table for each path, indexed by time alone."""
    level = path_then_time(frame.index)[0]
    return {key: part.droplevel(level) for key, part in frame.groupby(level=level, sort=False)}


def variable_then_time(index: Any, name: str, names: Any = None) -> tuple[Any, Any]:
    """Return the variables and the times of an index of pairs, as ``pivot`` makes them."""
    levels = [without_categories(index.get_level_values(level)) for level in (0, 1)]
    # Each clue is true of a level of times. The first that holds for just one level decides.
    for clue in (
        lambda level: set(map(str, level)) != set(names or ()),
        lambda level: level.name == "time",
        lambda level: level.inferred_type != "string" and not level.hasnans,
        holds_times,
    ):
        first, second = map(clue, levels)
        if first != second:
            return (levels[1], levels[0]) if first else (levels[0], levels[1])
    raise ValueError(
        f"{name} has two levels of labels, and it is unclear which holds the times; name that "
        "level 'time'."
    )


def key_columns(frame: Any, name: str = "paths") -> tuple[Any, Any]:
    """The columns or the index that plainly hold the path and the time, or ``None`` for each."""
    if frame.columns.nlevels > 1 or frame.columns.has_duplicates:
        return None, None
    # A measurement has no repeated labels, and t1, t2, ... name times rather than hold them.
    columns = [c for c in frame.columns if isinstance(c, str) and not re.search(r"\d", c)]
    keys = {c: frame[c] for c in columns + [c for c in frame.columns if c == "Unnamed: 0"]}
    if frame.index.name is not None and frame.index.name not in keys:
        keys[frame.index.name] = frame.index.to_series()
    repeating = {c: v for c, v in keys.items() if 1 < v.nunique() <= (len(frame) + 1) // 2}
    paths = [c for c in repeating if names_a_path(c)]
    times = [c for c, v in repeating.items() if names_a_time(c) or v.dtype.kind == "M"]
    if len(paths) == len(times) == 1 and paths != times:
        return paths[0], times[0]
    if named := _named_pair(keys):
        return named
    _refuse_unclear_long_frame(repeating, paths, times, name)
    identifiers = [c for c in keys if c in frame and _labels_the_rows(frame, c)]
    return (identifiers[0] if len(identifiers) == 1 else None), None


def _refuse_unclear_long_frame(
    repeating: dict[Any, Any], paths: list[Any], times: list[Any], name: str
) -> None:
    """Raise if two columns of repeated labels identify each row, as a path and a time would."""
    for a, b in itertools.permutations(list(repeating)[:_MOST_CANDIDATES], 2):
        n_rows, n_pairs = len(repeating[a]), len(set(zip(repeating[a], repeating[b])))
        is_full_grid = repeating[a].nunique() * repeating[b].nunique() == n_rows
        if n_pairs == n_rows >= _LEAST_LONG_ROWS and (is_full_grid or a in paths or b in times):
            raise ValueError(
                f"{name} looks like a long frame: each pair of its columns {a!r} and {b!r} occurs "
                f"once. If so, {_REMEDY}; if its columns are times, pass to_numpy()."
            )


def _named_pair(keys: dict[Any, Any]) -> tuple[Any, Any] | None:
    """Find the path and time columns by name, even if each path has times of its own."""
    paths = [c for c, v in keys.items() if names_a_path(c) and v.nunique() <= len(v) // 2]
    times = [c for c, v in keys.items() if names_a_time(c) or v.dtype.kind == "M"]
    if len(paths) != 1 or len(times) != 1 or paths == times:
        return None
    path, time = keys[paths[0]], keys[times[0]]
    return (paths[0], times[0]) if len(set(zip(path, time))) == len(path) else None


def possible_time_columns(frame: Any) -> list[Any]:
    """The columns that hold dates or are named like a time, in a frame that has others too."""
    if frame.columns.has_duplicates or frame.shape[1] < 2:
        return []
    return [c for c in frame.columns if frame[c].dtype.kind == "M" or names_a_time(c)]


def time_column(frame: Any) -> Any:
    """The column of one recording that plainly holds its times, or ``None``."""
    named = possible_time_columns(frame)
    # A measurement may be named like a time, but it does not rise in even steps.
    found = [c for c in named if frame[c].dtype.kind not in "fiub" or _is_evenly_spaced(frame[c])]
    return found[0] if len(found) == 1 and frame[found[0]].is_unique else None


def _is_evenly_spaced(column: Any) -> bool:
    steps = np.diff(np.sort(column.dropna().to_numpy(dtype=float)))
    even = len(steps) > 1 and np.isclose(np.median(steps), steps.min(), rtol=OFF_GRID)
    return bool(even and steps.min() > 0)


def warn_if_transposed(frame: Any) -> None:
    """Warn if the rows of a wide frame look like times and its columns do not.

    Dates down the rows are right for daily curves, but not with a column for each site.
    """
    rows, columns = without_categories(frame.index), without_categories(frame.columns)
    words = columns.inferred_type == "string" or names_a_path(columns.name)
    if words and not holds_times(columns) and holds_times(rows):
        warn(
            f"paths has times or dates down its rows, and its columns ({columns[0]!r}, ...) do not "
            "look like times. Each row is read as one path and each column as a time. If each "
            "column is a path, pass the transpose, paths.T; if not, name the columns' axis 'time'.",
            UserWarning,
        )


def _labels_the_rows(frame: Any, name: str) -> bool:
    """Whether a column identifies the rows, as "id" does, or "year" beside a column per month."""
    column = frame[name]
    if not column.is_unique or (column.dtype.kind == "f" and (column % 1).any()):
        return False
    if names_a_path(name):
        return True
    others = frame.columns.drop(name).map(str).rename(None)
    beside_times = len(others) > 1 and holds_times(others) and not readings([name, *others])
    return names_a_time(name) and beside_times


def _words(name: Any) -> set[str]:
    """Split a name such as "startDates" into lower-case words, and add their singulars."""
    if not isinstance(name, str):
        return set()
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return {*words, *(word[:-1] for word in words if word.endswith("s") and len(word) > 3)}
