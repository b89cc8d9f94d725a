"""The stationary Gaussian process, in discrete or continuous time."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array, frozen
from adaptedgeom._checks import flag, number, real_array
from adaptedgeom._limits import check_overflow, count
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.series._measurements import read_measurements
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.times._grid import as_dates, read_grid
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._conditioning import checked_mean
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.processes._system import System
from adaptedgeom.storage import _stationary_operations as operations
from adaptedgeom.storage._balancing import balanced_truncations
from adaptedgeom.storage._prediction import predicted
from adaptedgeom.storage._spectral_factor import innovations
from adaptedgeom.storage._state_space import StateSpace
from adaptedgeom.storage._stationary import StationaryStorage, state_roots
from adaptedgeom.storage._terms import Term, stack
from adaptedgeom.systems._stability import check_stable


class StationaryGaussian(Process):
    r"""An immutable stationary Gaussian process, together with when its noise is revealed.

    In discrete time :math:`s_t = F s_{t-1} + G ε_t`, and in continuous time
    :math:`ds = F s\,dt + G\,dB`. In both, :math:`X_t = μ + H s_t`. The noise itself is known as it
    arrives; :meth:`in_own_filtration` keeps only what the values show. The functions of
    :mod:`adaptedgeom.stationary` build the common models.

    Parameters
    ----------
    transition, loading, observation : arrays of shape (n, n), (n, r) and (d, n)
        :math:`F`, which must be stable, :math:`G` and :math:`H`.
    mean : float or array of shape (d,), default 0
    continuous : bool, default False
    names : sequence of d strings, optional

    Examples
    --------
    >>> s = ag.StationaryGaussian(0.5, 1.0, 1.0)
    >>> s
    StationaryGaussian(state_dim=1, noise_dim=1, n_states=1)
    >>> s.impulse_response([0, 1, 2]).ravel()
    array([1.  , 0.5 , 0.25])
    """

    __slots__ = ()
    _storage: StationaryStorage

    def __init__(
        self,
        transition: ArrayLike,
        loading: ArrayLike,
        observation: ArrayLike,
        mean: ArrayLike = 0.0,
        continuous: bool = False,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        for name, value in zip(StateSpace._fields, (transition, loading, observation)):
            if real_array(without_blanks(value), name, copy=False).ndim > 2:
                raise ValueError(
                    f"{name} has an axis of time; give one matrix, or use "
                    "FilteredGaussian.from_state_space for a model that varies."
                )
        system = System(transition, loading, observation, None, 1, names, None)
        self._mean = system.axes.path(mean, "mean", 1, system.observation.shape[1])
        self._labels = Labels(system.axes.names)
        check_stable(system.transition[0], flag(continuous, "continuous"), "transition")
        check_overflow(self._mean)
        term = Term.of(system.transition, system.loading, system.observation)
        self._storage = StationaryStorage([term], bool(continuous))

    @property
    def mean(self) -> Array:
        """The mean, of shape ``(d,)``."""
        return frozen(self._mean[0])

    @property
    def continuous(self) -> bool:
        """Whether time is continuous."""
        return self._storage.continuous

    @property
    def n_states(self) -> int:
        """The size ``n`` of the state."""
        return self._storage.state_size

    @property
    def state_space(self) -> StateSpace:
        """The matrices :math:`F`, :math:`G` and :math:`H`."""
        return StateSpace(*(frozen(matrices[0]) for matrices in stack(self._storage.terms)))

    def with_labels(self, *, names: Any) -> "StationaryGaussian":
        """The same process with other ``names``; ``None`` removes them."""
        labels = Labels.checked(names, None, 1, self.state_dim)
        return self._from_parts(self._storage, self._mean, labels)

    def impulse_response(self, lags: ArrayLike) -> Array:
        """The response to each noise after each lag, of shape ``(len(lags), d, r)``.

        Lags are at least 0, and whole numbers in discrete time.
        """
        array = self._checked_lags(lags)
        if (array < 0).any():
            raise ValueError(f"lags has the negative entry {array.min()}; give lags >= 0.")
        result = operations.impulse_response(self._storage, array.ravel())
        return result.reshape(*array.shape, *result.shape[1:])

    def autocovariance(self, lags: ArrayLike) -> Array:
        r""":math:`\operatorname{Cov}(X_{t+h}, X_t)` for each lag, of shape ``(len(lags), d, d)``.

        Examples
        --------
        >>> ag.stationary.arma(0.6, [], 0.8).autocovariance([0, 1, -2]).ravel()
        array([1.  , 0.6 , 0.36])
        """
        array = self._checked_lags(lags)
        result = operations.autocovariance(self._storage, array.ravel())
        return result.reshape(*array.shape, *result.shape[1:])

    def spectral_density(self, frequencies: ArrayLike) -> Array:
        r"""The Fourier transform :math:`\sum_h Γ(h)\,e^{-2πifh}` of the autocovariance.

        Frequencies :math:`f` are in cycles per unit of time, as in ``scipy.signal``, and the
        density is two-sided. Its integral is the covariance: from -1/2 to 1/2 in discrete time, and
        over all frequencies in continuous time.

        Returns
        -------
        array of shape (len(frequencies), d, d)
            Hermitian, and of a real type if ``d = 1``.

        Examples
        --------
        >>> ag.stationary.arma(0.5, [], 1.0).spectral_density([0.0, 0.5]).ravel().round(3)
        array([4.   , 0.444])
        """
        array = real_array(frequencies, "frequencies")
        result = operations.spectral_density(self._storage, array.ravel())
        result = result.real if self.state_dim == 1 else result
        return result.reshape(*array.shape, *result.shape[1:])

    def in_own_filtration(self) -> "StationaryGaussian":
        """The ordinary process with the same law that knows only its values so far.

        Its noise is the innovations, and its response is the minimum-phase factor of the spectrum.
        A factor that had to be found anew is checked for its phase, and against the spectrum at
        every peak and trough. If the spectrum vanishes at some frequency through a zero of
        multiplicity ``m``, the response has about ``16 / m`` digits.

        Warns
        -----
        ConvergenceWarning
            If the result misses the spectrum by a relative error above 1e-6.

        Raises
        ------
        ValueError
            If it misses by more than 1%, or is not of minimum phase.

        Examples
        --------
        >>> own = ag.stationary.arma([], 2.0, 1.0).in_own_filtration()
        >>> own.impulse_response([0, 1]).ravel().round(9)
        array([2., 1.])
        """
        return self._from_parts(innovations(self._storage), self._mean, self._labels)

    def on_horizon(self, n_times: int, dt: float = 1.0) -> FilteredGaussian:
        """The process at ``n_times`` successive times, as a state-space model.

        As with :meth:`FilteredGaussian.window`, the first time reveals the noise of the past, so
        the result may be an ensemble. Its ``in_own_filtration()`` knows only its values.

        Parameters
        ----------
        n_times : int
        dt : float, default 1
            The spacing, in continuous time. The sampling is exact.

        Examples
        --------
        >>> ag.stationary.ornstein_uhlenbeck(2.0, 2.0).on_horizon(3, dt=0.1).to_frame()["std"].T
        time  0.0  0.1  0.2
        x     1.0  1.0  1.0
        """
        n_times = count(n_times, "n_times", self.state_dim + self.n_states)
        dt = number(dt, "dt", 0, strict=True)
        if dt != 1 and not self.continuous:
            raise ValueError(f"dt is {dt:g}, but the process is in discrete time; leave dt out.")
        times = frozen(dt * np.arange(n_times)) if self.continuous else None
        storage = operations.on_horizon(self._storage, n_times, dt)
        mean = np.tile(self._mean, (n_times, 1))
        return FilteredGaussian._from_parts(storage, mean, Labels(self.names, times))

    def at(self, times: Any, *, unit: Any = None, origin: Any = None) -> FilteredGaussian:
        """A continuous process at any increasing times, exactly, as a state-space model.

        As in :meth:`on_horizon`, the first time reveals the noise of the past, and each later one
        the noise since the last. ``in_own_filtration()`` knows only the values.

        Parameters
        ----------
        times : array of shape (T,)
            Strictly increasing numbers, dates, periods or durations.
        unit, origin
            For dates, as in :func:`adaptedgeom.models.from_kernel`. The default unit is a day.

        Examples
        --------
        >>> x = ag.stationary.ornstein_uhlenbeck(1.0, 2**0.5).at([0.0, 0.1, 3.0])
        >>> x.condition([2.0], noise=1.0).mean.ravel().round(3)
        array([1.   , 0.905, 0.05 ])
        """
        if not self.continuous:
            raise ValueError(
                "at needs a process in continuous time, and this one is discrete; use "
                "on_horizon(n_times), with NaN for the times that you do not observe."
            )
        grid, labels = read_grid(
            times, "D" if unit is None and as_dates(times) is not None else unit, origin
        )
        storage = operations.at_times(self._storage, grid)
        mean = np.tile(self._mean, (len(grid), 1))
        labels = Labels.checked(self.names, _labels_of(times, labels), *mean.shape)
        return FilteredGaussian._from_parts(storage, mean, labels)

    def predict(
        self, values: Any, times: Any, noise: Any = 0.0, *, unit: Any = None
    ) -> FilteredGaussian:
        """The law at ``times``, given measurements at any times: Gaussian process regression.

        It is exact, and its time and memory are linear in the number of values. The result is the
        process itself, without errors of measurement, and is in its own filtration. To score
        held-out measurements, give their ``noise`` to its ``crps``, ``quantile`` or ``logpdf``.

        Parameters
        ----------
        values : pandas series or frame, or dict
            Indexed by time, in any order. NaN is not measured. With noise, a time may repeat.
        times : array of shape (T,)
            Strictly increasing, and of the same kind as the index of ``values``: numbers, dates or
            durations. For a discrete process, all times are whole steps apart.
        noise : float or array, default 0
            The variance of independent errors in the values: one for all, or one for each row or
            each entry. A series is matched by time, or by the names of the variables.
        unit : str or timedelta
            For dates, the length of the process's unit of time, such as ``"D"`` or ``"365.25D"``.

        Examples
        --------
        >>> s = ag.stationary.ornstein_uhlenbeck(1.0, 2**0.5)
        >>> s.predict({0.0: 2.0}, [0.0, 0.1, 3.0], noise=1.0).mean.ravel().round(3)
        array([1.   , 0.905, 0.05 ])
        """
        data = read_measurements(values, times, noise, unit, self.names, self.state_dim)
        grid = data.grid if self.continuous else data.in_whole_steps()
        storage, is_node, shift = predicted(
            self._storage, grid, data.values - self._mean, data.deviations, data.is_wanted
        )
        describe = functools.partial(
            Labels(self.names, data.labels[is_node]).describe, self.state_dim
        )
        mean = checked_mean(
            self._mean, shift, data.values[is_node], data.deviations[is_node], describe
        )
        mean = mean[data.is_wanted[is_node]]
        labels = Labels.checked(self.names, _labels_of(times, data.wanted_labels), *mean.shape)
        return FilteredGaussian._from_parts(storage, mean, labels)

    def __repr__(self) -> str:
        extras = ", continuous=True" * self.continuous
        extras += "" if self.names is None else f", names={self.names}"
        return (
            f"StationaryGaussian(state_dim={self.state_dim}, noise_dim={self.noise_dim}, "
            f"n_states={self.n_states}{extras})"
        )

    if not TYPE_CHECKING:  # A type checker would otherwise accept every attribute.

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or name not in vars(FilteredGaussian):
                raise AttributeError(f"'StationaryGaussian' object has no attribute {name!r}")
            raise AttributeError(
                f"a StationaryGaussian has no horizon, so it has no {name}; use "
                f"on_horizon(n_times).{name}."
            )

    def _checked_lags(self, lags: ArrayLike) -> Array:
        """Return the lags as an array, which has integers in discrete time."""
        array = real_array(lags, "lags")
        if self.continuous:
            return array
        if (array % 1).any():
            raise ValueError("lags has a fraction, but time is discrete; give whole numbers.")
        return array.clip(-(2**62), 2**62).astype(np.int64)


def _labels_of(times: Any, as_read: Any) -> Any:
    """Return the labels for the result on ``times``. An index of numbers stays as it is."""
    return times if hasattr(times, "names") and as_dates(times) is None else as_read


def from_system(
    matrices: Sequence[Array], mean: Array, continuous: bool, labels: Labels
) -> StationaryGaussian:
    """Build a process from stable matrices and a mean ``(d,)``, without checks or copies."""
    transition, loading, observation = matrices
    term = Term.of(transition[None], loading[None], observation[None])
    return StationaryGaussian._from_parts(StationaryStorage([term], continuous), mean[None], labels)


def state_covariance(s: StationaryGaussian) -> Array:
    """Return the stationary covariance ``(n, n)`` of the state of ``s.state_space``."""
    root = state_roots(s._storage)
    return root @ root.T


def balanced_system(s: StationaryGaussian, n_states: int) -> tuple[Array, Array, Array]:
    """Return a balanced system of at most ``n_states`` states, the most important first."""
    return balanced_truncations(s._storage, n_states)
