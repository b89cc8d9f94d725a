"""The process of least signed sum of squared distances, which regression predicts."""

from typing import Any, NamedTuple

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array, squared_norm
from adaptedgeom._status import Status
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.solvers._signed import descend_signed

#: A direction with less than this fraction of the inputs' size has collapsed. A descent comes no
#: nearer to a kink than about that.
_COLLAPSED = 1e-5


class SignedMean(NamedTuple):
    """The minimiser is ``aligned.process(coefficients)``, and ``aligned.reference`` in columns."""

    aligned: Aligned[Any]
    coefficients: Array
    status: Status

    def is_singular(self) -> bool:
        """Whether, at some time, its noise moves in fewer directions than that of every input."""
        family = self.aligned.family
        for chunk, columns in zip(family.distinct_columns(), self.aligned.reference.columns):
            floors = _COLLAPSED * np.sqrt(squared_norm(chunk.columns) @ np.abs(self.coefficients))
            ranks = (np.linalg.svd(columns, compute_uv=False) > floors[:, None]).sum(axis=-1)
            for step in np.flatnonzero(ranks < min(family.state_dim, family.noise_dim)):
                values = np.linalg.svd(
                    chunk.columns[step, self.coefficients != 0], compute_uv=False
                )
                if ranks[step] < (values > floors[step]).sum(axis=-1).min():
                    return True
        return False


def signed_mean(start: Aligned[Any], coefficients: Array) -> SignedMean:
    """Minimise the sum of squared distances under coefficients that add up to one.

    Without negative ones this is a barycenter. With them, a descent starts from the linear
    combination of the members as ``start`` aligns them.
    """
    family = start.family
    if coefficients.min() >= 0:
        aligned, status = aligned_to_barycenter(family, coefficients)
        return SignedMean(aligned, coefficients, status)
    used, alignments, converged = np.flatnonzero(coefficients), [], True
    with _acceleration.regardless_of_history(), _acceleration.job(rough_seconds(family)):
        for chunk, blocks in zip(family.distinct_columns(), start.alignments):
            descent = descend_signed(chunk.columns[:, used], coefficients[used], blocks[:, used])
            alignments.append(blocks.copy())
            alignments[-1][:, used] = descent.alignments
            converged &= bool(descent.converged.all())
    moved = Aligned(family, start.reference, alignments)
    moved = Aligned(family, moved.combination(coefficients), alignments)
    return SignedMean(moved, coefficients, Status.CONVERGED if converged else Status.MAX_ITER)
