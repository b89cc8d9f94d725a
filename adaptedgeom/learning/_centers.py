"""Estimators that stand for each class or cluster by its barycenter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import (
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from adaptedgeom._arrays import Array
from adaptedgeom._checks import integer, is_auto, option, real_array
from adaptedgeom.barycenters._barycenter import barycenter
from adaptedgeom.barycenters._k_means import k_means
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.inputs.labels._keys import item_names
from adaptedgeom.inputs.labels._matching import keys_and_values
from adaptedgeom.learning._base import ObjectEstimator, read_family
from adaptedgeom.learning._targets import by_position, check_same_order, read_targets
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_lists
from adaptedgeom.processes._factor import column_energies, n_states, with_fewer_states
from adaptedgeom.processes._family import Family
from adaptedgeom.stationary.approximation._reduction import truncated
from adaptedgeom.transport._distance import distance
from adaptedgeom.transport._pairwise import pairwise_distances

#: By default a centre keeps this many times the states of its largest input, since an average is
#: richer than what it averages.
_TIMES_THE_STATES = 2
#: It keeps at least this many, which cost next to nothing.
_FEWEST_STATES = 32
#: A long centre is reduced only if that moves it by at most this fraction of its size.
_REDUCTION_TOLERANCE = 0.01
#: Classes without spread would have temperature zero, so it is at least this fraction of the
#: largest squared distance.
_LEAST_TEMPERATURE = 1e-12


class NearestBarycenter(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, ObjectEstimator
):
    """Assigns each process to the class whose barycenter is nearest.

    Parameters
    ----------
    max_states : int or "auto", default "auto"
        A barycenter has the states of all its inputs, so each centre is reduced to this many.
        ``"auto"`` is twice the largest input's, and at least 32. On a short horizon the centre is
        stored densely instead. On a long one it keeps all its states if its dynamics vary in time,
        or if reducing would move it by over 1% of its size.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
    barycenters_ : list
        The centre of each class.
    temperature_ : float
        The mean squared distance from a training process to the barycenter of its class.

    Examples
    --------
    >>> xs = [ag.stationary.arma(a, [], 1.0) for a in (0.8, 0.6, -0.5, -0.3)]
    >>> nearest = ag.learning.NearestBarycenter().fit(xs, ["smooth", "smooth", "rough", "rough"])
    >>> nearest.predict([ag.stationary.arma(0.5, [], 1.0)]).tolist()
    ['smooth']
    """

    def __init__(self, *, max_states: int | str = "auto") -> None:
        self.max_states = max_states

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "NearestBarycenter":
        """Average the processes of each class."""
        family = read_family(X, sample_weight)
        if y is None:
            raise ValueError("NearestBarycenter requires y to be passed, but the target y is None.")
        targets, most = read_targets(y, X, len(family)), _most_states(self.max_states, family)
        check_classification_targets(targets)
        classes, codes = np.unique(targets, return_inverse=True)
        masses = np.bincount(codes, family.weights)
        if not masses.all():
            raise ValueError(
                f"sample_weight is zero for all of class {classes.tolist()[masses.argmin()]!r}; "
                "give it some weight, or leave it out."
            )
        members = (np.flatnonzero(codes == j) for j in range(len(classes)))
        results = [barycenter([family.processes[k] for k in m], family.weights[m]) for m in members]
        self.classes_, self._n_features_out = classes, len(classes)
        self.barycenters_ = [_center(result, most) for result in results]
        self.temperature_ = float(masses @ [result.value for result in results])
        return self

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Array:
        """``fit``, then ``transform``. If ``X`` and ``y`` have keys, their order must agree."""
        check_same_order(X, y)
        X = list(X) if isinstance(X, Iterator) else X  # it is read twice
        return self.fit(X, by_position(y), **fit_params).transform(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy, with ``y`` and the weights matched to the keys of ``X``."""
        distances, family = self._distances(X, sample_weight)
        targets, guesses = read_targets(y, X, len(family)), self.classes_[distances.argmin(axis=1)]
        weights = None if sample_weight is None else family.weights
        return float(accuracy_score(targets, guesses, sample_weight=weights))

    def transform(self, X: Any) -> Array:
        """The distance to each class's centre, of shape ``(len(X), n_classes)``."""
        return self._keyed(*self._distances(X))

    def predict(self, X: Any) -> Array:
        """The class of each process."""
        nearest = self._distances(X)[0].argmin(axis=1)
        return self.classes_[nearest]

    def predict_proba(self, X: Any) -> Array:
        """The softmax of minus the squared distances over ``temperature_``.

        It does not depend on the units, but it is not calibrated.
        """
        squares = self._distances(X)[0] ** 2
        floor = _LEAST_TEMPERATURE * squares.max(axis=1, keepdims=True) + TINY
        return softmax(-squares / np.maximum(self.temperature_, floor), axis=1)

    def _distances(self, X: Any, sample_weight: Any = None) -> tuple[Array, Family]:
        check_is_fitted(self)
        family = read_family(X, sample_weight, self.barycenters_)
        return pairwise_distances(family.processes, self.barycenters_), family


