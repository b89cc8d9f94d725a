"""The spaces of processes on a horizon."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, namespace
from adaptedgeom._checks import integer, number
from adaptedgeom._limits import check_dense_size
from adaptedgeom.autodiff._guard import guarded_methods
from adaptedgeom.autodiff._interface import functions, is_traced, like, value, zeros
from adaptedgeom.geometry._alignment import squared_distance
from adaptedgeom.geometry._covariances import (
    check_nugget_sign,
    check_scalar_nugget,
    factor_of_covariance,
)
from adaptedgeom.geometry._factors import MartingaleFactorSpace
from adaptedgeom.geometry._layout import Layout, batch_shape, refuse_process
from adaptedgeom.geometry._parameters import (
    SLACK,
    checked_mean,
    checked_system,
    padded,
    parameters,
    response,
)
from adaptedgeom.geometry._process_space import ProcessSpace
from adaptedgeom.geometry._samples import (
    checked_paths,
    factor_of_deviations,
    mean_and_deviations,
    unbiased_factor,
)
from adaptedgeom.inputs.covariances._roots import singular_remedy
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._factor import iterate_columns
from adaptedgeom.processes._filtered import FilteredGaussian

#: Making a factor takes several times its memory, so this fraction of the result is made at a time.
_CHUNK_FRACTION = 1 / 3


@guarded_methods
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
        factor = self._layout.columns(point).swapaxes(-3, -2)
        shape = (*factor.shape[:-2], self.n_times * self.noise_dim)
        return 1.0 * self._layout.mean(point), factor.reshape(shape)

    def pack(self, mean: Any, factor: Any) -> Array:
        """The points with these means and factors: the inverse of :meth:`unpack`; differentiable.

        Parameters
        ----------
        mean : number, or array of shape (d,) or (..., T, d)
        factor : array of shape (..., T*d, T*r)
            Block lower triangular. It may have fewer noises than the space.
        """
        mean, factor = parameters(mean=mean, factor=factor)
        T, d, shape = self.n_times, self.state_dim, tuple(factor.shape)
        if len(shape) < 2 or shape[-2] != T * d or shape[-1] % T or not shape[-1]:
            raise ValueError(
                f"factor has shape {shape}; give (..., {T * d}, {T * self.noise_dim}), with the "
                "rows and the noises stacked time by time."
            )
        r, sizes = shape[-1] // T, abs(value(factor))
        future = like(np.arange(T * d)[:, None] // d < np.arange(T * r) // r, factor)
        largest = namespace(sizes).max(sizes, axis=(-2, -1), keepdims=True)
        if (future * sizes > SLACK * largest).any():
            raise ValueError(
                "factor is not block lower triangular, so the process would use noise from its "
                "future; mask the blocks above the diagonal, or use from_covariance."
            )
        return self._from_factor(mean, factor, "factor")

    def from_state_space(self, F: Any, G: Any, H: Any, mean: Any = 0.0) -> Array:
        r"""The points of :math:`s_t = F s_{t-1} + G ε_t, \ X_t = a_t + H s_t`; differentiable.

        The state starts from zero, and the noise is revealed as given.

        Parameters
        ----------
        F, G, H : arrays of shape (..., n, n), (..., n, r) and (..., d, n)
            Constant over time. A number is a matrix of one entry.
        mean : number, or array of shape (d,) or (..., T, d)

        Examples
        --------
        >>> import autograd
        >>> space = ag.geometry.FilteredGaussianSpace(n_times=2)
        >>> target = space.to_point(ag.models.ar(0.8, 1.0, n_times=2))
        >>> loss = lambda a: space.metric.squared_dist(space.from_state_space(a, 1, 1), target)
        >>> round(float(autograd.grad(loss)(0.5)), 9)
        -0.6
        """
        F, G, H, mean = parameters(F=F, G=G, H=H, mean=mean)
        F, G, H = checked_system(F, G, H, self.state_dim, self.noise_dim)
        lags = response(F, G, H, self.n_times)
        columns = [lags[..., : part.stop - part.start] for part in self._layout.column_slices]
        entries = functions(lags).concatenate(columns, axis=-1)
        return self._with_mean(entries, checked_mean(mean, self.n_times, self.state_dim))

    def from_covariance(self, cov: Any, mean: Any = 0.0, *, nugget: Any = 0.0) -> Array:
        """The points of laws in their own filtration; differentiable.

        A singular covariance gives a :class:`~adaptedgeom.SingularCovarianceWarning`, the factor of
        :meth:`FilteredGaussian.from_covariance <adaptedgeom.FilteredGaussian.from_covariance>`,
        and gradients in which its zero columns stay zero.

        Parameters
        ----------
        cov : array of shape (..., T*d, T*d)
            Symmetric and positive semidefinite, stacked time by time.
        mean : number, or array of shape (d,) or (..., T, d)
        nugget : number, or array of shape (...), default 0
            A variance added to the whole diagonal. It can be trained, and its axes are batches.
            For noise that varies by time, add a diagonal matrix to ``cov`` instead.
        """
        check_scalar_nugget(nugget)
        cov, mean, nugget = parameters(cov=cov, mean=mean, nugget=nugget)
        size = self.n_times * self.state_dim
        if cov.shape[-2:] != (size, size):
            raise ValueError(f"cov has shape {tuple(cov.shape)}; give (..., {size}, {size}).")
        return self._from_factor(mean, factor_of_covariance(cov, nugget), "cov")

    def from_paths(self, paths: Any, *, shrinkage: float = 0.0, nugget: Any = 0.0) -> Array:
        """The points with the sample mean and covariance of some paths; differentiable.

        A centered space takes the covariance alone. Do not train on the distance of such a point
        from a small batch, which favours too little variance; use :meth:`squared_dist_from_paths`.

        Parameters
        ----------
        paths : array of shape (..., n, T, d), or (..., n, T) for one variable
        shrinkage : float in [0, 1], default 0
            Correlations are multiplied by ``1 - shrinkage``; variances stay. It cannot be trained.
        nugget : number, or array of shape (...), default 0
            As for :meth:`from_covariance`. One of the two is needed unless ``n > T d``.
        """
        if is_traced(shrinkage):
            raise TypeError(
                "shrinkage carries a gradient, but it cannot be trained; pass a plain number. "
                "Train nugget instead, or shrink the covariance yourself and use from_covariance."
            )
        shrinkage = number(shrinkage, "shrinkage", 0, 1)
        check_scalar_nugget(nugget)
        paths, nugget = parameters(paths=paths, nugget=nugget)
        check_nugget_sign(nugget)
        paths = checked_paths(paths, "paths", self.n_times, self.state_dim)
        batch_shape(paths=(paths, 3), nugget=(nugget, 0))
        mean, deviations = mean_and_deviations(paths)
        size = deviations.shape[-1]
        added = nugget[..., None] + zeros((size,), nugget)
        if shrinkage:
            added = added + shrinkage * (deviations**2).sum(axis=-2)
            deviations = math.sqrt(1 - shrinkage) * deviations
        remedy = f"use more than {size} paths, pass shrinkage=, or {singular_remedy(0)}"
        factor = factor_of_deviations(deviations, added, "paths", remedy)
        return self._from_factor(0 * mean if self.centered else mean, factor, "paths")

    def squared_dist_from_paths(
        self, paths: Any, target: Any = None, *, target_paths: Any = None
    ) -> Array:
        r"""Estimate the squared distance from the law of some paths to a target; differentiable.

        This is the loss for minibatches. The Cholesky factor of a sample covariance is too short
        in each column, by an amount that Bartlett's decomposition gives. With that corrected in
        :math:`\tilde L`, the estimate for :math:`n` paths and a target :math:`(b, M)` is

        .. math:: \|\hat m - b\|^2 + (1 - \tfrac1n) \operatorname{tr} \hatΣ + \|M\|^2
            - 2 \sum_t \|\tilde L_t^\top M_t\|_*.

        It is nearly unbiased for independent Gaussian paths, so it can be negative.
        :doc:`/gradients` gives the bias that remains. A centered space compares the covariances
        alone.

        Parameters
        ----------
        paths : array of shape (..., n, T, d), or (..., n, T) for one variable
            It needs ``n > T d``, and ``T d + 4`` or more are advised.
        target : array of shape (..., size), optional
            A point of this space.
        target_paths : array like ``paths``, optional
            In place of ``target``, a sample of it that is independent of ``paths``. It may have
            another number of paths, and gets the same correction.

        Returns
        -------
        array of shape (...)

        Examples
        --------
        >>> space, x = ag.geometry.FilteredGaussianSpace(n_times=12), ag.models.ar(0.5, 1.0, 12)
        >>> batches, target = x.sample(16_000, rng=0).reshape(1000, 16, 12), space.to_point(x)
        >>> round(float(space.metric.squared_dist(space.from_paths(batches), target).mean()))
        8
        >>> round(float(space.squared_dist_from_paths(batches, target).mean()))
        0
        """
        if (target is None) == (target_paths is None):
            raise ValueError(
                "give exactly one of target, a point of the space, and target_paths, a batch of "
                "paths."
            )
        if target_paths is None:
            refuse_process(target, "target")
            paths, target = parameters(paths=paths, target=target)
            if target.shape[-1:] != self.shape:
                raise ValueError(
                    f"target has shape {tuple(target.shape)}, but points of this space have shape "
                    f"(..., {self._layout.size}). Pass a batch of paths as target_paths=, or make "
                    "a point with space.to_point."
                )
            target_name, target_excess = "target", zeros((), target)
        else:
            paths, target_paths = parameters(paths=paths, target_paths=target_paths)
            target_name = "target_paths"
            target, target_excess = self._unbiased_point(target_paths, target_name)
        point, excess = self._unbiased_point(paths, "paths")
        batch_shape(**{"the points of paths": (point, 1), target_name: (target, 1)})
        return squared_distance(self._layout, point, target) - excess - target_excess

    def _unbiased_point(self, paths: Array, name: str) -> tuple[Array, Array]:
        """Estimate the point of the paths' law, and how much sampling adds to its squared norm."""
        paths = checked_paths(paths, name, self.n_times, self.state_dim)
        n_paths, size = paths.shape[-3], self.n_times * self.state_dim
        if n_paths <= size:
            raise ValueError(
                f"{name} has {n_paths} paths, too few to estimate the covariance of {size} values; "
                f"give at least {size + 1} paths, and preferably {size + 4} or more, or shorten "
                "the horizon."
            )
        mean, deviations = mean_and_deviations(paths)
        remedy = f"add a little independent noise to {name}"
        factor = factor_of_deviations(deviations, zeros((size,), paths), name, remedy)
        factor = unbiased_factor(factor, n_paths)
        total_variance = (deviations**2).sum(axis=(-2, -1))
        excess = (factor**2).sum(axis=(-2, -1)) - total_variance
        if self.centered:
            return self._from_factor(0 * mean, factor, name), excess
        return self._from_factor(mean, factor, name), excess + total_variance / n_paths

    def _from_factor(self, mean: Array, factor: Array, name: str) -> Array:
        """Return the points of means and of factors ``(..., T d, T r)``, padded to the space's
        noises.
        """
        blocks = factor.reshape(
            (*factor.shape[:-1], self.n_times, factor.shape[-1] // self.n_times)
        )
        points = self._layout.from_columns(padded(blocks, name, self.noise_dim).swapaxes(-3, -2))
        entries = points[..., self._layout.mean_size :]
        return self._with_mean(entries, checked_mean(mean, self.n_times, self.state_dim))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(n_times={self.n_times}, state_dim={self.state_dim}, "
            f"noise_dim={self.noise_dim}, centered={self.centered})"
        )

    def _points(self, xs: list[Any]) -> Array:
        if xs[0].n_times != self.n_times:
            raise ValueError(
                f"x_or_xs has n_times={xs[0].n_times}, unlike {self!r}; build the space with the "
                "process's shape."
            )
        shape, d = (len(xs), self._layout.size), self.state_dim
        check_dense_size("the points", shape, "Convert fewer processes at a time")
        points = np.zeros(shape)
        parts = list(self._layout.split(points))
        for k, x in enumerate(xs):
            for t, column in enumerate(iterate_columns(x, int(_CHUNK_FRACTION * points.size))):
                parts[t][k, :, : len(column)] = column[:, t * d :].T
        return points


class MartingaleSpace(FilteredGaussianSpace):
    """The martingales, a totally geodesic submanifold of :class:`FilteredGaussianSpace`.

    It has the same parameters, methods and point layout. The ways to a point only convert, so use
    ``belongs`` to test for a martingale and ``projection`` to find the nearest one.

    Examples
    --------
    >>> space = ag.geometry.MartingaleSpace(n_times=2, centered=True)
    >>> space.projection(space.to_point(ag.models.ar(0.5, 1.0, n_times=2)))
    array([0.75, 0.75, 1.  ])
    """

    _factors = MartingaleFactorSpace
