"""Frames of polars, which scikit-learn's steps may hand on."""

import sys
from typing import Any


def from_polars(value: Any) -> Any:
    """Convert a polars frame to a pandas one. Anything else comes back as it is."""
    frame_type: Any = getattr(sys.modules.get("polars"), "DataFrame", ())
    if not issubclass(type(value), frame_type):
        return value
    import pandas

    # The frame's own to_pandas needs pyarrow, and fails on a column of processes.
    return pandas.DataFrame(value.to_dict(as_series=False))
