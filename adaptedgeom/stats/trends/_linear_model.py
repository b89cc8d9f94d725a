"""Least squares for errors that have unequal spread, and depend on each other within groups.

The responses are the models' tangent vectors at their barycenter, of which only the Gram matrix is
needed. Weighted least squares is ordinary least squares on rows times the roots of their weights.
"""

import functools

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._rank import RANK_TOLERANCE

#: A group determines a coefficient by itself if its leverage is this close to 1. The other groups
#: would then give that coefficient fewer than seven digits.
_FULL_LEVERAGE = 1e-9
#: The sum of squares within the groups counts as at least this fraction of that between them, so
#: that a covariate of whole groups keeps most of its digits.
_LEAST_WITHIN = 1e-4


class LinearModel:
    """A fit on an intercept and ``columns`` ``(K, c)``, which may depend on each other.

    Only the rows of positive weight are kept, and all arrays of its methods have those rows.
    ``variance_ratio`` is that of an error which a whole group shares, over that of a row's own. If
    it is positive, this is generalised least squares for random intercepts.
    """

    def __init__(
        self, columns: Array, weights: Array, groups: Array, variance_ratio: float = 0.0
    ) -> None:
        #: The positions of the rows that are kept, and the roots of their weights.
        self.used = np.flatnonzero(weights)
        self.roots = np.sqrt(weights[self.used] / weights.sum())
        #: The group of each row, numbered from 0 without gaps.
        self.groups = np.unique(groups[self.used], return_inverse=True)[1]
        self.n_groups = int(self.groups.max()) + 1
        sizes = np.bincount(self.groups)[self.groups]
        #: The fraction of its group's mean that is taken from each row, to make the errors white.
        self._demeaning = 1 - 1 / np.sqrt(1 + sizes * variance_ratio)
        design = self.weighted(np.column_stack([np.ones(len(columns)), columns]))
        left, values, _ = np.linalg.svd(design, full_matrices=False)
        #: An orthonormal basis of the weighted columns.
        self.basis = left[:, values > RANK_TOLERANCE * values[0]]

    def weighted(self, columns: Array) -> Array:
        """Return the kept rows of ``(K, m)``, whitened and times the roots of their weights."""
        rows = self.roots[:, None] * columns[self.used]
        if self._demeaning.any():
            rows -= self._demeaning[:, None] * self._group_means(rows)
        return rows

    def estimated_variance_ratio(self, residual_gram: Array, *, refit: bool = False) -> float:
        """Estimate ``variance_ratio`` from this fit's residuals, by the analysis of variance.

        Slopes that are wrong within the groups pass for variance there. With ``refit``, they are
        first fitted within the groups alone, as in Henderson's third method.
        """
        size = len(self.used) / self.n_groups
        between = np.trace(self._group_means(residual_gram))
        within = np.trace(residual_gram) - between
        if refit:
            left, values, _ = np.linalg.svd(self.basis - self._group_means(self.basis), False)
            basis, degrees = left[:, values > RANK_TOLERANCE], len(self.used) - self.n_groups
            if degrees > basis.shape[1]:
                within -= np.sum(basis * (residual_gram @ basis))
                within *= degrees / (degrees - basis.shape[1])
        within = max(within, _LEAST_WITHIN * between)
        if size == 1 or within <= 0:
            return 0.0
        return float(max(between * (size - 1) / within - 1, 0) / size)

    def weighted_gram(self, gram: Array) -> Array:
        """Return the Gram matrix of the :meth:`weighted` responses."""
        return self.weighted(self.weighted(gram).T)

    def residuals(self, responses: Array) -> Array:
        """Return what the fit leaves of each column of weighted responses."""
        return responses - self.basis @ (self.basis.T @ responses)

    def residual_gram(self, gram: Array) -> Array:
        """Return the Gram matrix of the residuals, from that of the weighted responses."""
        return self.residuals(self.residuals(gram).T)

    def group_sums(self, rows: Array) -> Array:
        """Add up the rows of each group."""
        order = np.argsort(self.groups, kind="stable")
        starts = np.searchsorted(self.groups[order], range(self.n_groups))
        return np.add.reduceat(rows[order], starts)

    def group_form(self, form: Array) -> Array:
        """Add up the rows and the columns of each group in a symmetric matrix."""
        return self.group_sums(self.group_sums(form).T)

    def inflated(self, rows: Array) -> Array:
        """Multiply each group's rows by ``(I - H)^+``, with its block ``H`` of the hat matrix.

        This turns its residuals into those from the fit to all other groups, as in the jackknife.
        What the group determines by itself, such as an intercept of its own, becomes zero.
        """
        result = np.empty_like(rows)
        for members, vectors, leverages in self._hat_blocks:
            gains = np.full_like(leverages, -1)
            np.divide(leverages, 1 - leverages, out=gains, where=leverages < 1 - _FULL_LEVERAGE)
            own = rows[members]
            result[members] = own + vectors @ (gains[..., None] * (transpose(vectors) @ own))
        return result

    def rests_on_one_group(self, contrasts: Array) -> bool:
        """Whether the estimate ``contrasts.T @ responses`` is lost when some group is left out.

        No residual then shows that group's part of its error.
        """
        lost = 0.0
        for members, vectors, leverages in self._hat_blocks:
            parts = transpose(vectors) @ contrasts[members]
            lost += np.sum(parts[leverages >= 1 - _FULL_LEVERAGE] ** 2)
        return bool(lost > _FULL_LEVERAGE * np.sum(contrasts**2))

    def _group_means(self, rows: Array) -> Array:
        """Return the fit of weighted rows on an intercept for each group."""
        roots = self.roots[:, None]
        means = self.group_sums(roots * rows) / self.group_sums(roots**2)
        return roots * means[self.groups]

    @functools.cached_property
    def _hat_blocks(self) -> list[tuple[Array, Array, Array]]:
        """The hat matrix's diagonal blocks, in one batch for the groups of each size.

        A batch has their rows ``(n, size)``, eigenvectors ``(n, size, c)`` and values ``(n, c)``.
        """
        order = np.argsort(self.groups, kind="stable")
        sizes = np.bincount(self.groups)[self.groups[order]]
        batches = []
        for size in np.unique(sizes):
            members = order[sizes == size].reshape(-1, size)
            vectors, values, _ = np.linalg.svd(self.basis[members], full_matrices=False)
            batches.append((members, vectors, values**2))
        return batches
