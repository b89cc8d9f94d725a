"""What a barycenter computation returns."""

from dataclasses import dataclass
from typing import Any, Generic

from adaptedgeom._arrays import Array
from adaptedgeom._status import Status
from adaptedgeom.barycenters._coupling import MulticausalCoupling
from adaptedgeom.processes._base import P
from adaptedgeom.processes._family import Family


@dataclass(frozen=True, eq=False, repr=False)
class BarycenterResult(Generic[P]):
    """A barycenter, with a proof of how good it is.

    A stationary problem is one step, so the arrays by time then have length one.
    """

    #: The barycenter.
    process: P
    #: The weighted mean of the squared distances from the inputs to ``process``.
    value: float
    #: No process of the requested kind has a smaller value.
    lower_bound: float
    #: How the computation ended.
    status: Status
    #: The kind of barycenter.
    kind: str
    #: The normalised weights, ``(K,)``.
    weights: Array
    #: The part of ``value`` due to the means at each time and to the noise revealed then, ``(T,)``.
    values: Array
    #: The part of ``gap`` at each time, ``(T,)``.
    gaps: Array
    #: The number of noises in use at each time, at least ``d``, ``(T,)``.
    ranks: Array
    #: The most iterations that a time step took.
    n_iter: int
    #: The cost of independent noises, then the best value after each iteration of the batch.
    history: Array
    #: The coupling of the inputs whose weighted average is the barycenter.
    coupling: MulticausalCoupling

    @property
    def gap(self) -> float:
        """The most by which a process of this kind could do better, ``value - lower_bound``."""
        return self.value - self.lower_bound

    @property
    def certified(self) -> bool:
        """Whether the gap of each time step is within ``tol`` of that step's energy."""
        return self.status is Status.CERTIFIED

    def to_frame(self) -> Any:
        """A pandas table of the value, gap and rank by time.

        The inputs' weights are in ``coupling.to_frame()``, by key.
        """
        import pandas

        columns = {"value": self.values, "gap": self.gaps, "rank": self.ranks}
        labels = Family(self.coupling.processes).labels  # of the steps that were solved
        return pandas.DataFrame(columns, labels.time_index(len(self.values)))

    def __repr__(self) -> str:
        low, high = self.ranks.min(), self.ranks.max()
        return (
            f"BarycenterResult(kind={self.kind!r}, status={self.status.name}, "
            f"value={self.value:.8g}, gap={self.gap:.1e}, "
            f"ranks={low if low == high else f'{low}..{high}'})"
        )
