"""How well a space of features serves the training targets, for choosing between such spaces."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array

#: A spread below this fraction of the largest feature is rounding.
_ROUNDING = 1e-12
#: The penalty of ridge regression, for features at radius one.
_RIDGE = 0.1
#: Numbers that take at most this many values, each of them repeatedly, only name classes.
_MOST_CODES = 12


class Targets(NamedTuple):
    """The targets as classes, as quantities, or as both where that is open.

    Which it is depends on how often values repeat, and never on whether they are whole numbers.
    """

    #: The number of each sample's class, ``(n,)``.
    classes: Array | None
    #: The targets as numbers, ``(n, k)``.
    quantities: Array | None

    @classmethod
    def of(cls, y: Any) -> "Targets | None":
        """Read targets ``(n,)`` or ``(n, k)``. Return ``None`` if they tell no samples apart."""
        y = _numbers_from_text(y)
        numeric = y.dtype.kind in "fiub"
        if y.ndim > 1:
            return cls(None, y.astype(float)) if numeric and np.ptp(y * 1.0, axis=0).any() else None
        values, codes = np.unique(y, return_inverse=True)
        repeated = 2 * len(values) <= len(y) if numeric else len(values) < len(y)
        ordered = numeric and len(values) > (_MOST_CODES if repeated else 1)
        if len(values) < 2 or not (repeated or ordered):
            return None
        return cls(codes if repeated else None, y.astype(float)[:, None] if ordered else None)

    def scores(self, features: Array, index: Array, groups: Array) -> Array:
        """Score each sample at ``index``, as predicted from the samples of the other ``groups``.

        There is a column for each predictor, and the first memorises least. A mean score of 1 is
        perfect, and one of 0 is guessing.
        """
        centered = features - features.mean(axis=0)
        centered /= radius(features) or np.inf
        gram, scores = centered @ centered.T, []
        together = groups[:, None] == groups
        if self.classes is not None:
            scores.append(_separation(gram, self.classes[index], together))
        if self.quantities is not None:
            scores.append(_r_squared(gram, self.quantities[index], together))
        return max(scores, key=np.mean)


def _numbers_from_text(y: Array) -> Array:
    """scikit-learn's regressors read "1.5" as a number. Text that mostly repeats names classes."""
    is_text = y.dtype.kind in "OU"
    if is_text and (y.ndim > 1 or 2 * len(np.unique(y)) > len(y)):
        with contextlib.suppress(TypeError, ValueError):
            return y.astype(float)
    return y


def radius(features: Array) -> float:
    """The typical distance from the middle, which outliers do not rule; 0 if it is rounding."""
    # Sorting finds the medians of many short columns several times as fast as np.median.
    ordered, count = np.sort(features, axis=0), len(features)
    offsets = features - (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    typical = float(np.median(distances) or distances.mean())
    return typical if typical > _ROUNDING * np.abs(ordered[[0, -1]]).max() else 0.0


def _separation(gram: Array, classes: Array, together: Array) -> Array:
    """The hits ``(n, 3)`` of three simple classifiers, beyond those of naming the largest class.

    ``together`` ``(n, n)`` marks the samples that are left out with each, itself included.
    """
    # The classes are numbered as they first occur, so that no tie is decided by their names.
    _, firsts, by_name = np.unique(classes, return_index=True, return_inverse=True)
    codes = firsts.argsort().argsort()[by_name]
    members = np.eye(codes.max() + 1)[codes]
    guesses = [
        _nearest_class_means(gram, members, together),
        codes[_nearest_neighbours(gram, together)],
        _ridge_predictions(gram, members, together).argmax(axis=1),
    ]
    hits, chance = np.equal(guesses, codes).T, members.mean(axis=0).max()
    return (hits - chance) / (1 - chance) if chance < 1 else np.zeros(hits.shape)


def _r_squared(gram: Array, quantities: Array, together: Array) -> Array:
    spreads = quantities.std(axis=0)
    standard = (quantities - quantities.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
    errors = standard - _ridge_predictions(gram, standard, together)
    return 1 - np.mean(errors**2, axis=1, keepdims=True)


def _nearest_neighbours(gram: Array, together: Array) -> Array:
    squares = np.diagonal(gram) - 2 * gram  # less a constant in each row
    return np.where(together, np.inf, squares).argmin(axis=1)


def _nearest_class_means(gram: Array, members: Array, together: Array) -> Array:
    counts = ~together @ members
    with_all, with_own = gram @ members, (gram * together) @ members
    # The products within a class, less those that involve a sample that is left out.
    sums = (members * with_all).sum(axis=0) - together @ (members * (2 * with_all - with_own))
    divisors = np.maximum(counts, 1)
    squares = sums / divisors**2 - 2 * (with_all - with_own) / divisors  # less a constant, as above
    return np.where(counts > 0, squares, np.inf).argmin(axis=1)


def _ridge_predictions(gram: Array, targets: Array, together: Array) -> Array:
    """Predict each group from all the others, by the closed form for kernel ridge regression.

    The constant in the kernel is the intercept.
    """
    penalty = _RIDGE + _ROUNDING * np.diagonal(gram).max()
    inverse = np.linalg.inv(gram + 1 + penalty * np.eye(len(gram)))
    return targets - np.linalg.solve(inverse * together, inverse @ targets)
