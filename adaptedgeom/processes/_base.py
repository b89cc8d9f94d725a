"""What every kind of process is made of: a factor, a mean and labels."""

from typing import Any, TypeVar

from adaptedgeom._arrays import Array
from adaptedgeom.inputs._labels import Labels

P = TypeVar("P", bound="Process")


class Process:
    """An immutable process. Its mean has a row for each block column of its factor."""

    __slots__ = ("_labels", "_mean", "_storage")
    _labels: Labels
    _mean: Array
    _storage: Any

    @classmethod
    def _from_parts(cls: type[P], storage: Any, mean: Array, labels: Labels) -> P:
        process = object.__new__(cls)
        process._storage, process._mean, process._labels = storage, mean, labels
        return process

    @property
    def state_dim(self) -> int:
        """The number of variables ``d``."""
        return self._storage.state_dim

    @property
    def noise_dim(self) -> int:
        """The number ``r`` of noises revealed at each time."""
        return self._storage.noise_dim

    @property
    def names(self) -> tuple[str, ...] | None:
        """The variables' names, if known."""
        return self._labels.names
