"""The unit in which block columns are read."""

from typing import NamedTuple

from adaptedgeom._arrays import Array


class Chunk(NamedTuple):
    """The transposed block columns ``(n, K, p, m)`` of ``K`` factors at some consecutive times.

    Each has ``p`` noises, and ``m`` entries that give the true cross products. If ``n`` is 1, that
    one step stands for each of the ``times``.
    """

    times: slice
    columns: Array
    #: A bound ``(n, K)`` on the squared norm that truncation took from each column, or ``None``.
    lost: Array | None = None

    @property
    def repeats(self) -> int:
        """The number of times that each step stands for."""
        return (self.times.stop - self.times.start) // len(self.columns)
