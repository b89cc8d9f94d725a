"""One covariate: whether it holds numbers, dates or categories, and its columns of the design."""

import re
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.tables._cells import DATES, NUMBERS
from adaptedgeom.inputs.tables._frames import spelling_advice
from adaptedgeom.inputs.times._grid import as_dates, days_since

#: Text with at most this many values, repeated on average, may well name categories even where
#: it looks like numbers or dates. Twelve allows for a code for each month.
_MOST_CODES = 12
_SAY_CATEGORY = "If it does hold categories, say so with astype('category')."


class Covariate(NamedTuple):
    """One column of a table, with what it takes to read new values alike."""

    name: Any
    #: Text that holds numbers or dates is read in this notation.
    notation: str = NUMBERS.standard
    #: Dates and durations count in days from this one, the least of the sample.
    origin: Any = None
    #: These are the categories, if it has any. The first has no column in the design.
    levels: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, column: Any) -> "Covariate":
        """Decide from a column of the sample what it holds."""
        if column.dtype.kind in "fiu":
            return cls(column.name)
        if column.dtype.name == "category" or column.dtype.kind == "b":
            return cls._of_categories(column)
        if (dates := as_dates(column)) is not None:
            return cls(column.name, DATES.standard, dates.min())
        try:
            found = cls._of_numbers(column) or cls._of_dates(column)
        except ValueError as fault:
            strays = [c for c in column if not (NUMBERS.readings(c) or DATES.readings(c))]
            if len(strays) == 1 or not _repeats_few_values(column):
                raise
            warn(f"{fault} Since its values repeat, it is read as categories.", UserWarning)
            found = None
        if found is None:
            _check_categories_repeat(column)
        return found or cls._of_categories(column)

    @classmethod
    def _of_numbers(cls, column: Any) -> "Covariate | None":
        """Read text as numbers or codes; return ``None`` if most cells are no numbers."""
        notation = NUMBERS.notation_of(column, _describe(column.name))
        if notation is None:
            return None
        if not (all(isinstance(cell, str) for cell in column) and _repeats_few_values(column)):
            _check_points_are_decimal(column)
            return cls(column.name, notation)
        # People also turn the codes of categories into text, to say that they are no quantities.
        codes = sorted(set(column))
        are_codes = _look_like_codes(codes, [NUMBERS.readings(code)[notation] for code in codes])
        if len(codes) > 2:  # Two values give the same fit either way.
            warn(
                f"{_describe(column.name)} holds the text {codes}, which may be numbers or the "
                f"codes of categories, and is read as {'categories' if are_codes else 'numbers'}. "
                "To choose, convert it with astype(float) or astype('category').",
                UserWarning,
            )
        return cls._of_categories(column) if are_codes else cls(column.name, notation)

    @classmethod
    def _of_dates(cls, column: Any) -> "Covariate | None":
        """Read a column of text as dates; return ``None`` if most cells are no dates."""
        notation = DATES.notation_of(column, name := _describe(column.name))
        if notation is None:
            return None
        try:
            return cls(column.name, notation, min(DATES.values_of(column, notation, name)))
        except TypeError:
            raise ValueError(
                f"{name} mixes dates that cannot be compared, such as those with and without a "
                "time zone; convert it with pandas.to_datetime."
            ) from None

    @classmethod
    def _of_categories(cls, column: Any) -> "Covariate":
        levels = column.astype("category").cat.remove_unused_categories().cat.categories
        if advice := spelling_advice(levels, "categories"):
            warn(f"in {_describe(column.name)}, {advice}", UserWarning)
        return cls(column.name, levels=tuple(levels))

    def parse(self, column: Any) -> Any:
        """The column with its text read as numbers or dates."""
        if self.levels is not None or column.dtype.kind != "O" or as_dates(column) is not None:
            return column
        kind = NUMBERS if self.origin is None else DATES
        values = kind.values_of(column, self.notation, _describe(self.name))
        return type(column)(values, column.index, name=column.name)

    def encode(self, column: Any) -> Array:
        """The columns ``(n, c)`` of the design, from a parsed column."""
        name = _describe(self.name)
        if self.levels is not None:
            if unknown := [value for value in column if value not in self.levels]:
                raise ValueError(
                    f"{name} has the value {unknown[0]!r}, which the fit did not see; choose from "
                    f"{list(self.levels)}."
                )
            return np.eye(len(self.levels))[[self.levels.index(v) for v in column], 1:]
        if self.origin is not None:
            return days_since(column, self.origin, name)[:, None]
        for key, cell in column.items():
            if isinstance(cell, str):
                raise TypeError(f"{name} has {cell!r} for {key!r}; give a number, as in the fit.")
        return real_array(column, name)[:, None]


def _describe(name: Any) -> str:
    return f"the covariate {name!r}"


def _repeats_few_values(column: Any) -> bool:
    return bool(column.nunique() <= min(_MOST_CODES, len(column) / 2))


def _look_like_codes(texts: list[str], numbers: list[float]) -> bool:
    """Whether they count up from 0 or 1, are padded with zeros, or differ only as text."""
    is_counted = sorted(numbers) in (list(range(len(texts))), list(range(1, len(texts) + 1)))
    is_padded = any(re.fullmatch(r"0\d+", text) for text in texts)
    is_whole = all(text.isdecimal() for text in texts)
    return (is_counted and is_whole) or is_padded or len(set(numbers)) < len(numbers)


def _check_points_are_decimal(column: Any) -> None:
    """Refuse "950" beside "1.200", where the point is as likely to mark thousands."""
    texts = [cell.strip() for cell in column if isinstance(cell, str)]
    pointed = [text for text in texts if "." in text]
    has_hundreds = any(re.fullmatch(r"-?\d{3}", text) for text in texts)
    if has_hundreds and pointed and all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", t) for t in pointed):
        raise ValueError(
            f"{_describe(column.name)} has {pointed[0]!r} beside whole hundreds, so the point may "
            "mark thousands. Read the table with thousands='.', or convert the column with "
            "pandas.to_numeric."
        )


def _check_categories_repeat(column: Any) -> None:
    """Refuse, or warn of, a column in which most models are alone in their category.

    Such a model is fitted exactly, which inflates the fit's R².
    """
    alone = column[~column.duplicated(keep=False)]
    if len(column) <= 2 or 2 * len(alone) <= len(column):
        return
    cause = (
        f"{_describe(column.name)} holds neither numbers nor dates, such as {alone.iloc[0]!r} for "
        f"{list(alone.index)[0]!r}, and {len(alone)} of the {len(column)} models would have a "
        "category of their own, which fits them exactly. Convert it to numbers or dates, or leave "
        "it out; if it names the models, give xs as a dict with those keys."
    )
    if len(alone) == len(column):
        raise ValueError(f"{cause} {_SAY_CATEGORY}")
    warn(f"{cause} {_SAY_CATEGORY}", UserWarning)
