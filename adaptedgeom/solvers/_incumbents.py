"""The incumbent, which is the best point found so far, and the best bound."""

import numpy as np

from adaptedgeom._arrays import Array, pad_to, squared_norm
from adaptedgeom.solvers._problems import Ascent, LocalProblems


class Incumbents:
    """The best point and bound of each problem so far.

    Each array has one entry for each problem. Blocks and centers are padded with zero columns.
    """

    def __init__(self, problems: LocalProblems, energies: Array, tol: float) -> None:
        count, n_inputs, size, length = problems.blocks.shape
        self.tol = tol
        self.alignments = np.zeros((count, n_inputs, size, 0))
        self.centers = np.zeros((count, length, 0))
        self.ranks = np.zeros(count, dtype=int)
        self.gains = np.full(count, -np.inf)
        self.bounds = np.ones(count)  # no gain exceeds the energy
        self.iterations = np.zeros(count, dtype=int)
        self._energies = energies
        # The history starts from independent noises or, under an entropic penalty, from no noise.
        self._seen = squared_norm(problems.rows) * (problems.softness is None)
        #: The energy gained so far, after each iteration.
        self.history = [float(energies @ self._seen)]

    @property
    def certified(self) -> Array:
        """A mask of the problems whose gain is within the tolerance of its bound."""
        return self.bounds - self.gains <= self.tol

    def observe(self, index: Array, gains: Array) -> None:
        """Add the gains ``(sweeps, len(index))`` of some problems to the history."""
        seen = np.maximum(self._seen[index], np.maximum.accumulate(gains))
        self._seen[index] = 0
        self.history += (self._energies @ self._seen + seen @ self._energies[index]).tolist()
        self._seen[index] = seen[-1]

    def tighten(self, index: Array, bounds: Array) -> None:
        """Keep the lesser of the old and the new upper bounds of the problems ``index``."""
        self.bounds[index] = np.minimum(self.bounds[index], bounds)

    def store(self, index: Array, ascent: Ascent, chosen: Array | slice = slice(None)) -> None:
        """Replace the points of the problems ``index[chosen]``."""
        index = index[chosen]
        rank = ascent.centers.shape[-1]
        width = max(rank, self.centers.shape[-1])
        self.alignments, self.centers = pad_to(self.alignments, width), pad_to(self.centers, width)
        self.alignments[index] = pad_to(ascent.alignments[chosen], width)
        self.centers[index] = pad_to(ascent.centers[chosen], width)
        self.gains[index] = ascent.gains[chosen]
        self.ranks[index] = rank
