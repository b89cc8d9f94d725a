"""The spaces of processes, and the conversion between processes and points."""

from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import geomstats.backend as gs
import numpy as np
from geomstats.geometry.manifold import Manifold

from adaptedgeom._arrays import Array, Seed, pad_to, transpose
from adaptedgeom._checks import generator, integer
from adaptedgeom._limits import check_dense_size, count
from adaptedgeom.geometry._bundle import FactorBundle
from adaptedgeom.geometry._factors import FactorSpace, MartingaleFactorSpace
from adaptedgeom.geometry._layout import Layout
from adaptedgeom.geometry._metric import AdaptedWassersteinMetric
from adaptedgeom.geometry._pymanopt import ProcessManifold
from adaptedgeom.inputs._labels import Labels
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.processes._factor import (
    block_columns,
)
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian


class FilteredGaussianSpace(Manifold):
    """The processes of one shape: factors, up to a rotation or reflection of each time's noise.

    A point is a flat vector: the mean, then each block column from its diagonal block down. Two
    vectors may stand for one process, so compare points with ``space.metric.dist``.

    Parameters
    ----------
    n_times, state_dim : int
        The horizon ``T`` and the number of variables ``d``.
    noise_dim : int, optional
        The number ``r`` of noises at each time, ``d`` by default. A larger one makes room for
        ensembles and unrestricted barycenters.
    centered : bool, default False
        Whether all means are zero, and left out of the points.
    names, times : sequences, optional
        Labels for :meth:`to_process`. :meth:`to_point` refuses processes with other names.
    equip : bool, default True
        Whether to create ``metric``.

    Attributes
    ----------
    metric : AdaptedWassersteinMetric
    fiber_bundle : FactorBundle
    total_space : geomstats Manifold
        The flat space of factors. Its ``group_action(q, point)`` takes ``q`` in ``(..., T, r, r)``.

    Examples
    --------
    >>> space = ag.geometry.FilteredGaussianSpace(n_times=2, centered=True)
    >>> points = space.to_point([ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)])
    >>> points
    array([[ 1. ,  0.5,  1. ],
           [ 1. , -0.5,  1. ]])
    >>> float(space.metric.dist(*points))
    1.0
    """

    _factors: type[FactorSpace] = FactorSpace

    def __init__(
        self,
        n_times: int,
        state_dim: int = 1,
        noise_dim: int | None = None,
        centered: bool = False,
        *,
        names: Sequence[str] | None = None,
        times: Any = None,
        equip: bool = True,
    ) -> None:
        if gs.__name__.endswith("pytorch"):
            raise ImportError(
                "adaptedgeom.geometry does not support geomstats' pytorch backend; set "
                "GEOMSTATS_BACKEND to numpy or autograd."
            )
        self.n_times, self.state_dim = integer(n_times, "n_times"), integer(state_dim, "state_dim")
        self.noise_dim = self.state_dim if noise_dim is None else integer(noise_dim, "noise_dim")
        self.centered = bool(centered)
        labels = Labels.checked(names, times, self.n_times, self.state_dim)
        self._layout = Layout(self.n_times, self.state_dim, self.noise_dim, self.centered, labels)
        total = self.total_space = self._factors(self._layout)
        self.fiber_bundle = total.fiber_bundle = FactorBundle(total)
        self.embedding_space = total.embedding_space
        ranks = total.ranks
        dim = total.mean_dim + int(np.sum(total.heights * ranks - ranks * (ranks - 1) // 2))
        super().__init__(dim, total.shape, intrinsic=False, equip=equip)

    @staticmethod
    def default_metric() -> type:
        """The class of ``metric``."""
        return AdaptedWassersteinMetric

    def to_point(self, x_or_xs: FilteredGaussian | Several[FilteredGaussian]) -> Array:
        """The point ``(n,)`` of a process, or the points ``(k, n)`` of several."""
        if isinstance(x_or_xs, FilteredGaussian):
            return self.to_point([x_or_xs])[0]
        [xs] = check_lists(x_or_xs=x_or_xs)
        self._check_fit(xs)
        columns = [pad_to(block_columns(x), self.noise_dim, axis=1) for x in xs]
        points = self._layout.from_columns(transpose(np.array(columns)))
        return points + self._layout.from_mean(np.array([x.mean for x in xs]))

    def to_process(self, point_or_points: Array) -> Any:
        """The process of a point ``(n,)``, or a list of the processes of points ``(k, n)``."""
        [points] = self._layout.checked(point_or_points=point_or_points)
        if points.ndim > 2:
            return [self.to_process(part) for part in points]
        processes = self._layout.to_processes(np.atleast_2d(points), "point_or_points")
        return processes[0] if points.ndim == 1 else processes

    def unpack(self, point: Array) -> tuple[Array, Array]:
        """The means ``(..., T, d)`` and factors ``(..., T*d, T*r)`` of points; differentiable."""
        [point] = self._layout.checked(point=point)
        factor = anp.swapaxes(self._layout.columns(point), -3, -2)
        shape = (*factor.shape[:-2], self.n_times * self.noise_dim)
        return self._layout.mean(point), factor.reshape(shape)

    def to_pymanopt(self, rng: Seed = None) -> Any:
        """This space as a pymanopt manifold, with the same points.

        A cost on it must not depend on the representative: build it from ``space.metric``, or
        from the mean and ``factor @ factor.T`` of :meth:`unpack`. Random starts come from ``rng``.
        """
        return ProcessManifold(self, generator(rng))

    def belongs(self, point: Array, atol: float = gs.atol) -> Array:
        """Whether each point is in the space. Singular points are."""
        return self.total_space.belongs(point, atol)

    def projection(self, point: Array) -> Array:
        """The nearest point of the space."""
        return self.total_space.projection(point)

    def to_tangent(self, vector: Array, base_point: Array) -> Array:
        """The horizontal part of each vector."""
        vector, base_point = self._layout.checked(vector=vector, base_point=base_point)
        return self.fiber_bundle.horizontal_projection(vector, base_point)

    def is_tangent(self, vector: Array, base_point: Array, atol: float = gs.atol) -> Array:
        """Whether each vector is horizontal."""
        vector, base_point = self._layout.checked(vector=vector, base_point=base_point)
        return self.fiber_bundle.is_horizontal(vector, base_point, atol)

    def random_point(self, n_samples: int = 1, bound: float = 1.0) -> Array:
        """Points with entries within ``bound`` of a random walk's, from geomstats' generator."""
        return self.total_space.random_point(n_samples, bound)

    def random_tangent_vec(self, base_point: Array | None = None, n_samples: int = 1) -> Array:
        """Horizontal vectors, from geomstats' generator.

        With one noise a time, all vectors are horizontal, so ``base_point`` may be left out.
        """
        if base_point is None:
            if self.noise_dim > 1:
                raise ValueError(
                    "base_point is missing, and which vectors are tangent depends on it; give a "
                    "point, such as space.random_point()."
                )
            base_point = np.zeros(self.shape)
        [point] = self._layout.checked(base_point=base_point)
        return super().random_tangent_vec(point, count(n_samples, "n_samples", self._layout.size))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(n_times={self.n_times}, state_dim={self.state_dim}, "
            f"noise_dim={self.noise_dim}, centered={self.centered})"
        )

    def _check_fit(self, xs: list[FilteredGaussian]) -> None:
        if xs[0].mean.shape != (self.n_times, self.state_dim):
            raise ValueError(
                f"x_or_xs has n_times={xs[0].n_times} and state_dim={xs[0].state_dim}, unlike "
                f"{self!r}; build the space with the process's shape."
            )
        noise_dim, names = (
            max(x.noise_dim for x in xs),
            Family(xs).labels.names,
        )
        if noise_dim > self.noise_dim:
            raise ValueError(
                f"x_or_xs has noise_dim={noise_dim}, more than {self!r}; build the space with "
                f"noise_dim={noise_dim}."
            )
        if self.centered and any(x.mean.any() for x in xs):
            raise ValueError(
                "x_or_xs has a non-zero mean, which a centered space cannot hold; build the space "
                "with centered=False."
            )
        own = self._layout.labels.names
        if names and len(names) > 1 and own not in (None, names):
            raise ValueError(
                f"x_or_xs has the variables {names}, but the space has {own}; fit "
                "the model to the same columns in the same order."
            )
        shape = (len(xs), *self._layout.column_shape)
        check_dense_size("the points' factors", shape, "Convert fewer processes at a time")


class MartingaleSpace(FilteredGaussianSpace):
    """The martingales, a totally geodesic submanifold of :class:`FilteredGaussianSpace`.

    It has the same parameters, methods and point layout. ``to_point`` only converts, so use
    ``belongs`` to test for a martingale and ``projection`` to find the nearest one.

    Examples
    --------
    >>> space = ag.geometry.MartingaleSpace(n_times=2, centered=True)
    >>> space.projection(space.to_point(ag.models.ar(0.5, 1.0, n_times=2)))
    array([0.75, 0.75, 1.  ])
    """

    _factors = MartingaleFactorSpace
