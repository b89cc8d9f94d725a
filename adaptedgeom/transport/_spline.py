"""Smooth curves through several processes."""

from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom._checks import flag, option, within
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._matching import keys_and_values, keys_of, match
from adaptedgeom.inputs.tables._cells import is_number
from adaptedgeom.inputs.times._grid import as_dates, days_since, read_grid
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family

#: An extrapolation gets a warning beyond this many times the largest standard deviation at a knot,
#: or this many times the largest distance from its end to a knot. A steady trend can then go on for
#: twice as long as it was seen.
_FARTHEST = 2
#: Squared distances from a Gram matrix are rounding below this fraction of the variance.
_GRAM_ROUNDING = 1e-13


class Spline(Generic[P]):
    """A curve of processes, made by :func:`spline`. Call it with a point within the knots."""

    def __init__(
        self, family: Family[P], knots: Any, boundary: str, extrapolate: bool = False
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._family = family
        self._extrapolate = extrapolate
        dates = as_dates(knots, text=True)
        self._dated = dates is not None
        knots = knots if dates is None else dates
        # read_grid counts dates from the first one, but durations only if that is their origin.
        origin = dates[0] if self._dated and len(dates) and dates.dtype.kind == "m" else None
        self._grid, labels = read_grid(knots, "D" if self._dated else None, origin, "knots")
        if not len(self._grid) == len(family) >= 2:
            raise ValueError(
                f"knots has {len(self._grid)} entries for {len(family)} processes; give at least "
                "two processes, and one knot for each."
            )
        #: The knots.
        self.knots = labels.copy()
        self._coefficients = CubicSpline(self._grid, np.eye(len(family)), bc_type=boundary)
        self._rotations = np.empty((family.n_times, len(family), *(family.noise_dim,) * 2))
        # The inner products of the aligned factors give the size of any point of the curve.
        self._gram = np.zeros((len(family), len(family)))
        for times, columns in family.columns():
            self._rotations[times] = _chain(transpose(columns))
            if extrapolate:
                aligned = transpose(columns) @ self._rotations[times]
                self._gram += np.tensordot(aligned, aligned, ((0, 2, 3), (0, 2, 3)))

    def __call__(self, u: Any) -> Any:
        """The process at ``u``, or a list of them for an array. Dates may be given as text."""
        given = u
        if self._dated:
            days = days_since(u if np.ndim(u) else [u], self.knots[0], "u")
            u = days if np.ndim(u) else days[0]
        name = "u, in days from the first knot," if self._dated else "u"
        points = within(u, name, self._grid[0], self._grid[-1], self._extrapolate)
        self._warn_if_far(np.ravel(points), np.ravel(given))
        return [self._at(point) for point in points] if points.ndim else self._at(float(points))

    def _at(self, u: float) -> P:
        coefficients = (self._grid == u).astype(float) if u in self._grid else self._coefficients(u)
        used = Family(self._family.processes, coefficients).support()
        rotations = self._rotations[:, coefficients != 0, : used.noise_dim]
        return used.combine(rotations, labels=self._family.labels)

    def _warn_if_far(self, points: Array, labels: Array) -> None:
        """Warn of the first of these points at which the curve has left the processes behind."""
        outside = (points < self._grid[0]) | (points > self._grid[-1])
        for point, label in zip(points[outside], labels[outside]):
            if (fault := self._departure(point)) is not None:
                warn(
                    f"at u={label} the spline has left the data behind: {fault}. Stay nearer to "
                    "the knots, or extrapolate a trend from stats.regress.",
                    UserWarning,
                )
                return

    def _departure(self, u: float) -> str | None:
        """Say how a point beyond the knots is unlike the processes, or return ``None``."""
        coefficients = self._coefficients(u)
        variance = coefficients @ self._gram @ coefficients
        largest = self._gram.diagonal().max()
        if variance > _FARTHEST**2 * largest:
            return f"its variance is {variance / largest:.3g} times the largest at a knot"
        # The moves lead from the nearer end to each process, and then to the point.
        end = 0 if u < self._grid[0] else -1
        identity = np.eye(len(coefficients))
        moves = np.vstack([identity, coefficients]) - identity[end]
        means = (self._family.means - self._family.means[end]).reshape(len(identity), -1)
        squares = np.sum((moves @ self._gram) * moves, axis=1)
        squares += np.sum((moves @ means) ** 2, axis=1)
        spread = max(squares[:-1].max(), _GRAM_ROUNDING * largest * np.sum(coefficients**2))
        if squares[-1] > _FARTHEST**2 * spread:
            ratio = np.sqrt(squares[-1] / spread)
            return f"it has moved {ratio:.3g} times as far from its end as any of the processes is"
        return None

    def __repr__(self) -> str:
        return f"Spline({len(self._grid)} knots from {self.knots[0]} to {self.knots[-1]})"


def spline(
    xs: Several[P], knots: Any = None, extrapolate: bool = False, *, boundary: str = "not-a-knot"
) -> Spline[P]:
    """A twice differentiable curve that passes through ``xs[i]`` at ``knots[i]``.

    The noise of each process is rotated onto its predecessor's, and a cubic spline then
    interpolates the means and the factors. Through two processes that is the :func:`geodesic`. The
    curve does not depend on how the noises were oriented, unless neighbours have several shortest
    paths. It is a state-space model if all of ``xs`` are.

    Parameters
    ----------
    xs : sequence, dict or series of at least 2 processes
    knots : array of shape (K,), optional
        Strictly increasing numbers or dates. The default is the keys of ``xs``.
    extrapolate : bool, default False
        Whether the first and the last cubic go on beyond the knots. They soon leave the data. A
        warning says so where the standard deviation is twice the largest at a knot, or the curve
        is twice as far from its end as any of ``xs``.
    boundary : {"not-a-knot", "natural"}
        The condition at the ends, as in SciPy's ``CubicSpline``.

    Examples
    --------
    >>> xs = {year: ag.models.ar(a, 1.0, 2) for year, a in [(2000, 0.1), (2010, 0.5), (2020, 0.5)]}
    >>> ag.spline(xs)(2015).factor.round(3)
    array([[1.  , 0.  ],
           [0.55, 1.  ]])
    """
    family = Family.checked(xs, None, Process)
    keys = None if family.keys is None else keys_of(family.keys)
    if knots is None and keys is not None and _can_be_knots(keys):
        knots = keys
    if knots is None:
        raise ValueError("knots is missing; give one for each process, or xs as a dict by knot.")
    labels, values = keys_and_values(knots)
    if labels is not None and keys is not None:
        values = [values[i] for i in match(labels, keys, "knots", "keys of the processes")]
    boundary = option(boundary, "boundary", ("not-a-knot", "natural"))
    return Spline(family, values, boundary, flag(extrapolate, "extrapolate"))


def _can_be_knots(keys: list[Any]) -> bool:
    return all(map(is_number, keys)) or as_dates(keys, text=True) is not None


def _chain(columns: Array) -> Array:
    """Return rotations ``(n, K, p, p)`` that align columns ``(n, K, m, p)`` in sequence.

    Where a predecessor lacks some direction of the noise, the rotation is not unique. It then
    follows the latest earlier process that has that direction.
    """
    count, n_inputs, _, size = columns.shape
    rotations, aligned = np.tile(np.eye(size), (count, n_inputs, 1, 1)), columns.copy()
    for k in range(1, n_inputs):
        rotations[:, k] = align(columns[:, k], aligned[:, k - 1])[0]
        # `settled` is the part of each rotation that is decided, a partial isometry. Going back,
        # each earlier process decides what it can of the rest, for the steps still in `todo`.
        settled, todo = np.zeros((count, size, size)), np.arange(count)
        for j in reversed(range(k) if k > 1 else ()):
            own, other, done = columns[todo, k], aligned[todo, j], settled[todo]
            cross = transpose(own - own @ done @ transpose(done)) @ (
                other - other @ transpose(done) @ done
            )
            left, values, right = np.linalg.svd(cross)
            floors = RANK_TOLERANCE * np.sqrt(squared_norm(own) * squared_norm(other))
            new = values > floors[:, None]
            settled[todo] += (left * new[:, None]) @ right
            if j < k - 1:
                changed = todo[new.any(axis=1)]
                rotations[changed, k] = polar(settled[changed])
            # The squared norm of a partial isometry is its rank.
            todo = todo[squared_norm(settled[todo]) < size - 0.5]
            if not todo.size:
                break
        aligned[:, k] = columns[:, k] @ rotations[:, k]
    return rotations