class KMeans(ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, ObjectEstimator):
    """Clusters of processes around their barycenters, the heaviest first.

    The algorithm is that of :func:`~adaptedgeom.stats.reduce_scenarios`. The grouping is the best
    of several starts, and is never proved optimal.

    Parameters
    ----------
    n_clusters : int, default 8
    random_state : int, RandomState or Generator, optional
    init : "k-means++" or list of processes, default "k-means++"
        With ``n_clusters`` starting centres there is one start, and the clusters keep their order.
    n_init : int, default 10
        The number of k-means++ starts.
    max_states : int or "auto", default "auto"
        As for :class:`NearestBarycenter`.
    n_jobs : int, optional
        For the starts. The result does not depend on it.

    Attributes
    ----------
    cluster_centers_ : list
    labels_ : array of shape (n,)
    inertia_ : float
        The sum of the squared distances to the nearest centre, times the sample weights.

    Examples
    --------
    >>> xs = [ag.stationary.arma(a, [], 1.0) for a in (0.8, 0.7, 0.75, -0.5)]
    >>> ag.learning.KMeans(2, random_state=0).fit_predict(xs)
    array([0, 0, 0, 1])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        random_state: Any = None,
        *,
        init: Any = "k-means++",
        n_init: int = 10,
        max_states: int | str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters, self.random_state, self.n_init = n_clusters, random_state, n_init
        self.init, self.max_states, self.n_jobs = init, max_states, n_jobs

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "KMeans":
        """Cluster a list of processes; ``y`` is ignored."""
        family, count = read_family(X, sample_weight), integer(self.n_clusters, "n_clusters")
        if len(family) < count:
            raise ValueError(
                f"X has {len(family)} processes, too few for n_clusters={count}; lower it."
            )
        most, rng = _most_states(self.max_states, family), self.random_state
        if isinstance(rng, np.random.RandomState):
            rng = rng.randint(np.iinfo(np.int32).max + 1)
        elif rng is not None and not isinstance(rng, np.random.Generator):
            rng = integer(rng, "random_state", 0)
        *_, results = k_means(
            family,
            count,
            self.n_init,
            rng,
            n_jobs=self.n_jobs,
            progress=False,
            names=("X", "n_clusters"),
            first_squares=_squares_to_init(self.init, family, count),
        )
        self.cluster_centers_ = [_center(result, most) for result in results]
        self._n_features_out = count
        distances = pairwise_distances(family.processes, self.cluster_centers_)
        self.labels_, self.inertia_ = (
            distances.argmin(axis=1),
            _inertia(distances, family, sample_weight),
        )
        return self

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Array:
        """``fit``, then ``transform``. If ``X`` and ``y`` have keys, their order must agree."""
        check_same_order(X, y)
        X = list(X) if isinstance(X, Iterator) else X  # it is read twice
        return self.fit(X, **fit_params).transform(X)

    def transform(self, X: Any) -> Array:
        """The distance to each centre, of shape ``(len(X), n_clusters)``."""
        return self._keyed(*self._distances(X))

    def predict(self, X: Any) -> Array:
        """The nearest centre of each process."""
        return self._distances(X)[0].argmin(axis=1)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the inertia of ``X``."""
        return -_inertia(*self._distances(X, sample_weight), sample_weight)

    def _distances(self, X: Any, sample_weight: Any = None) -> tuple[Array, Family]:
        check_is_fitted(self)
        family = read_family(X, sample_weight, self.cluster_centers_)
        return pairwise_distances(family.processes, self.cluster_centers_), family


def _squares_to_init(init: Any, family: Family, count: int) -> Array | None:
    """Return the squared distances to a user's starting centres, or ``None`` for k-means++."""
    if isinstance(init, str):
        option(init, "init", ["k-means++"])
        return None
    centers, _ = check_lists(Process, init=init, X=family.processes)
    if len(centers) != count:
        raise ValueError(
            f"init has {len(centers)} centres, but n_clusters={count}; pass "
            f"n_clusters={len(centers)}."
        )
    squares = pairwise_distances(family.processes, centers) ** 2
    masses = np.bincount(squares.argmin(axis=1), family.weights, count)
    if not masses.all():
        unused = item_names("init", centers.labels, count)[masses.argmin()]
        raise ValueError(
            f"{unused} is the nearest centre of no process of X, so its cluster "
            "would be empty. Give distinct centres in the units of X, such as some of its "
            "processes."
        )
    return squares


def _most_states(max_states: Any, family: Family) -> int:
    if not is_auto(max_states, "max_states"):
        return integer(max_states, "max_states")
    return max(_FEWEST_STATES, _TIMES_THE_STATES * max(map(n_states, family.processes)))


def _center(result: BarycenterResult, most: int) -> Any:
    """Return the barycenter, reduced to at most this many states where that does little harm."""
    x = result.process
    if n_states(x) <= most:
        return x
    if Family([x]).is_stationary:
        return truncated(x, most)
    small = with_fewer_states(x, most)
    faithful = (
        not n_states(small)
        or distance(x, small) ** 2 <= _REDUCTION_TOLERANCE**2 * column_energies(small).sum()
    )
    return small if faithful else x


def _inertia(distances: Array, family: Family, sample_weight: Any) -> float:
    total = len(family)
    if sample_weight is not None:
        total = real_array(keys_and_values(sample_weight)[1], "sample_weight").sum()
    return float(total * family.weights @ distances.min(axis=1) ** 2)
