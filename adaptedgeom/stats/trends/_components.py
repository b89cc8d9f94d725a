"""The main directions in which a sample of models varies."""

import contextlib
import functools
from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import Array, frozen, transpose
from adaptedgeom._checks import integer, real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.inputs.labels._keys import key_index
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._procrustes import fold_limits
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.processes._aligned import cross_with
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_against, check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._samples import centered, check_size

#: Lanczos' method beats a full eigendecomposition from this many models for each of its vectors.
_MODELS_FOR_A_VECTOR = 20
#: It keeps about this many vectors beyond the components.
_SPARE_VECTORS = 10


class PrincipalComponents(Generic[P]):
    """The outcome of :func:`principal_components`, the largest component first.

    Attributes
    ----------
    variances : array of shape (n_components,)
        The weighted variance of each score, with no small-sample correction.
    variance_ratio : array of shape (n_components,)
        Each of those as a fraction of the Fréchet variance.
    scores : array of shape (K, n_components)
        The coordinates of each model's tangent vector. The largest of each column is positive.
    status : Status
        The status of the barycenter.
    """

    def __init__(self, family: Family[P], n_components: int) -> None:
        self._aligned, self.status = aligned_to_barycenter(family.cached())
        self._keys = family.keys
        weights = family.weights
        roots = np.sqrt(weights)
        gram = centered(self._aligned.gram, weights) * (not self._aligned.has_no_spread())
        values, vectors = _leading(roots[:, None] * gram * roots, n_components)
        total = weights @ np.diagonal(gram)
        values = np.where(values > RANK_TOLERANCE * total, values, 0.0)
        deviations = np.where(values > 0, np.sqrt(values), np.inf)
        scores = gram @ (roots[:, None] * vectors) / deviations
        scores *= np.sign(scores[np.abs(scores).argmax(axis=0), range(n_components)])
        #: What one standard deviation of each component adds to each model's coefficient.
        self._steps = (weights[:, None] * scores / deviations).T
        self.variances, self.scores = frozen(values), frozen(scores)
        self.variance_ratio = frozen(values / (total or 1.0))

    @functools.cached_property
    def center(self) -> P:
        """The barycenter."""
        return self._aligned.process(self._aligned.family.weights)

    @functools.cached_property
    def limits(self) -> Array:
        """The two ``u`` between which each mode is a shortest path from the center."""
        limits = np.empty((len(self._steps), 2))
        for row, step in zip(limits, self._steps):
            pairs = zip(self._aligned.reference.columns, self._aligned.combination(step).columns)
            lows, highs = zip(*(fold_limits(transpose(a), transpose(b)) for a, b in pairs))
            row[:] = max(lows), min(highs)
        return frozen(limits)

    def mode(self, i: int, u: Any) -> Any:
        """The process ``u`` standard deviations along component ``i``; a list for several ``u``.

        Beyond its :attr:`limits` a mode folds back towards the center, which gives a warning.
        """
        if integer(i, "i", -len(self._steps)) >= len(self._steps):
            raise ValueError(
                f"i is {i}; give the position of a component, below {len(self._steps)}."
            )
        amounts, (low, high) = real_array(u, "u"), self.limits[i]
        if (beyond := amounts[(amounts < low) | (amounts > high)]).size:
            warn(
                f"u={beyond[0]:g} is beyond the limits of component {i}, {low:.3g} to {high:.3g}, "
                "where its mode folds back: the process is nearer to the center than u says.",
                UserWarning,
            )
        weights = self._aligned.family.weights
        modes = [self._aligned.process(weights + each * self._steps[i]) for each in amounts.flat]
        return modes if amounts.ndim else modes[0]

    def transform(self, xs: Several[P]) -> Array:
        """The scores of other models, of shape ``(len(xs), n_components)``."""
        [models] = check_lists(Process, xs=xs)
        check_against(Process, "xs", models, center=self.center)
        count = len(self._steps)
        family = Family([self.center, *map(self._aligned.process, self._steps), *models])
        means = family.means.reshape(len(family), -1)
        scores = (means[1 + count :] - means[0]) @ means[1 : 1 + count].T
        for chunk in family.distinct_columns():
            center, steps, others = np.split(chunk.columns, [1, 1 + count], axis=1)
            logs = transpose(polar(cross_with(others, center[:, 0]))) @ others - center
            scores += chunk.repeats * np.tensordot(logs, steps, ((0, 2, 3), (0, 2, 3)))
        return scores / np.where(self.variances > 0, np.sqrt(self.variances), np.inf)

    def to_frame(self) -> Any:
        """A pandas table of the scores."""
        import pandas

        columns = pandas.RangeIndex(len(self.variances), name="component")
        return pandas.DataFrame(self.scores, key_index(self._keys, len(self.scores)), columns)

    def plot(self, *, ax: Any = None, **style: Any) -> Any:
        """Plot the first two scores of each model, or the only one. Keys name the furthest out."""
        from adaptedgeom.plotting._samples import plot_scores

        return plot_scores(self.scores, self.variance_ratio, self._keys, ax, style)

    def __repr__(self) -> str:
        ratios = [float(f"{ratio:.3g}") for ratio in self.variance_ratio]
        return f"PrincipalComponents({len(self.scores)} models, variance_ratio={ratios})"


def principal_components(
    xs: Several[P], n_components: int, weights: Weights = None
) -> PrincipalComponents[P]:
    """The principal components of the models' tangent vectors at their barycenter.

    A model's tangent vector, or Riemannian logarithm, is its difference from the barycenter once
    their noises are aligned. Only the ``K`` by ``K`` matrix of their inner products is formed, as
    in kernel PCA, so nothing is dense or cut off, at any horizon.

    Parameters
    ----------
    xs : sequence, dict or series of K processes
    n_components : int
        At most ``K - 1``. Components beyond the rank of the sample have variance zero.
    weights : array of shape (K,), optional

    Examples
    --------
    >>> pca = ag.stats.principal_components([ag.stationary.ar([], sigma) for sigma in (1, 1, 4)], 1)
    >>> pca.scores.ravel().round(9), pca.limits.round(3)
    (array([-1., -1.,  2.]), array([[-1.414,    inf]]))
    """
    family, count = Family.checked(xs, weights, Process), integer(n_components, "n_components")
    check_size(family.support().processes, "xs", count + 1, f"n_components={count}")
    return PrincipalComponents(family, count)


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return the largest eigenvalues in descending order, and their vectors."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import ArpackNoConvergence, eigsh

    size = len(matrix)
    if size > _MODELS_FOR_A_VECTOR * (count + _SPARE_VECTORS) and matrix.any():
        start = np.random.default_rng(0).standard_normal(size)
        # Lanczos' method breaks down on a matrix of low rank, and the shift makes the rank full.
        shift = np.trace(matrix)
        with contextlib.suppress(ArpackNoConvergence):  # the direct method then takes over
            values, vectors = eigsh(matrix + shift * np.eye(size), count, which="LA", v0=start)
            return values[::-1] - shift, vectors[:, ::-1]
    values, vectors = eigh(matrix, subset_by_index=(size - count, size - 1))
    return values[::-1], vectors[:, ::-1]
