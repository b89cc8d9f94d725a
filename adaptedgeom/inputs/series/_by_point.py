"""A series that can stand in for an array. It has a module to itself since it needs pandas."""

from typing import Any

import numpy as np
import pandas


class ByPoint(pandas.Series):
    """A series that takes integers in brackets as positions. ``loc`` still goes by the labels."""

    @property
    def _constructor(self) -> type:
        return ByPoint

    def __getitem__(self, key: Any) -> Any:
        is_position = isinstance(key, slice) or np.asarray(key).dtype.kind in "iu"
        return self.iloc[key] if is_position else super().__getitem__(key)
