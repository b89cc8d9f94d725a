"""The base class of the spaces of processes: the quotient, and conversion to and from points."""

import abc
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.manifold import Manifold

from adaptedgeom._arrays import Array, Seed, is_tensor
from adaptedgeom._checks import generator
from adaptedgeom._limits import count
from adaptedgeom.autodiff._guard import guarded_methods
from adaptedgeom.autodiff._interface import like, value
from adaptedgeom.geometry._bundle import FactorBundle
from adaptedgeom.geometry._factors import FactorSpace
from adaptedgeom.geometry._layout import Layout, batch_shape
from adaptedgeom.geometry._metric import AdaptedWassersteinMetric
from adaptedgeom.geometry._parameters import SLACK
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_lists
from adaptedgeom.processes._family import Family


@guarded_methods
class ProcessSpace(Manifold):
    """The factors of a layout, up to a rotation or reflection of each block column's noise."""

    state_dim: int
    noise_dim: int
    centered: bool
    _kind: type[Process]
    _factors: type[FactorSpace] = FactorSpace

    def __init__(self, layout: Layout, equip: bool) -> None:
        self._layout = layout
        total = self.total_space = self._factors(self._layout)
        self.fiber_bundle = total.fiber_bundle = FactorBundle(total)
        self.embedding_space = total.embedding_space
        ranks = total.ranks
        # The matrices of m rows and rank k, up to rotations, have dimension m k - k (k - 1) / 2.
        dim = total.mean_dim + int(np.sum(total.heights * ranks - ranks * (ranks - 1) // 2))
        super().__init__(dim, total.shape, intrinsic=False, equip=equip)

    @staticmethod
    def default_metric() -> type:
        """The class of ``metric``."""
        return AdaptedWassersteinMetric

    def to_point(self, x_or_xs: Any) -> Array:
        """The point ``(n,)`` of a process, or the points ``(k, n)`` of several.

        They are arrays of geomstats' backend.
        """
        if isinstance(x_or_xs, Process):
            return self.to_point([x_or_xs])[0]
        [xs] = check_lists(self._kind, x_or_xs=x_or_xs)
        family = Family(xs)
        self._check_fit(family)
        points, size = self._points(xs), self._layout.mean_size
        points[:, :size] = family.means.reshape(len(points), -1)[:, :size]
        return gs.from_numpy(points)

    def to_process(self, point_or_points: Array) -> Any:
        """The process of a point ``(n,)``, or a list of the processes of points ``(k, n)``."""
        [points] = self._layout.checked(point_or_points=point_or_points)
        if points.ndim > 2:
            return [self.to_process(part) for part in points]
        rows = points[None] if points.ndim == 1 else points
        processes = self._layout.to_processes(rows, "point_or_points")
        return processes[0] if points.ndim == 1 else processes

    def to_pymanopt(self, rng: Seed = None) -> Any:
        """This space as a pymanopt manifold, with the same points.

        A cost on it must not depend on the representative: build it from ``space.metric``, or
        from the mean and ``factor @ factor.T`` of :meth:`unpack`. Random starts come from ``rng``.
        """
        # Importing pymanopt imports PyTorch wherever that is installed.
        from adaptedgeom.geometry._pymanopt import ProcessManifold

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
            base_point = gs.zeros(self.shape)
        [point] = self._layout.checked(base_point=base_point)
        vectors = super().random_tangent_vec(
            point, count(n_samples, "n_samples", self._layout.size)
        )
        return like(vectors, point) if is_tensor(point) else vectors

    @abc.abstractmethod
    def _points(self, xs: KeyedList[Any]) -> Array:
        """The points of processes that fit the space, with zero means."""

    def _with_mean(self, entries: Array, mean: Array) -> Array:
        """Join the entries of factors and means ``(..., T, d)`` into points, with checks."""
        batch_shape(mean=(mean, 2), factors=(entries, 1))
        if self.centered and value(mean).any() and _is_significant(value(mean), value(entries)):
            raise ValueError(
                "mean is not zero, which a centered space cannot hold; leave it out, or build the "
                "space with centered=False."
            )
        return self._layout.with_mean(entries, mean)

    def _check_fit(self, family: Family) -> None:
        """Refuse processes whose variables, noises or means the space cannot hold."""
        if family.state_dim != self.state_dim:
            raise ValueError(
                f"x_or_xs has state_dim={family.state_dim}, unlike {self!r}; build the space with "
                "the process's shape."
            )
        noise_dim, names = family.noise_dim, family.labels.names
        if noise_dim > self.noise_dim:
            raise ValueError(
                f"x_or_xs has noise_dim={noise_dim}, more than {self!r}; build the space with "
                f"noise_dim={noise_dim}."
            )
        if self.centered and family.means.any():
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


def _is_significant(mean: Array, entries: Array) -> bool:
    """Whether a mean is more than rounding beside the entries of the factors."""
    return bool(abs(mean).max() > SLACK * abs(entries).max())
