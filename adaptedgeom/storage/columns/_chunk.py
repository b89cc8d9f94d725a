"""The unit in which block columns are read."""

from typing import NamedTuple

from adaptedgeom._arrays import Array


class Chunk(NamedTuple):
    """Columns ``(n, K, p, m)`` of some times. A single step stands for each of its ``times``."""

    times: slice
    columns: Array
    #: A bound on the squared norm of the rows that each column has lost, ``(n, K)``, or ``None``.
    lost: Array | None = None

    @property
    def repeats(self) -> int:
        return (self.times.stop - self.times.start) // len(self.columns)
