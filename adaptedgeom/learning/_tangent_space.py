"""Processes as tangent vectors at their barycenter."""

from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from adaptedgeom._arrays import Array, pad_to, squared_norm, transpose
from adaptedgeom._checks import integer, is_auto, real_array
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import check_dense_size, check_overflow
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.inputs.labels._keys import KeyedList, item_names
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.learning._base import ObjectEstimator, read_family
from adaptedgeom.learning._targets import check_same_order
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._procrustes import fold_limits
from adaptedgeom.processes._basis import LagBasis
from adaptedgeom.processes._factor import block_columns, from_block_columns, labels_of
from adaptedgeom.processes._family import Family

#: Up to this many features are cheap for any estimator that follows.
_USUAL_FEATURES = 2048
#: Within those, a response is kept up to this fraction of its variance, which is rounding.
_NO_LOSS = 1e-12
#: Beyond them, this fraction may go, which is far below the error of a fitted model.
_SMALL_LOSS = 1e-3
#: The reference has one state for each row that is kept, and its transition is dense.
_MOST_STATES = 2048
#: Losing this fraction of the variance is worth a warning.
_VISIBLE_LOSS = 0.05
#: The vector of a singular process ends on a limit, and rounding may put it this far beyond.
_ON_THE_LIMIT = 1e-6


