"""Labels and keys as JSON, and back, exactly. Nothing in a record is ever run as code."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np

from adaptedgeom._arrays import frozen

# pandas 2.2 renamed these frequencies of periods.
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
#: Categories may outnumber the times. This limit keeps a damaged file from exhausting memory.
_MOST_CATEGORIES = 2**24


def encode(value: Any) -> Any:
    """Return a JSON value for a label, a tuple, an array of labels or a pandas index."""
    if isinstance(value, np.ndarray):
        return {"type": "array", **_encode_values(value)}
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"type": "element", "of": encode(np.array([value]))}
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, tuple):
        return {"type": "tuple", "items": [encode(item) for item in value]}
    if type(value).__module__.startswith("pandas"):
        import pandas

        if isinstance(value, pandas.Index):
            return {"type": "index", "names": [*map(encode, value.names)], **_encode_index(value)}
        if isinstance(value, pandas.Timestamp | pandas.Period | pandas.Timedelta | pandas.Interval):
            return {"type": "element", "of": encode(pandas.Index([value]))}
    elif type(value) in (datetime.datetime, datetime.time):
        text = value.replace(tzinfo=None).isoformat()
        zone, fold = _zone_and_fold(value)
        return {"type": type(value).__name__, "text": text, "zone": zone, "fold": fold}
    elif type(value) is datetime.date:
        return {"type": "date", "text": value.isoformat()}
    elif type(value) is datetime.timedelta:
        return {"type": "timedelta", "parts": [value.days, value.seconds, value.microseconds]}
    raise TypeError(
        f"the label {value!r} of type {type(value).__name__} cannot be saved; use text, numbers, "
        "dates or tuples of them."
    )


def decode(record: Any, most: int) -> Any:
    """Invert :func:`encode`, for at most ``most`` labels."""
    if not isinstance(record, dict):
        return record
    match record["type"]:
        case "array":
            return frozen(_decode_values(record, most))
        case "element":
            return decode(record["of"], most)[0]
        case "tuple":
            return tuple(decode(item, most) for item in record["items"])
        case "index":
            return _decode_index(record, most).set_names([decode(n, most) for n in record["names"]])
        case "date":
            return datetime.date.fromisoformat(record["text"])
        case "datetime" | "time":
            naive = getattr(datetime, record["type"]).fromisoformat(record["text"])
            return naive.replace(tzinfo=_decode_zone(record["zone"]), fold=record["fold"])
        case "timedelta":
            return datetime.timedelta(*record["parts"])
    raise ValueError(f"unknown kind of label {record['type']!r}")


def _encode_values(array: Any) -> dict[str, Any]:
    kind = array.dtype.kind
    values = array.view(np.int64) if kind in "Mm" else array
    items = values.tolist() if kind in "MmbiufU" else [encode(item) for item in values]
    return {"dtype": "U" if kind == "U" else array.dtype.str, "items": items}


def _decode_values(record: dict[str, Any], most: int) -> Any:
    dtype, items = np.dtype(record["dtype"]), record["items"]
    if dtype.itemsize > 16 or dtype.kind not in "MmbiufUO":
        raise ValueError(f"labels cannot have the type {dtype}")
    if dtype.kind == "O":
        return np.fromiter((decode(item, most) for item in items), object, len(items))
    return np.array(items, np.int64).view(dtype) if dtype.kind in "Mm" else np.array(items, dtype)


def _encode_index(index: Any) -> dict[str, Any]:
    import pandas

    if isinstance(index, pandas.RangeIndex):
        return {"form": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pandas.MultiIndex):
        levels = [encode(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"form": "levels", "levels": levels}
    if isinstance(index, pandas.CategoricalIndex):
        categories = {"categories": encode(index.categories), "ordered": bool(index.ordered)}
        return {"form": "categories", **categories, **_encode_values(index.codes)}
    if isinstance(index, pandas.IntervalIndex):
        ends = [encode(index.left), encode(index.right)]
        return {"form": "intervals", "ends": ends, "closed": index.closed}
    if isinstance(index, pandas.PeriodIndex):
        return {"form": "periods", "freq": index.freqstr, **_encode_values(index.asi8)}
    if isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        zone = _encode_zone(getattr(index, "tz", None))
        freq = _encode_frequency(index.freq)
        return {"form": "dates", "zone": zone, "freq": freq, **_encode_values(index.values)}
    return {"form": "plain", "as": str(index.dtype), **_encode_values(index.to_numpy())}


def _decode_index(record: dict[str, Any], most: int) -> Any:
    import pandas

    match record["form"]:
        case "range":
            if len(range(*record["range"])) > most:
                raise ValueError("there are more labels than times")
            return pandas.RangeIndex(*record["range"])
        case "levels":
            return pandas.MultiIndex.from_arrays([decode(each, most) for each in record["levels"]])
        case "intervals":
            left, right = (decode(end, most) for end in record["ends"])
            return pandas.IntervalIndex.from_arrays(left, right, record["closed"])
    values = _decode_values(record, most)
    match record["form"]:
        case "categories":
            categories = decode(record["categories"], _MOST_CATEGORIES)
            return pandas.Index(
                pandas.Categorical.from_codes(values, categories, record["ordered"])
            )
        case "periods":
            return pandas.Index(
                pandas.arrays.PeriodArray(values, dtype=_period_type(record["freq"]))
            )
        case "dates":
            index = pandas.Index(values)
            if record["zone"] is not None:
                # Given a name, pandas chooses its own kind of zone.
                zone = _decode_zone(record["zone"])
                index = index.tz_localize("UTC").tz_convert(getattr(zone, "key", zone))
            return _with_frequency(index, record["freq"])
    return pandas.Index(values, dtype=record["as"])


def _period_type(freq: str) -> Any:
    """Return the type of periods, under the name that the installed pandas has for it."""
    import pandas

    recent = tuple(map(int, pandas.__version__.split(".")[:2])) >= (2, 2)
    names = _RENAMED if recent else {new: old for old, new in _RENAMED.items()}
    renamed = re.sub(r"^(\d*)([A-Za-z]+)", lambda m: m[1] + names.get(m[2], m[2]), freq)
    return pandas.PeriodDtype(renamed)


def _encode_frequency(freq: Any) -> Any:
    """Return a frequency's name or, for custom business days, its calendar."""
    if freq is None or not hasattr(freq, "weekmask") or freq.name != "C":
        return None if freq is None else freq.freqstr
    return {"n": freq.n, "weekmask": freq.weekmask, "holidays": [*map(str, freq.holidays)]}


