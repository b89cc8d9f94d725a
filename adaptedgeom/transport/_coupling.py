"""The optimal bicausal coupling of two processes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array, Seed, frozen, pad_to, transpose
from adaptedgeom._checks import generator, real_array
from adaptedgeom._limits import count
from adaptedgeom.inputs.labels._axes import by_label
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._factor import labels_of, paths_from_noise
from adaptedgeom.processes._family import Family, align_processes
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.processes._sampling import check_horizon, stationary_paths
from adaptedgeom.processes._student import student_scales
from adaptedgeom.transport._path_map import map_paths


class BicausalCoupling:
    """Two processes driven by one noise, made by :func:`couple`.

    Attributes
    ----------
    cost : float
        The expected squared distance between the paths, which is ``distance(x, y) ** 2``.
    cost_by_time : array of shape (T,)
        The part of the cost due to the means at each time and to the noise revealed then.
    """

    def __init__(self, x: Any, y: Any) -> None:
        self._x, self._y = x, y
        self._rotations, costs = align_processes(x, y)
        self.cost_by_time = frozen(costs)
        self.cost = float(costs.sum())

    @property
    def correlations(self) -> Array:
        """The correlation of ``x``'s noise with ``y``'s at each time, ``(T, r_x, r_y)``."""
        return frozen(transpose(self._rotations)[:, : self._x.noise_dim, : self._y.noise_dim])

    def sample(
        self,
        n_paths: int,
        rng: Seed = None,
        df: float | None = None,
        *,
        n_times: int | None = None,
        dt: float = 1.0,
    ) -> Array:
        """Draw pairs of paths, of shape ``(2, n_paths, T, d)``.

        With ``df``, the shared noise is Student's, and the cost stays optimal.
        Stationary processes need ``n_times`` and, in continuous time, take ``dt``.
        """
        check_horizon(pair := Family([self._x, self._y]), n_times, dt)
        if n_times is not None:
            alignments = np.stack([np.eye(pair.noise_dim)[None], self._rotations], axis=1)
            return stationary_paths(pair, alignments, n_paths, rng, n_times, dt, df)
        each = self._rotations[..., 0].size + 2 * self._x.mean.size
        shape = (*self._rotations.shape[:2], count(n_paths, "n_paths", each))
        noise = (random := generator(rng)).standard_normal(shape)
        noise *= student_scales(df, random, shape[0], shape[2])
        pairs = (self._x, noise), (self._y, self._rotations @ noise)
        return np.array([paths_from_noise(x, own[:, : x.noise_dim]) for x, own in pairs])

    def transport(self, paths: ArrayLike) -> Array:
        """Map paths of ``x`` to their partners in ``y``, using no value before its time.

        Parameters
        ----------
        paths : array of shape (n, T, d) or (T, d)
            For ``d = 1`` the last axis may be left out. The result has the same shape. Tables
            are matched by their labels, and the result is in the order of ``y``.

        Raises
        ------
        ValueError
            If there is no such map, because ``y`` needs noise that the past of ``x`` does not
            reveal, or if ``x`` cannot produce the paths.
        """
        x, y = self._x, self._y
        if not isinstance(x, FilteredGaussian):
            raise ValueError(
                "no transport map exists for stationary processes, since each partner depends on "
                "the whole past and paths hold only a stretch. Use sample(n_paths, n_times=...), "
                "or couple the processes' on_horizon(n_times).in_own_filtration()."
            )
        array = real_array(paths, "paths", copy=False)
        shapes = [x.mean.shape] + [(x.n_times,)] * (x.state_dim == 1)
        if not array.size or (array.shape not in shapes and array.shape[1:] not in shapes):
            raise ValueError(
                f"paths has shape {array.shape}; give (n_paths, {x.n_times}, {x.state_dim}), or "
                f"({x.n_times}, {x.state_dim}) for one path."
            )
        array = by_label(paths, array, labels_of(x), x.mean.shape)
        size = self._rotations.shape[-1]
        embedding = np.broadcast_to(
            pad_to(np.eye(x.noise_dim), size), (x.n_times, 1, x.noise_dim, size)
        )
        source = Family([x]).combine(embedding)
        target = Family([y]).combine(self._rotations[:, None, : y.noise_dim])
        images = map_paths(source, target, array.reshape(-1, *x.mean.shape))
        return images.reshape(array.shape)

    def __repr__(self) -> str:
        return f"BicausalCoupling(cost={self.cost:.6g})"


def couple(x: P, y: P) -> BicausalCoupling:
    """A coupling of ``x`` and ``y`` that attains their :func:`distance`.

    At each time, the noise of ``y`` is a rotation of the noise of ``x``, so neither process
    tells anything about the other's future.

    Examples
    --------
    >>> coupling = ag.couple(ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2))
    >>> coupling.cost_by_time
    array([1., 0.])
    >>> coupling.transport([2.0, 1.0])
    array([ 2., -1.])
    """
    check_processes(Process, x=x, y=y)
    return BicausalCoupling(x, y)