class TangentSpace(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ObjectEstimator):
    """The logarithm at the barycenter of the training set, as a vector for any estimator.

    A vector holds the difference of the means, then that of the aligned factors. Its length is the
    distance to the barycenter, so rescaling the features one by one undoes the geometry.

    Parameters
    ----------
    n_lags : int or "auto", default "auto"
        How much of a stationary process's impulse response to keep; in continuous time, how many
        Laguerre coefficients. ``"auto"`` keeps all but 1e-12 of the training set's variance. Where
        that takes over 2,048 features or 1,024 lags, it settles for 1e-3, in at most 2,048 / ``d``
        lags. Losing over 5% gives a warning. Processes on a horizon are kept whole.

    Attributes
    ----------
    reference_ : FilteredGaussian or StationaryGaussian
        The unrestricted barycenter of what is kept of the training set.
    n_lags_ : int or None
        The number of lags, or ``None`` on a horizon.

    Examples
    --------
    >>> xs = [ag.stationary.arma(a, [], 1.0) for a in (0.8, -0.5, 0.3)]
    >>> tangent = ag.learning.TangentSpace().fit(xs)
    >>> [back] = tangent.inverse_transform(tangent.transform(xs[:1]))
    >>> ag.distance(back, xs[0]) < 1e-5
    True
    """

    def __init__(self, n_lags: int | str = "auto") -> None:
        self.n_lags = n_lags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "TangentSpace":
        """Find the weighted barycenter of a list of processes; ``y`` is ignored."""
        self._fit(read_family(X, sample_weight))
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """``fit``, then ``transform``. If ``X`` and ``y`` have keys, their order must agree."""
        check_same_order(X, y)
        family = read_family(X, sample_weight)
        return self._keyed(self._vectors(self._fit(family), family), family)

    def transform(self, X: Any) -> Array:
        """A vector for each process, as rows.

        Of a process with more noises than ``fit`` saw, the best aligned ones are kept. Losing over
        5% of the variance in this way gives a warning.
        """
        check_is_fitted(self)
        family = read_family(X, fitted=[self.reference_])
        return self._keyed(self._vectors(self._columns(family), family), family)

    def inverse_transform(self, X: Any) -> list[Any]:
        """The process of each vector. Stationary ones are moving averages of ``n_lags_`` lags.

        A vector that is too long folds back towards the reference, which gives a warning.
        """
        check_is_fitted(self)
        vectors = check_overflow(real_array(X, "X", copy=False))
        if vectors.ndim != 2 or vectors.shape[1] != self._n_features_out or not len(vectors):
            raise ValueError(
                f"X has shape {vectors.shape}; give a row of {self._n_features_out} features for "
                "each process."
            )
        means = self._mean + vectors[:, : self._mean.size].reshape(-1, *self._mean.shape)
        columns = np.tile(self._base, (len(vectors), 1, 1, 1))
        columns[:, self._causal] += vectors[:, self._mean.size :]
        limits = [fold_limits(transpose(self._base), transpose(c - self._base))[1] for c in columns]
        keys = X.index if is_table(X) else None
        if (folded := np.flatnonzero(np.array(limits) < 1 - _ON_THE_LIMIT)).size:
            first = int(folded[0]) if keys is None else list(keys)[folded[0]]
            warn(
                f"{len(folded)} of the rows of X are beyond the limits of the tangent space, where "
                "a process folds back towards the reference, and transform would not return its "
                f"row. Row {first!r} holds up to {limits[folded[0]]:.3g} times its length.",
                UserWarning,
            )
        return KeyedList(self._processes(columns, means, labels_of(self.reference_)), keys)

    def _fit(self, family: Family) -> Array:
        """Find the reference, and return the members' columns so that they need no second pass."""
        n_lags = None if is_auto(self.n_lags, "n_lags") else integer(self.n_lags, "n_lags")
        self._basis = _basis_for(family.support(), n_lags) if family.is_stationary else None
        columns, self._mean = self._columns(family), family.mean()
        n_times, _, height = columns.shape[1:]
        aligned, _ = aligned_to_barycenter(family.cached(columns.swapaxes(0, 1)))
        [self._base] = aligned.reference.columns
        starts = np.arange(n_times)[:, None, None] * (height // n_times)
        self._causal = np.broadcast_to(np.arange(height) >= starts, self._base.shape).copy()
        self._n_features_out = self._mean.size + int(self._causal.sum())
        self.n_lags_ = self._basis and self._basis.n_lags
        [self.reference_] = self._processes(self._base[None], self._mean[None], family.labels)
        return columns

    def _columns(self, family: Family) -> Array:
        """Return the transposed block columns ``(K, T, r, m)``."""
        if self._basis is None:
            shape = (len(family), family.n_times, family.noise_dim, family.means[0].size)
            check_dense_size("the tangent vectors", shape, "Use stationary processes or Distances")
            return np.array([pad_to(block_columns(x), shape[2], axis=1) for x in family.processes])
        columns, losses = self._basis.columns(family.processes)
        if losses.mean() > _VISIBLE_LOSS:
            warn(
                f"{self._basis.n_lags} lags lose {losses.mean():.0%} of the variance of the "
                f"processes in X, on average, and most of {_name(family, losses.argmax())}; raise "
                "n_lags, or whiten the series.",
                UserWarning,
            )
        return columns[:, None]

    def _vectors(self, columns: Array, family: Family) -> Array:
        aligned, means = polar(self._base @ transpose(columns)) @ columns, family.means
        if columns.shape[2] > aligned.shape[2]:
            loss = 1 - np.sum(aligned**2) / np.sum(columns**2) if columns.any() else 0.0
            if loss > _VISIBLE_LOSS:
                worst = np.argmax(np.sum(squared_norm(columns) - squared_norm(aligned), axis=1))
                warn(
                    f"X has more noises than the {aligned.shape[2]} that fit saw, and the vectors "
                    f"leave out {loss:.0%} of its variance, most in {_name(family, worst)}; "
                    "include such processes in the fit.",
                    UserWarning,
                )
        aligned -= self._base
        flat = aligned.reshape(len(means), -1) if len(self._base) == 1 else aligned[:, self._causal]
        return np.hstack([(means - self._mean).reshape(len(means), -1), flat])

    def _processes(self, columns: Array, means: Array, labels: Labels) -> list[Any]:
        if self._basis is None:
            return [from_block_columns(*parts, labels) for parts in zip(columns, means)]
        return self._basis.processes(columns[:, 0], means[:, 0], labels)


def _name(family: Family, position: Any) -> str:
    return item_names("X", family.keys, len(family))[position]


def _basis_for(family: Family, n_lags: int | None) -> LagBasis:
    """Choose how many lags to keep: all that count if they are few, and else nearly all."""
    if n_lags is not None:
        return LagBasis.with_lags(family.processes, n_lags)
    usual = max(1, _USUAL_FEATURES // (family.state_dim * max(family.noise_dim, 2)))
    basis = LagBasis.covering(family.processes, _NO_LOSS, usual)
    if basis.n_lags < usual:
        return basis
    enough = LagBasis.covering(
        family.processes, _SMALL_LOSS, max(1, _MOST_STATES // family.state_dim)
    )
    return max(basis, enough)
