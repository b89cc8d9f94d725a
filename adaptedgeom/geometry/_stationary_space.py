"""The space of stationary processes, by the first lags of their impulse responses."""

from collections.abc import Sequence
from typing import Any

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._checks import flag, integer, number
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import count
from adaptedgeom.geometry._layout import ResponseLayout
from adaptedgeom.geometry._process_space import ProcessSpace
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._stationary import StationaryGaussian

_VISIBLE = 1e-3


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
        return self._layout.mean(point)[..., 0, :], self._layout.columns(point).reshape(shape)

    def __repr__(self) -> str:
        return (
            f"StationarySpace(n_lags={self.n_lags}, state_dim={self.state_dim}, "
            f"noise_dim={self.noise_dim}, centered={self.centered}"
            + (f", rate={self.rate:.6g})" if self.rate else ")")
        )

    def _columns(self, xs: list[Any]) -> Array:
        if self.continuous not in (None, xs[0].continuous):
            given, held = ("discrete", "continuous")[:: 1 if self.continuous else -1]
            raise ValueError(
                f"x_or_xs is in {given} time, but this space holds processes in {held} time; build "
                "another space for it."
            )
        self.continuous, self.rate = xs[0].continuous, self.rate or LagBasis.for_(xs, 1).rate
        basis = self._layout.basis = LagBasis(self.n_lags, self.rate)
        columns, losses = basis.columns(xs)
        if losses.max() > _VISIBLE:
            worst = int(losses.argmax())
            enough = LagBasis.that_holds([xs[worst]], _VISIBLE, 2**20, self.rate).n_lags
            warn(
                f"n_lags={self.n_lags} loses {losses[worst]:.1%} of the variance of model {worst}, "
                f"so its distances are off; about n_lags={enough} would hold it.",
                UserWarning,
            )
        return pad_to(columns, self.noise_dim, axis=1)[:, None]
