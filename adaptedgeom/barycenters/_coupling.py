"""Gaussian multicausal couplings of several processes."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array, Seed, frozen, pad_to, squared_norm, transpose
from adaptedgeom._checks import generator, real_array
from adaptedgeom._limits import check_dense_size, count
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._keys import keyed_frame
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_default, is_table
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._factor import paths_from_noise
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._sampling import check_horizon, stationary_paths
from adaptedgeom.processes._student import student_scales

#: A user's correlations may be off by this much, as those of a conic solver are.
_TOLERANCE = 1e-6
#: A noise variance that the common noise leaves over is rounding if it is below this.
_LEAST_PRIVATE_VARIANCE = 1e-11


class MulticausalCoupling:
    """Processes whose noises are correlated within each time and independent across times.

    It comes from a barycenter's ``result.coupling`` or from :func:`multicausal_coupling`. In the
    first case, the weighted average of the coupled paths has the barycenter's law. For that, a
    martingale barycenter couples the inputs' martingale projections. The one exception is a
    restricted barycenter of ensembles, whose surplus noise stays independent, as does the noise
    of an input with weight zero.
    """

    def __init__(
        self, family: Family, alignments: Array, path_shape: tuple[int, ...] | None = None
    ) -> None:
        # At time t, input k has the noise alignments[t, k] @ common + _private[t, k] @ its own.
        self._family, self._alignments = family, alignments
        self._path_shape = path_shape or (family.n_times, family.state_dim)

    @property
    def processes(self) -> tuple[Any, ...]:
        """The coupled processes."""
        return tuple(self._family.processes)

    @property
    def weights(self) -> Array:
        """The normalised weights in the cost, ``(K,)``."""
        return frozen(self._family.weights.view())

    @property
    def loadings(self) -> Array:
        """The covariance of each input's noise with the ``q`` common noises, ``(T, K, r, q)``.

        Unlike :attr:`correlations`, this takes memory linear in ``K``.
        """
        return frozen(self._alignments.view())

    @property
    def correlations(self) -> Array:
        """The correlation matrix of the stacked noises at each time, ``(T, K*r, K*r)``.

        If the noise dimensions differ, the side is their sum.
        """
        noise_dims = np.array([x.noise_dim for x in self._family.processes])
        owners = np.repeat(np.arange(len(noise_dims)), noise_dims)
        shape = (self._family.n_times, len(owners), len(owners))
        check_dense_size("the correlation matrices", shape, "Use cost or sample()")
        rows = self._alignments[:, np.arange(self._alignments.shape[2]) < noise_dims[:, None]]
        return np.where(owners[:, None] == owners, np.eye(len(owners)), rows @ transpose(rows))

    @property
    def cost(self) -> float:
        r"""The mean of :math:`\sum_k λ_k \|X^k - \bar X\|^2`, for the average :math:`\bar X`."""
        return float(self.cost_by_time.sum())

    @functools.cached_property
    def cost_by_time(self) -> Array:
        """The part of the cost due to the means at each time and to the noise revealed then."""
        family, weights = self._family, self._family.weights
        costs = family.spread_around(family.mean())
        for times, columns in family.columns():
            shared = transpose(self._alignments[times]) @ columns
            shared -= np.einsum("k,nkrm->nrm", weights, shared)[:, None]
            costs[times] += squared_norm(shared) @ weights
            if self._private is not None:
                private = transpose(self._private[times]) @ columns
                costs[times] += squared_norm(private) @ (weights * (1 - weights))
        return frozen(costs)

    def sample(
        self,
        n_paths: int,
        rng: Seed = None,
        df: float | None = None,
        *,
        n_times: int | None = None,
        dt: float = 1.0,
    ) -> Array:
        """Draw joint paths, of shape ``(K, n_paths, T, d)``.

        With ``df``, the noises are Student's and share one scale for each time, which keeps the
        cost. Stationary processes need ``n_times`` and, in continuous time, take ``dt``.
        """
        check_horizon(self._family, n_times, dt)
        if n_times is not None:
            return stationary_paths(
                self._family, self._all_alignments(), n_paths, rng, n_times, dt, df
            )
        if df is not None and self._path_shape[0] != self._family.n_times:
            raise ValueError(
                "df needs one scale for each time, but a classical coupling mixes the noises of "
                "all times; leave df out, or use the coupling of an adapted barycenter."
            )
        n_times, n_inputs, size, rank = self._alignments.shape
        each = n_times * (rank + n_inputs * self._family.state_dim)
        n_paths, random = count(n_paths, "n_paths", each), generator(rng)
        common = random.standard_normal((n_times, rank, n_paths))
        scales = student_scales(df, random, n_times, n_paths)
        paths = np.empty((n_inputs, n_paths, n_times, self._family.state_dim))
        for k, x in enumerate(self._family.processes):
            noise = self._alignments[:, k] @ common
            if self._private is not None:
                noise += self._private[:, k] @ random.standard_normal((n_times, size, n_paths))
            paths[k] = paths_from_noise(x, scales * noise[:, : x.noise_dim])
        return paths.reshape(n_inputs, n_paths, *self._path_shape)

    def to_frame(self) -> Any:
        """A pandas table of each input's weight, by key."""
        return keyed_frame(self._family.keys, weight=self.weights)

    def __repr__(self) -> str:
        return f"MulticausalCoupling({len(self._family.processes)} processes, cost={self.cost:.6g})"

    def _all_alignments(self) -> Array:
        """Return the loadings on the common noise, followed by those on each input's own."""
        if self._private is None:
            return self._alignments
        own = np.einsum("tkij,kl->tkilj", self._private, np.eye(len(self._family)))
        return np.concatenate([self._alignments, own.reshape(*own.shape[:3], -1)], axis=-1)

    @functools.cached_property
    def _private(self) -> Array | None:
        """Roots of the noise covariance that the common noise leaves over, if any."""
        rest = np.eye(self._alignments.shape[2]) - self._alignments @ transpose(self._alignments)
        if np.abs(rest).max() < _LEAST_PRIVATE_VARIANCE:
            return None
        values, vectors = np.linalg.eigh(rest)
        return (
            vectors * np.sqrt(np.where(values > _LEAST_PRIVATE_VARIANCE, values, 0))[..., None, :]
        )


