"""The space of stationary processes, by the first lags of their impulse responses."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._checks import flag, integer, number
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import count
from adaptedgeom.autodiff._guard import guarded_methods
from adaptedgeom.autodiff._interface import broadcast, value
from adaptedgeom.geometry._layout import ResponseLayout
from adaptedgeom.geometry._parameters import (
    check_stable,
    checked_system,
    in_laguerre_functions,
    padded,
    parameters,
    response,
    stationary_variance,
)
from adaptedgeom.geometry._process_space import ProcessSpace
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._stationary import StationaryGaussian

#: Truncation that loses this fraction of a model's variance moves distances by 3% of its size.
_MOST_VARIANCE_LOST = 1e-3
#: To bound the working memory, the models are converted in this many chunks.
_N_CHUNKS = 8
#: A chunk has at least this many entries, since smaller ones save little memory and cost time.
_LEAST_CHUNK_ENTRIES = 2**14


@guarded_methods
class StationarySpace(ProcessSpace):
    """Stationary processes, up to a rotation or reflection of their noise.

    A point is a flat vector: the mean, then the first ``n_lags`` of the impulse response. It has
    the metric, the bundle and the methods of :class:`FilteredGaussianSpace`. ``to_point`` warns
    if the cut loses more than 0.1% of a model's variance, and ``to_process`` gives a moving
    average, which :func:`~adaptedgeom.stationary.reduce` can shrink.

    Parameters
    ----------
    n_lags : int
        The number of lags, lag 0 included. In continuous time they are the coefficients of the
        response in Laguerre functions, which keep its inner products.
    continuous : bool, optional
    rate : float, optional
        The rate of those functions, which should be like the models' own. What is left out of
        these two is set by the first processes that ``to_point`` is given.
    state_dim, noise_dim, centered, names, equip
        As for :class:`FilteredGaussianSpace`.

    Examples
    --------
    >>> space = ag.geometry.StationarySpace(n_lags=60)
    >>> xs = [ag.stationary.arma(a, [], 1.0) for a in (0.5, -0.5)]
    >>> round(float(space.metric.dist(*space.to_point(xs))), 9), round(ag.distance(*xs), 9)
    (1.032795559, 1.032795559)
    """

    _kind = StationaryGaussian
    _layout: ResponseLayout

    def __init__(
        self,
        n_lags: int,
        state_dim: int = 1,
        noise_dim: int | None = None,
        centered: bool = False,
        *,
        names: Sequence[str] | None = None,
        continuous: bool | None = None,
        rate: float | None = None,
        equip: bool = True,
    ) -> None:
        if rate is not None and continuous is False:
            raise ValueError("rate is for continuous time; leave it out, or pass continuous=True.")
        self.rate = None if rate is None else number(rate, "rate", 0, strict=True)
        self.continuous = (
            True if rate else None if continuous is None else flag(continuous, "continuous")
        )
        self.state_dim, self.centered = integer(state_dim, "state_dim"), bool(centered)
        self.noise_dim = self.state_dim if noise_dim is None else integer(noise_dim, "noise_dim")
        self.n_lags = count(n_lags, "n_lags", self.state_dim * self.noise_dim)
        labels = Labels.checked(names, None, 1, self.state_dim)
        layout = ResponseLayout(self.n_lags, self.state_dim, self.noise_dim, self.centered, labels)
        layout.basis = LagBasis(self.n_lags, self.rate or (1.0 if self.continuous else None))
        super().__init__(layout, equip)

    def unpack(self, point: Array) -> tuple[Array, Array]:
        """The means ``(..., d)`` and responses ``(..., n_lags, d, r)``; differentiable."""
        [point] = self._layout.checked(point=point)
        shape = (*point.shape[:-1], self.n_lags, self.state_dim, self.noise_dim)
        mean = 1.0 * self._layout.mean(point)[..., 0, :]
        return mean, self._layout.columns(point).reshape(shape)

    def pack(self, mean: Any, factor: Any) -> Array:
        """The points with these means and responses: the inverse of :meth:`unpack`; differentiable.

        Parameters
        ----------
        mean : number, or array of shape (..., d)
        factor : array of shape (..., n_lags, d, r)
            It may have fewer noises than the space.
        """
        mean, factor = parameters(mean=mean, factor=factor)
        if factor.shape[-3:-1] != (self.n_lags, self.state_dim):
            raise ValueError(
                f"factor has shape {tuple(factor.shape)}; give the response at each lag, (..., "
                f"{self.n_lags}, {self.state_dim}, {self.noise_dim})."
            )
        lags = padded(factor, "factor", self.noise_dim)
        return self._from_response(
            mean, lags.reshape((*lags.shape[:-3], math.prod(lags.shape[-3:])))
        )

    def from_state_space(self, F: Any, G: Any, H: Any, mean: Any = 0.0) -> Array:
        r"""The points of :math:`s_t = F s_{t-1} + G ε_t, \ X_t = a + H s_t`; differentiable.

        In a space with ``continuous=True`` the state follows :math:`ds = F s\,dt + G\,dW`. The
        noise is revealed as given. It warns like ``to_point`` if ``n_lags`` cuts the response
        short.

        Parameters
        ----------
        F, G, H : arrays of shape (..., n, n), (..., n, r) and (..., d, n)
            ``F`` is stable. A number is a matrix of one entry.
        mean : number, or array of shape (..., d)
        """
        F, G, H, mean = parameters(F=F, G=G, H=H, mean=mean)
        F, G, H = checked_system(F, G, H, self.state_dim, self.noise_dim)
        check_stable(F, bool(self.continuous))
        self.continuous = bool(self.continuous)
        if self.continuous:
            self.rate = self.rate or 1.0
            F, G = in_laguerre_functions(F, G, self.rate)
        lags, variance = response(F, G, H, self.n_lags), stationary_variance(F, G, H)
        if ((value(lags) ** 2).sum(axis=-1) < (1 - _MOST_VARIANCE_LOST) * variance).any():
            warn(
                f"n_lags={self.n_lags} loses over {_MOST_VARIANCE_LOST:.1%} of the variance of a "
                "model, so its distances are off; build the space with more lags.",
                UserWarning,
            )
        return self._from_response(mean, lags)

    def _from_response(self, mean: Array, lags: Array) -> Array:
        if mean.shape[-1:] not in ((), (1,), (self.state_dim,)):
            raise ValueError(
                f"mean has shape {tuple(mean.shape)}; give a number, or (..., {self.state_dim})."
            )
        return self._with_mean(
            lags, broadcast(mean, (*mean.shape[:-1], self.state_dim))[..., None, :]
        )

    def __repr__(self) -> str:
        return (
            f"StationarySpace(n_lags={self.n_lags}, state_dim={self.state_dim}, "
            f"noise_dim={self.noise_dim}, centered={self.centered}"
            + (f", rate={self.rate:.6g})" if self.rate else ")")
        )

    def _points(self, xs: KeyedList[Any]) -> Array:
        if self.continuous not in (None, xs[0].continuous):
            given = "discrete" if self.continuous else "continuous"
            expected = "continuous" if self.continuous else "discrete"
            raise ValueError(
                f"x_or_xs is in {given} time, but this space holds processes in {expected} time; "
                "build another space for it."
            )
        self.continuous, self.rate = xs[0].continuous, self.rate or LagBasis.with_lags(xs, 1).rate
        basis = self._layout.basis = LagBasis(self.n_lags, self.rate)
        points, losses = np.zeros((len(xs), self._layout.size)), np.empty(len(xs))
        [lags] = self._layout.split(points)
        chunk_size = max(len(xs) // _N_CHUNKS, _LEAST_CHUNK_ENTRIES // points.shape[1], 1)
        processes = list(xs)
        for start in range(0, len(xs), chunk_size):
            chunk = slice(start, start + chunk_size)
            columns, losses[chunk] = basis.columns(processes[chunk])
            lags[chunk, :, : columns.shape[1]] = transpose(columns)
        if losses.max() > _MOST_VARIANCE_LOST:
            worst = int(losses.argmax())
            enough = LagBasis.covering([xs[worst]], _MOST_VARIANCE_LOST, 2**20, self.rate).n_lags
            key = worst if xs.labels is None else list(xs.labels)[worst]
            warn(
                f"n_lags={self.n_lags} loses {losses[worst]:.1%} of the variance of model {key!r}, "
                f"so its distances are off; about n_lags={enough} would hold it.",
                UserWarning,
            )
        return points
