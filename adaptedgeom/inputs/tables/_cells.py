"""Numbers and dates in the cells of a table, which spreadsheets and databases may hold as text.

A cell may fit several notations, as "1,234" and "1/2/2020" do. The other cells of its column
usually settle which one is meant.
"""

import decimal
import numbers
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from adaptedgeom.inputs.times._grid import as_dates
from adaptedgeom.inputs.times._text import days_by_layout, likely_layouts

#: The ways to write a number, each named by an example, with its pattern and its decimal mark.
_NUMBER_NOTATIONS = {
    "1234.5": (re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"), "."),
    "1,234.5": (re.compile(r"[-+]?([1-9]\d{0,2}([,' ]\d{3})+|\d+)(\.\d+)?"), "."),
    "1.234,5": (re.compile(r"[-+]?([1-9]\d{0,2}([.' ]\d{3})+|\d+)(,\d+)?(e[-+]?\d+)?"), ","),
}
#: The ways to write a date: ISO 8601, and the orders of its fields. So "dmy" is day, month and
#: year, and "my" is a month and its year.
_DATE_NOTATIONS = ("iso", "dmy", "mdy", "ymd", "myd", "my", "ym")
_SECONDS_IN_A_DAY = 86400


def is_number(cell: Any) -> bool:
    """Whether this is a real number of any type. Truth values are not."""
    return isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


def _number_readings(cell: Any) -> dict[str, float]:
    """Return the cell's value in each notation of numbers that it fits."""
    if is_number(cell):
        return dict.fromkeys(_NUMBER_NOTATIONS, float(cell))
    if not isinstance(cell, str):
        return {}
    text = " ".join(cell.split()).lower().replace("\N{MINUS SIGN}", "-").replace("’", "'")
    return {
        notation: float(re.sub(rf"[^-+\de{mark}]", "", text).replace(",", "."))
        for notation, (pattern, mark) in _NUMBER_NOTATIONS.items()
        if pattern.fullmatch(text)
    }


def _date_readings(cell: Any) -> dict[str, Any]:
    """Return the cell's date in each notation of dates that it fits."""
    import pandas

    dates = as_dates([cell.strip() if isinstance(cell, str) else cell])
    if dates is not None:
        has_zone = getattr(dates, "tz", None) is not None
        return dict.fromkeys(_DATE_NOTATIONS, dates.tz_convert("UTC")[0] if has_zone else dates[0])
    days = days_by_layout(cell) if isinstance(cell, str) else {}
    if not any(layout in days for layout in _DATE_NOTATIONS):
        return {}  # A month, a weekday or a time of day alone is no date.
    return {
        layout: pandas.Timestamp.fromordinal(int(days[layout]))
        + pandas.Timedelta(seconds=round(days[layout] % 1 * _SECONDS_IN_A_DAY, 3))
        for layout in likely_layouts(days, [cell])
    }


class CellKind(NamedTuple):
    """A kind of value that cells may hold as text: numbers, or dates."""

    noun: str
    #: This maps a cell to its value in each notation that it fits.
    readings: Callable[[Any], dict[str, Any]]
    #: The notation that programs write. Where it fits every cell, no other is considered.
    standard: str
    #: The function of pandas that converts a column.
    converter: str

    def notation_of(self, column: Any, name: str) -> str | None:
        """The notation of a column, or ``None`` if most of its cells are not of this kind.

        Raises a ``ValueError`` that names a cell if the column cannot be read in exactly one way.
        """
        known = {cell: self.readings(cell) for cell in set(column)}
        readings = [known[cell] for cell in column]
        if 2 * sum(map(bool, readings)) <= len(readings):
            return None
        notations = set().union(*readings)
        for row, reading in enumerate(readings):
            if not reading:
                raise self._fault(column, row, name, f"is no {self.noun}, unlike most others")
            if not (notations := notations & set(reading)):
                raise self._fault(column, row, name, "is not written like the cells before it")
        if self.standard in notations:
            return self.standard
        for row, reading in enumerate(readings):
            if len({reading[notation] for notation in notations}) > 1:
                raise self._ambiguous(column, row, name, [reading[each] for each in notations])
        return min(notations)

    def values_of(self, column: Any, notation: str, name: str) -> list[Any]:
        """The cells' values, in this notation where they fit it. Others stay as they are."""
        values = []
        for row, cell in enumerate(column):
            reading = self.readings(cell)
            meanings = [reading[notation]] if notation in reading else list(set(reading.values()))
            if len(meanings) > 1:
                raise self._ambiguous(column, row, name, meanings)
            values.append(meanings[0] if meanings else cell)
        return values

    def _ambiguous(self, column: Any, row: int, name: str, meanings: list[Any]) -> ValueError:
        choices = " or ".join(map(str, sorted(set(meanings))))
        return self._fault(column, row, name, f"is ambiguous: it may be {choices}")

    def _fault(self, column: Any, row: int, name: str, cause: str) -> ValueError:
        return ValueError(
            f"{name} has {list(column)[row]!r} for {list(column.index)[row]!r}, which {cause}. "
            f"Correct that cell, or convert the column with {self.converter}; for categories, use "
            "astype('category')."
        )


NUMBERS = CellKind("number", _number_readings, "1234.5", "pandas.to_numeric")
DATES = CellKind("date", _date_readings, "iso", "pandas.to_datetime")
