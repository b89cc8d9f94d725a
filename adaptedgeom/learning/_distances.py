"""Processes as their distances to a training set."""

from typing import Any

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from adaptedgeom._arrays import Array
from adaptedgeom.learning._base import ObjectEstimator, read_family
from adaptedgeom.learning._targets import check_same_order
from adaptedgeom.transport._pairwise import pairwise_distances


class Distances(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ObjectEstimator):
    """The adapted distances to the processes seen in ``fit``.

    Put it before any estimator that takes ``metric="precomputed"``.

    Parameters
    ----------
    n_jobs : int, optional
        As for :func:`~adaptedgeom.pairwise_distances`.

    Attributes
    ----------
    processes_ : list
        The training set.

    Examples
    --------
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> xs = [ag.stationary.arma(a, [], 1.0) for a in (0.8, -0.5, 0.7)]
    >>> nearest = KNeighborsClassifier(1, metric="precomputed")
    >>> pipeline = make_pipeline(ag.learning.Distances(), nearest)
    >>> pipeline.fit(xs[:2], ["smooth", "rough"]).predict(xs[2:]).tolist()
    ['smooth']
    """

    def __init__(self, *, n_jobs: int | None = None) -> None:
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> "Distances":
        """Remember a list of processes; ``y`` is ignored."""
        self.processes_ = read_family(X).processes
        self._n_features_out = len(self.processes_)
        return self

    def transform(self, X: Any) -> Array:
        """The distances, of shape ``(len(X), len(processes_))``."""
        check_is_fitted(self)
        family = read_family(X, fitted=self.processes_)
        distances = pairwise_distances(family.processes, self.processes_, n_jobs=self.n_jobs)
        return self._keyed(distances, family)

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The symmetric matrix of the training set, in half the time."""
        check_same_order(X, y)
        family = read_family(X)
        self.fit(family.processes)
        return self._keyed(pairwise_distances(self.processes_, n_jobs=self.n_jobs), family)
