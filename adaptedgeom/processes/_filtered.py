"""The filtered Gaussian process."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import flag, generator, integer, number, real_array
from adaptedgeom._limits import check_dense_size, check_overflow, count
from adaptedgeom.inputs.covariances._roots import cholesky_factor
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.series._observations import (
    holds_tables,
    read_noise,
    read_observed_paths,
    read_path,
)
from adaptedgeom.inputs.series._paths import estimate_factor, read_paths
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._conditioning import conditional_law, log_densities, normal_crps
from adaptedgeom.processes._student import student_scales
from adaptedgeom.processes._system import System
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._operations import accumulate, cut, innovations
from adaptedgeom.storage._state_space import StateSpace, StateSpaceStorage
from adaptedgeom.storage._summaries import (
    column_energies,
    column_grams,
    column_ranks,
    difference_energies,
)
from adaptedgeom.storage.columns._columns import nearest_martingale

_NO_LABELS = Labels()
_LINEAR_INSTEAD = "Use marginal_covariances(), sample() or state_space, which are linear in T"


class FilteredGaussian(Process):
    r"""An immutable Gaussian process :math:`X = a + L ε`, together with when its noise is revealed.

    At each of ``T`` times, ``r`` new standard normal variables :math:`ε_t` are revealed, and the
    ``d`` values :math:`X_t` depend on those revealed so far. The process is *ordinary* if
    ``r == d``, and an *ensemble* if ``r > d``.

    Parameters
    ----------
    factor : array of shape (T*d, T*r)
        Block lower triangular :math:`L`. Rows and columns are stacked time by time.
    mean : array of shape (T, d), (T*d,), (d,) or (), optional
        The mean :math:`a`. The default is zero. A series or a frame is matched by its labels.
    state_dim : int, default 1
        The number of variables ``d``.
    names : sequence of d strings, optional
        The variables' names. Processes with other names, or another order, are not compared,
        unless they have only one variable.
    times : sequence of T labels, optional
        Shown in tables and plots.

    Examples
    --------
    >>> x = ag.FilteredGaussian([[1, 0], [0.5, 1]], mean=[0, 2])
    >>> x
    FilteredGaussian(n_times=2, state_dim=1, noise_dim=1)
    >>> x.covariance()
    array([[1.  , 0.5 ],
           [0.5 , 1.25]])
    """

    __slots__ = ()
    _storage: Storage

    def __init__(
        self,
        factor: ArrayLike,
        mean: ArrayLike | None = None,
        state_dim: int = 1,
        *,
        names: Sequence[str] | None = None,
        times: Any = None,
    ) -> None:
        factor = without_blanks(factor)
        matrix = real_array(factor, "factor", copy=False)
        state_dim = integer(state_dim, "state_dim")
        # A plain array skips the matching of labels, which costs more than a small factor does.
        if mean is None and names is None and times is None and type(factor) is np.ndarray:
            self._storage = DenseStorage.from_factor(matrix, state_dim)
            self._mean = np.zeros((self._storage.n_times, state_dim))
            self._labels = _NO_LABELS
            return
        shape = (DenseStorage.horizon_of(matrix, state_dim), state_dim)
        axes = Axes(Labels.checked(names, times, *shape))
        table: Any = factor
        if is_table(table):
            matrix = matrix[axes.stacked(table.index, "factor", state_dim)]
        self._storage = DenseStorage.from_factor(matrix, state_dim)
        self._mean = (
            np.zeros(shape) if mean is None else check_overflow(axes.path(mean, "mean", *shape))
        )
        self._labels = axes.labels

    @classmethod
    def from_covariance(
        cls,
        cov: ArrayLike,
        mean: ArrayLike | None = None,
        state_dim: int = 1,
        nugget: float = 0.0,
        *,
        clip: bool = False,
        names: Sequence[str] | None = None,
        times: Any = None,
    ) -> "FilteredGaussian":
        """The process with a given law, in its own filtration.

        Its factor is the Cholesky factor, with a zero column wherever the past determines the
        next value. The adapted distance is discontinuous at singular covariances, so where
        rounding decides the factor, a :class:`SingularCovarianceWarning` says so.

        Parameters
        ----------
        cov : array of shape (T*d, T*d)
            Symmetric and positive semidefinite, stacked time by time. A frame is read by its
            labels: times, variables, or pairs of both.
        mean, state_dim, names, times
            As for the class.
        nugget : float, default 0
            A variance added to the diagonal, as independent observation noise. It is always kept,
            with a warning if it is smaller than the rounding errors of ``cov``.
        clip : bool, default False
            Zero the negative eigenvalues, such as printing to a few decimals leaves. Those that
            floating-point arithmetic explains need no clipping.

        Examples
        --------
        >>> ag.FilteredGaussian.from_covariance([[1, 1], [1, 1]]).factor
        array([[1., 0.],
               [1., 0.]])
        """
        nugget = number(nugget, "nugget", 0)
        state_dim = integer(state_dim, "state_dim")
        cov = without_blanks(cov)
        shape = real_array(cov, "cov", copy=False).shape or (1,)
        if shape[0] % state_dim:
            raise ValueError(
                f"cov has {shape[0]} rows, not a multiple of state_dim={state_dim}; it must "
                "have shape (T*d, T*d)."
            )
        shape = (shape[0] // state_dim, state_dim)
        axes = Axes(Labels.checked(names, times, *shape))
        factor = cholesky_factor(
            axes.square(cov, "cov", state_dim), "cov", nugget, flag(clip, "clip")
        )
        path = None if mean is None else axes.path(mean, "mean", *shape)
        return cls(factor, path, state_dim, names=axes.names, times=axes.times)

    @classmethod
    def from_paths(
        cls,
        paths: Any,
        *,
        shrinkage: float | str = 0.0,
        path: Hashable | None = None,
        time: Hashable | None = None,
    ) -> "FilteredGaussian":
        """The process with the sample mean and covariance of some paths, in its own filtration.

        Warns if there are no more paths than values in a path and ``shrinkage`` is zero.

        Parameters
        ----------
        paths : array of shape (n, T) or (n, T, d), pandas.DataFrame, or list of frames (T, d)
            A *wide* frame has a row for each path and a column for each time, or for each pair
            of a variable and a time. A *long* one has a row for each path and time and a column
            for each variable; ``path`` and ``time`` say which is which where names such as
            "id" and "date" do not. Times are put in order, also where they are text.
        shrinkage : float in [0, 1] or "auto", default 0
            Correlations are multiplied by ``1 - shrinkage``; variances stay. ``"auto"``
            estimates the value with the least squared error in the correlations.
        path, time : column labels, optional
            The columns of a long frame that identify the path and the time.

        Examples
        --------
        >>> paths = ag.models.ar(0.8, 1.0, n_times=4).sample(5000, rng=0)
        >>> x = ag.FilteredGaussian.from_paths(paths)
        >>> ag.distance(x, ag.models.ar(0.8, 1.0, n_times=4)) < 0.1
        True
        """
        array, labels = read_paths(paths, path, time)
        factor = estimate_factor(array, shrinkage)
        mean = array.mean(axis=0)
        return cls(factor, mean, array.shape[2], names=labels.names, times=labels.times)

    @classmethod
    def from_state_space(
        cls,
        transition: ArrayLike,
        loading: ArrayLike,
        observation: ArrayLike,
        n_times: int | None = None,
        *,
        observation_cov: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
        state_intercept: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        own_filtration: bool = True,
        names: Sequence[str] | None = None,
        times: Any = None,
    ) -> "FilteredGaussian":
        r"""The observations of a linear Gaussian system, stored in memory linear in ``T``.

        .. math:: s_t = c_t + F_t s_{t-1} + G_t ε_t, \qquad X_t = b_t + H_t s_t + v_t.

        Each matrix is constant, or has a leading axis of length ``T``.

        Parameters
        ----------
        transition, loading, observation : arrays of shape (n, n), (n, q) and (d, n)
            :math:`F`, :math:`G` and :math:`H`.
        n_times : int, optional
            The horizon ``T``, needed if all matrices are constant.
        observation_cov : array of shape (d, d), optional
            The covariance of the observation noise :math:`v_t`.
        initial_mean, initial_cov : arrays of shape (n,) and (n, n), optional
            The law of :math:`s_{-1}`, the state before the first step. The default is zero.
        state_intercept : array of shape (n,) or (T, n), optional
            :math:`c`.
        mean : array of shape (d,) or (T, d), optional
            :math:`b`.
        own_filtration : bool, default True
            Whether only :math:`X` is seen, so that the Kalman filter's innovations are the
            noise. If false, :math:`ε` itself is revealed, as in :attr:`state_space`.
        names, times
            As for the class.

        Examples
        --------
        A random walk that is seen through noise:

        >>> x = ag.FilteredGaussian.from_state_space(1, 1, 1, n_times=3, observation_cov=0.25)
        >>> x.marginal_covariances().ravel()
        array([1.25, 2.25, 3.25])
        """
        system = System(transition, loading, observation, observation_cov, n_times, names, times)
        path = system.mean(initial_mean, state_intercept)
        if mean is not None:
            path += check_overflow(system.axes.path(mean, "mean", *path.shape))
        storage = system.storage(initial_cov, own_filtration)
        return cls._from_parts(storage, path, system.axes.labels)

    @property
    def n_times(self) -> int:
        """The horizon ``T``."""
        return self._storage.n_times

    @property
    def mean(self) -> Array:
        """The mean, of shape ``(T, d)``."""
        return frozen(self._mean.view())

    @property
    def factor(self) -> Array:
        """The dense factor, of shape ``(T*d, T*r)``; see :func:`set_dense_limit`."""
        shape = (self._mean.size, self.n_times * self.noise_dim)
        if not isinstance(self._storage, DenseStorage):
            check_dense_size("the factor", shape, _LINEAR_INSTEAD)
        return frozen(self._storage.transposed_columns().reshape(shape[::-1]).T)

    @property
    def state_space(self) -> StateSpace | None:
        """The system matrices, or ``None`` if the process is stored as a dense factor."""
        return self._storage.matrices() if isinstance(self._storage, StateSpaceStorage) else None

    @property
    def times(self) -> Any:
        """The times' labels, if known."""
        return self._labels.times

    def with_labels(self, *, names: Any = ..., times: Any = ...) -> "FilteredGaussian":
        """The same process with other ``names`` or ``times``; ``None`` removes them."""
        names = self.names if names is ... else names
        times = self.times if times is ... else times
        labels = Labels.checked(names, times, self.n_times, self.state_dim)
        return self._from_parts(self._storage, self._mean, labels)

    def covariance(self) -> Array:
        """The covariance of the whole path, of shape ``(T*d, T*d)``."""
        check_dense_size("the covariance", (self._mean.size,) * 2, _LINEAR_INSTEAD)
        factor = self.factor
        return factor @ factor.T

    def marginal_covariances(self) -> Array:
        """The covariance at each time, of shape ``(T, d, d)``."""
        return column_grams(self._storage.adjoint())[::-1].copy()

    def sample(self, n_paths: int, rng: Seed = None, df: float | None = None) -> Array:
        """Draw paths, of shape ``(n_paths, T, d)``; ``rng`` is a seed or a generator.

        With ``df`` above 2, the noise of each time is Student's with so many degrees of freedom and
        unit covariance, so the paths have heavy tails and the same covariance. All other methods
        stay Gaussian.
        """
        each = self.n_times * (self.noise_dim + self.state_dim)
        shape = (count(n_paths, "n_paths", each), self.n_times, self.noise_dim)
        random = generator(rng)
        noise = random.standard_normal(shape).transpose(1, 2, 0)
        noise *= student_scales(df, random, self.n_times, shape[0])
        return self._paths_from_noise(noise)

    def quantile(self, q: ArrayLike, noise: Any = 0.0) -> Array:
        """The marginal quantiles, of shape ``(len(q), T, d)``, or ``(T, d)`` for one number.

        With ``noise``, as for :meth:`condition`, they are those of measurements with such errors.

        Examples
        --------
        >>> ag.models.ar(0.5, 1.0, n_times=1, start=2.0).quantile([0.5, 0.975]).ravel().round(2)
        array([1.  , 2.96])
        """
        from scipy.special import ndtri

        levels = real_array(q, "q")
        for level in levels.flat:
            number(level, "q", 0, 1, strict=True)
        errors = read_noise(noise, self._labels, np.ones(self._mean.shape, dtype=bool))
        return self._mean + ndtri(levels)[..., None, None] * np.hypot(self._deviations(), errors)

    def logpdf(self, paths: Any, noise: Any = 0.0) -> Any:
        """The log density of paths; for a forecast, its log score. NaN is not observed.

        It is linear in ``T`` for a state-space model. A law that is singular on the observed
        entries has no density, and raises a ``ValueError``.

        Parameters
        ----------
        paths : array of shape (n_paths, n, d) or (n, d), a frame, or a list of frames
            The first ``n <= T`` times. For ``d = 1`` the last axis may be left out. A frame is read
            as by :meth:`condition`.
        noise : float or array, default 0
            As for :meth:`condition`.

        Returns
        -------
        array of shape (n_paths,), or a float for one path

        Examples
        --------
        >>> ag.models.ar(0.5, 1.0, n_times=2).logpdf([[0.0, 0.0], [0.0, np.nan]]).round(3)
        array([-1.838, -0.919])
        """
        array, single = read_observed_paths(paths, self._labels, self._mean.shape)
        describe = functools.partial(self._labels.describe, self.state_dim)
        errors = read_noise(noise, self._labels, np.isfinite(array).sum(axis=0) > 0, paths)
        densities = log_densities(self._storage, array - self._mean, errors, describe)
        return float(densities[0]) if single else densities

    def crps(self, paths: Any, noise: Any = 0.0) -> Array:
        """The continuous ranked probability score of each entry, in its units; lower is better.

        It compares each value with that entry's marginal law, and is the absolute error where there
        is no variance. ``paths`` and ``noise`` are as for :meth:`logpdf`. The scores of an array
        have its shape, and those of tables the shape ``(T, d)`` for each. What is not observed
        stays NaN.

        Examples
        --------
        >>> ag.models.ar(0.0, 1.0, n_times=2).crps([0.0, 3.0]).round(3)
        array([0.234, 2.437])
        """
        array, single = read_observed_paths(paths, self._labels, self._mean.shape)
        errors = read_noise(noise, self._labels, np.isfinite(array).sum(axis=0) > 0, paths)
        scores = normal_crps(array - self._mean, np.hypot(self._deviations(), errors))
        if holds_tables(paths):
            return scores[0] if single else scores
        n_given = np.size(paths) // (len(scores) * self.state_dim)
        return scores[:, :n_given].reshape(np.shape(paths))

    def condition(self, values: Any, noise: Any = 0.0) -> "FilteredGaussian":
        """The law on all ``T`` times given some values, in its own filtration.

        Entries that are observed without noise have no variance left. The storage is kept, so for a
        state-space model this is linear in ``T``, whichever entries are given. Values that the
        process rules out raise a ``ValueError``.

        Parameters
        ----------
        values : array of shape (n, d), or (n,) if d = 1, or a frame
            The first ``n <= T`` times, with NaN for what is not observed. A frame, a series or a
            dict is matched by its labels, and may hold any of the times and variables.
        noise : float, array of shape (d,), or like ``values``, default 0
            The variance of independent errors in the values: one for all, for each variable or for
            each entry. The result is the law of the process itself, without those errors.

        Examples
        --------
        A random walk that is known to end at 3:

        >>> ag.models.ar(1.0, 1.0, n_times=3).condition([np.nan, np.nan, 3.0]).mean.ravel()
        array([1., 2., 3.])
        """
        path = read_path(values, "values", self._labels, self._mean.shape)
        describe = functools.partial(self._labels.describe, self.state_dim)
        errors = read_noise(noise, self._labels, ~np.isnan(path), values)
        storage, mean = conditional_law(self._storage, self._mean, path, errors, describe)
        return self._from_parts(storage, mean, self._labels)

    def window(self, start: int | None, stop: int | None = None) -> "FilteredGaussian":
        """The times from position ``start`` up to ``stop``, as in a slice.

        The noise from before the window is revealed at its first time, so the result may be an
        ensemble.

        Examples
        --------
        >>> ag.models.ar(1.0, 1.0, n_times=10).window(3, 5).marginal_covariances().ravel()
        array([4., 5.])
        """
        ends = {"start": start, "stop": stop}
        part = slice(
            *(end if end is None else integer(end, name, -(2**63)) for name, end in ends.items())
        )
        steps = range(self.n_times)[part]
        if not steps:
            raise ValueError(
                f"start={start} and stop={stop} leave none of the {self.n_times} times; give "
                "positions, with start before stop."
            )
        labels = self._labels if self.times is None else Labels(self.names, self.times[part])
        storage = cut(self._storage, steps.start, steps.stop)
        return self._from_parts(storage, self._mean[part].copy(), labels)

    def cumsum(self) -> "FilteredGaussian":
        """The running totals over time, in the same filtration.

        Examples
        --------
        >>> ag.models.ar(0.0, 1.0, n_times=3).cumsum().is_martingale()
        True
        """
        mean = check_overflow(self._mean.cumsum(axis=0))
        return self._from_parts(accumulate(self._storage), mean, self._labels)

    def in_own_filtration(self) -> "FilteredGaussian":
        """The ordinary process with the same law that knows only its values so far.

        Examples
        --------
        >>> ag.FilteredGaussian([[0, 0], [1, 0]]).in_own_filtration().factor
        array([[0., 0.],
               [0., 1.]])
        """
        return self._from_parts(innovations(self._storage), self._mean, self._labels)

    def is_regular(self) -> bool:
        """Whether the noise of each time moves the path in at least ``d`` directions."""
        return bool((column_ranks(self._storage) >= self.state_dim).all())

    def is_martingale(self, tol: float = 1e-10) -> bool:
        """Whether no move is predictable, up to the relative error ``tol``.

        In particular, a martingale's mean is constant in time.
        """
        tol = number(tol, "tol", 0)
        energies = column_energies(self._storage)
        size = np.sqrt(energies.sum() + np.sum(self._mean**2))
        if np.abs(self._mean - self._mean[0]).max() > tol * size:
            return False
        drift = difference_energies(self._storage, nearest_martingale(self._storage))
        return bool((drift <= tol**2 * energies).all())

    def to_frame(self) -> Any:
        """A pandas table of each variable's mean and standard deviation by time."""
        import pandas

        names = self._labels.variable_names(self.state_dim)
        return pandas.DataFrame(
            np.hstack([self._mean, self._deviations()]),
            self._labels.time_index(self.n_times),
            pandas.MultiIndex.from_product([("mean", "std"), names]),
        )

    def __repr__(self) -> str:
        names = "" if self.names is None else f", names={self.names}"
        return (
            f"FilteredGaussian(n_times={self.n_times}, state_dim={self.state_dim}, "
            f"noise_dim={self.noise_dim}{names})"
        )

    def _deviations(self) -> Array:
        """Return the standard deviation of each value, ``(T, d)``."""
        return np.sqrt(np.einsum("tii->ti", self.marginal_covariances()))

    def _paths_from_noise(self, noise: Array) -> Array:
        """Return the paths ``(n, T, d)`` that the noise ``(T, r, n)`` drives."""
        return np.add(self._storage.apply(noise).transpose(2, 0, 1), self._mean, order="C")
