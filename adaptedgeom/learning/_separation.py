"""How a training set lies in a space of features, for choosing between such spaces."""

import numpy as np

from adaptedgeom._arrays import Array


def radius(features: Array) -> float:
    """The typical distance from the middle, which outliers do not rule; 0 if it is rounding."""
    distances = np.linalg.norm(features - np.median(features, axis=0), axis=1)
    typical = float(np.median(distances) or distances.mean())
    return typical if typical > 1e-12 * np.abs(features).max() else 0.0


def separation(features: Array, codes: Array) -> float:
    """How well the classes are told apart, leaving one out, by three simple classifiers.

    It is the mean accuracy of the nearest neighbour, the nearest class mean and ridge regression.
    """
    centered = (features - features.mean(axis=0)) / (radius(features) or np.inf)
    gram, codes = centered @ centered.T, np.unique(codes, return_inverse=True)[1]
    members = np.eye(codes.max() + 1)[codes]
    counts, norms = members.sum(axis=0), np.diagonal(gram)
    squares = norms - 2 * gram
    np.fill_diagonal(squares, np.inf)
    sums = gram @ members / counts
    to_means = norms[:, None] - 2 * sums + (members * sums).sum(axis=0) / counts
    to_means *= np.where(members > 0, counts / np.maximum(counts - 1, 1e-9), 1) ** 2
    inverse = np.linalg.inv(gram + 1 + (0.1 + 1e-12 * norms.max()) * np.eye(len(gram)))
    fitted = members - inverse @ members / np.diagonal(inverse)[:, None]
    guesses = codes[squares.argmin(axis=1)], to_means.argmin(axis=1), fitted.argmax(axis=1)
    return float(np.mean([guess == codes for guess in guesses]))