def _with_frequency(index: Any, freq: Any) -> Any:
    import pandas

    if isinstance(freq, dict):
        freq = pandas.offsets.CustomBusinessDay(
            freq["n"], weekmask=freq["weekmask"], holidays=freq["holidays"]
        )
    try:
        return type(index)(index, freq=freq)
    except ValueError:  # This pandas has no such frequency, but the dates do not need it.
        return index


def _zone_and_fold(value: Any) -> tuple[str | float | None, int]:
    """Return a zone and a fold that give the same instant back.

    pytz tells a repeated hour by its zone, and not by ``fold``, so both folds are tried.
    """
    zone = _encode_zone(value.tzinfo)
    offset = value.utcoffset()
    if offset is None:
        return zone, value.fold
    for fold in value.fold, 1 - value.fold:
        if value.replace(tzinfo=_decode_zone(zone), fold=fold).utcoffset() == offset:
            return zone, fold
    return offset.total_seconds(), value.fold


def _encode_zone(zone: Any) -> str | float | None:
    """Return the name in the time zone database, or a fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, pytz
        return str(name)
    if zone.utcoffset(None) is not None:
        return float(zone.utcoffset(None).total_seconds())
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(\w[\w/+-]*)'\)", repr(zone)):  # dateutil
        return found[1]
    raise TypeError(f"the time zone {zone!r} has no name to save; convert to one that has.")


def _decode_zone(record: str | float | None) -> Any:
    if isinstance(record, str):
        return zoneinfo.ZoneInfo(record)
    return None if record is None else datetime.timezone(datetime.timedelta(seconds=record))