def multicausal_coupling(
    xs: Several[P], correlations: ArrayLike, weights: Weights = None
) -> MulticausalCoupling:
    """The coupling in which the stacked noises have given correlation matrices.

    Parameters
    ----------
    xs : sequence of K processes
    correlations : array of shape (T, K*r, K*r), or (K*r, K*r) for all times
        Positive semidefinite, with an identity block on the diagonal for each input. Errors up
        to 1e-6, such as a conic solver leaves, are rounded off.
    weights : array of shape (K,), optional
        The weights in the coupling's cost.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)]
    >>> ag.multicausal_coupling(xs, np.eye(2))  # independent
    MulticausalCoupling(2 processes, cost=1.125)
    >>> ag.multicausal_coupling(xs, np.ones((2, 2)))  # one noise
    MulticausalCoupling(2 processes, cost=0.25)
    """
    family = Family.checked(xs, weights, Process)
    stops = np.cumsum([x.noise_dim for x in family.processes])
    if is_table(correlations) and stops[-1] == len(family):  # one noise for each input
        axes = Axes(Labels(None if is_default(family.keys) else tuple(map(str, family.keys))))
        correlations = axes.square(correlations, "correlations")
    matrices, side = real_array(correlations, "correlations", copy=False), int(stops[-1])
    if matrices.shape not in ((side, side), (family.n_times, side, side)):
        raise ValueError(
            f"correlations has shape {matrices.shape}; give ({family.n_times}, {side}, {side}), "
            "with a row and a column for each noise of each input."
        )
    matrices = matrices.reshape(-1, side, side)
    owners = np.searchsorted(stops, np.arange(side), side="right")
    values, vectors = np.linalg.eigh(matrices)
    for defect, errors in {
        "is not symmetric": matrices - transpose(matrices),
        "has a diagonal block other than the identity": (matrices - np.eye(side))
        * (owners[:, None] == owners),
        "is not positive semidefinite": np.minimum(values, 0),
    }.items():
        worst = np.abs(errors).reshape(len(matrices), -1).max(axis=1)
        if worst.max() > _TOLERANCE:
            raise ValueError(
                f"correlations {defect} at time {worst.argmax()}, by {worst.max():.2g}; give the "
                "correlation matrix of the inputs' stacked standard noises."
            )
    roots = vectors * np.sqrt(np.where(values > ROUNDING * side, values, 0))[:, None, :]
    blocks = np.split(roots, stops[:-1], axis=1)
    alignments = np.stack(
        [pad_to(polar(block), family.noise_dim, axis=1) for block in blocks], axis=1
    )
    return MulticausalCoupling(
        family, np.broadcast_to(alignments, (family.n_times, *alignments.shape[1:]))
    )
