"""The spaces of processes on a horizon."""

from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._checks import integer
from adaptedgeom._limits import check_dense_size
from adaptedgeom.geometry._factors import MartingaleFactorSpace
from adaptedgeom.geometry._layout import Layout
from adaptedgeom.geometry._process_space import ProcessSpace
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._factor import block_columns
from adaptedgeom.processes._filtered import FilteredGaussian


class FilteredGaussianSpace(ProcessSpace):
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

    _kind = FilteredGaussian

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
        self.n_times, self.state_dim = integer(n_times, "n_times"), integer(state_dim, "state_dim")
        self.noise_dim = self.state_dim if noise_dim is None else integer(noise_dim, "noise_dim")
        self.centered = bool(centered)
        labels = Labels.checked(names, times, self.n_times, self.state_dim)
        layout = Layout(self.n_times, self.state_dim, self.noise_dim, self.centered, labels)
        super().__init__(layout, equip)

    def unpack(self, point: Array) -> tuple[Array, Array]:
        """The means ``(..., T, d)`` and factors ``(..., T*d, T*r)`` of points; differentiable."""
        [point] = self._layout.checked(point=point)
        factor = anp.swapaxes(self._layout.columns(point), -3, -2)
        shape = (*factor.shape[:-2], self.n_times * self.noise_dim)
        return self._layout.mean(point), factor.reshape(shape)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(n_times={self.n_times}, state_dim={self.state_dim}, "
            f"noise_dim={self.noise_dim}, centered={self.centered})"
        )

    def _columns(self, xs: list[Any]) -> Array:
        if xs[0].n_times != self.n_times:
            raise ValueError(
                f"x_or_xs has n_times={xs[0].n_times}, unlike {self!r}; build the space with the "
                "process's shape."
            )
        shape = (len(xs), *self._layout.column_shape)
        check_dense_size("the points' factors", shape, "Convert fewer processes at a time")
        return np.array([pad_to(block_columns(x), self.noise_dim, axis=1) for x in xs])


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
