"""Fewer states for nearly the same process."""

from dataclasses import dataclass

from adaptedgeom._checks import integer
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._factor import labels_of
from adaptedgeom.processes._family import align_processes
from adaptedgeom.processes._stationary import (
    StationaryGaussian,
    balanced_system,
    from_system,
)
from adaptedgeom.systems._stability import is_stable


@dataclass(frozen=True, eq=False)
class Reduction:
    """The outcome of :func:`reduce`."""

    #: The small model.
    process: StationaryGaussian
    #: Its exact distance from the original.
    distance: float


def reduce(s: StationaryGaussian, n_states: int) -> Reduction:
    """A stable model near ``s`` with at most ``n_states`` states, by balanced truncation.

    A barycenter has the states of all its inputs, and most of them hardly matter. The distance is
    exact, but another model of this size may be nearer. States that add only rounding are left
    out even if there is room for them.

    Examples
    --------
    >>> xs = [ag.stationary.arma(a, [], 1.0) for a in np.linspace(0.1, 0.9, 50)]
    >>> small = ag.stationary.reduce(ag.barycenter(xs).process, n_states=4)
    >>> small.process.n_states, small.distance < 1e-2
    (4, True)
    """
    check_processes(StationaryGaussian, s=s)
    small = truncated(s, integer(n_states, "n_states"))
    return Reduction(small, 0.0 if small is s else float(align_processes(s, small)[1][0] ** 0.5))


def truncated(s: StationaryGaussian, n_states: int) -> StationaryGaussian:
    """Return the model of :func:`reduce`, without its distance."""
    if s.n_states <= n_states:
        return s
    transition, loading, observation = balanced_system(s, n_states)
    # In theory every truncation is stable, unless it splits states of equal importance.
    for n in range(len(transition), 0, -1):
        if is_stable(transition[:n, :n], s.continuous):
            matrices = transition[:n, :n].copy(), loading[:n].copy(), observation[:, :n].copy()
            break
    else:  # None is stable, so the result is a constant, with one idle state.
        matrices = 0 * transition[:1, :1] - s.continuous, 0 * loading[:1], observation[:, :1].copy()
    return from_system(matrices, s.mean.copy(), s.continuous, labels_of(s))
