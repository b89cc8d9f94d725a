"""Shortest paths between processes."""

import functools
import math
from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import transpose
from adaptedgeom._checks import flag, within
from adaptedgeom._exceptions import warn
from adaptedgeom.linalg._procrustes import fold_limits
from adaptedgeom.linalg._rank import numerical_rank
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._family import Family, align_processes, blend

#: Two columns are not orthogonal if the cosine of their largest principal angle is above this.
_CLEAR_COSINE = 1e-10
#: They are orthogonal if it is below this. In between, rounding could decide.
_ZERO_COSINE = 1e-14


class Geodesic(Generic[P]):
    """A constant-speed shortest path, made by :func:`geodesic`. Call it with ``u``."""

    def __init__(self, x: P, y: P, extrapolate: bool = False) -> None:
        self._ends, self._extrapolate = Family([x, y]), extrapolate
        self._rotations, costs = align_processes(x, y)
        #: The distance between the ends.
        self.length = math.sqrt(costs.sum())

    def __call__(self, u: Any) -> Any:
        """The process at the fraction ``u`` of the way, or a list of them for an array."""
        fractions = within(u, "u", 0, 1, self._extrapolate)
        if ((fractions < 0) | (fractions > 1)).any():
            low, high = self.limits
            if (beyond := fractions[(fractions < low) | (fractions > high)]).size:
                warn(
                    f"u={beyond[0]:g} is beyond the limits of this geodesic, {low:.6g} to "
                    f"{high:.6g}, where it folds back: the process is nearer to x than u says.",
                    UserWarning,
                )
        (x, y), (a, b) = self._ends.processes, self._ends.means
        found = [
            blend(x, y, (1 - s, s), self._rotations, (1 - s) * a + s * b) for s in fractions.flat
        ]
        return found if fractions.ndim else found[0]

    @functools.cached_property
    def limits(self) -> tuple[float, float]:
        """The ``u`` between which the line is a shortest path from ``x``. They may be infinite.

        Beyond them, a response to some noise has passed through zero, and the line folds back.
        """
        low, high = -math.inf, math.inf
        for times, columns, _ in self._ends.distinct_columns():
            start, end = transpose(columns).swapaxes(0, 1)
            found = fold_limits(start, end @ self._rotations[times][: len(columns)] - start)
            low, high = max(low, found[0]), min(high, found[1])
        return low, max(high, 1.0)

    @functools.cached_property
    def is_unique(self) -> bool | None:
        """Whether this is the only shortest path; ``None`` if rounding could decide that.

        There are others exactly when, at some time, each end's block column has a direction
        orthogonal to the whole column of the other.
        """
        least = 1.0
        for _, columns in self._ends.columns():
            _, values, bases = np.linalg.svd(columns, full_matrices=False)
            ranks = numerical_rank(values)
            bases *= np.arange(values.shape[-1])[:, None] < ranks[..., None, None]
            cosines = np.linalg.svd(bases[:, 0] @ transpose(bases[:, 1]), compute_uv=False)
            matter = np.arange(values.shape[-1]) < ranks.min(axis=1, keepdims=True)
            least = min(least, cosines.min(where=matter, initial=1.0))
        return True if least > _CLEAR_COSINE else False if least < _ZERO_COSINE else None

    def __repr__(self) -> str:
        return f"Geodesic(length={self.length:.6g})"


def geodesic(x: P, y: P, extrapolate: bool = False) -> Geodesic[P]:
    r"""A shortest path from ``x`` to ``y``.

    With :math:`Q` the rotations that attain :func:`distance`, the process at ``u`` has mean
    :math:`(1-u)\,a + u\,b` and factor :math:`(1-u)\,L + u\,M Q`. It is a barycenter of the ends
    with weights ``1 - u`` and ``u``, and a state-space model if both ends are. With
    ``extrapolate``, ``u`` may lie outside [0, 1], with a warning beyond the geodesic's ``limits``.

    Examples
    --------
    >>> path = ag.geodesic(ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2))
    >>> path(0.5).covariance()
    array([[1., 0.],
           [0., 1.]])
    >>> path.length, path.is_unique
    (1.0, True)
    """
    check_processes(Process, x=x, y=y)
    return Geodesic(x, y, flag(extrapolate, "extrapolate"))
