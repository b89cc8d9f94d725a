"""Whether some covariates have a linear effect on the models, given the others.

Both tests need only the Gram matrix of the responses, which are the models' tangent vectors at
their barycenter.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, frozen
from adaptedgeom._exceptions import warn
from adaptedgeom.linalg._rank import RANK_TOLERANCE, TINY
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.stats._permutations import (
    least_pvalue_of_signs,
    null_distribution,
    pvalue,
    random_signs,
)
from adaptedgeom.stats.inference._permutation import PermutationTestResult
from adaptedgeom.stats.trends._design import Design
from adaptedgeom.stats.trends._linear_model import LinearModel

#: A test that cannot reach this customary level says so.
_USUAL_LEVEL = 0.05
#: A category of at most this many groups gets a warning. With five times the spread of the others,
#: it is falsely rejected in a fifth of the runs. At equal spread, a test of it has little power.
_RARE_COUNT = 3
#: That holds if it has under this fraction of all groups. Otherwise the test is merely cautious.
_RARE_FRACTION = 0.2
#: A group with this fraction of the leverage gets a warning. If one of eight subjects is followed
#: far longer than the others, and their slopes differ, a quarter of the runs reject falsely.
_DOMINANT = 0.9
#: The predictions tell another story than a test if their slope is off by this fraction of its own.
_OTHER_SLOPE = 0.5
#: Weights may make the observed statistic this many times its permuted ones, on average. Where they
#: make it 1.25 times, a test of models with many dimensions rejects falsely in a fifth of the runs.
_LARGEST_INFLATION = 1.1


class _NullFit(NamedTuple):
    """The fit without the tested covariates."""

    model: LinearModel
    #: The part of the tested columns that the others do not explain, and its orthonormal basis.
    tested: Array
    basis: Array
    #: The Gram matrix of the responses' residuals.
    gram: Array


class Hypothesis:
    """The null hypothesis that the covariates at ``positions`` add nothing to the others."""

    def __init__(self, aligned: Aligned[Any], design: Design, positions: Sequence[int]) -> None:
        self._design, self._positions, self._responses = design, positions, aligned.gram
        self._is_tested = np.isin(design.owners, positions)
        #: The fit by ordinary least squares, without random intercepts.
        self._ordinary = self._fit(variance_ratio=0.0)
        null, _, basis, residual_gram = self._ordinary
        self._residual_degrees = len(null.used) - design.rows.shape[1] - 1
        if self._residual_degrees < 1:
            raise ValueError(
                f"xs has {len(null.used)} models, which these covariates fit exactly, so nothing "
                "can be tested; give more models or fewer covariates."
            )
        total = design.weights @ np.diagonal(aligned.gram)
        self._is_rounding = (
            aligned.has_no_spread() or np.trace(residual_gram) <= RANK_TOLERANCE * total
        )
        explained = np.sum(basis * (residual_gram @ basis))
        #: The fraction of the Fréchet variance that the tested covariates add to the others.
        self.share = 0.0 if self._is_rounding else max(float(explained / total), 0.0)

    def wild_bootstrap(self, n_resamples: int, rng: np.random.Generator) -> PermutationTestResult:
        """Run the score test with a sandwich variance, and draw its null by the wild bootstrap.

        With the basis ``A`` and the residuals ``R``, the statistic is ``|A'R|^2`` over the sum of
        ``|A_g'R_g|^2`` over the groups. A draw gives each group's residuals one random sign, and
        fits them again. So it keeps each model's spread and the dependence within each group.

        The fit is for random intercepts of the groups. Otherwise, in a before-and-after design, the
        whole error of a subject who was seen only once would count against the change.
        """
        ratio = self._ordinary.model.estimated_variance_ratio(self._ordinary.gram)
        null, _, basis, gram = self._fit(ratio) if ratio else self._ordinary
        least_pvalue = self._check_groups(null.group_sums(np.sum(basis**2, axis=1)))
        if self._is_rounding:
            return _no_effect(n_resamples)
        # The square of the score and its variance are quadratic forms in the groups' signs.
        products = basis @ basis.T
        within_groups = products * (null.groups[:, None] == null.groups)
        square = null.group_form(products * gram)
        variance = null.group_form(null.residual_gram(within_groups) * gram)
        # Where the other covariates fit a draw exactly, both forms are only rounding.
        floor = RANK_TOLERANCE * np.trace(variance) + TINY

        def ratios(signs: Array) -> Array:
            squares, variances = (np.sum(signs @ f * signs, axis=1) for f in (square, variance))
            return np.maximum(squares, 0) / np.maximum(variances, floor)

        [statistic] = ratios(np.ones((1, null.n_groups)))
        draws = null_distribution(
            ratios, null.n_groups, n_resamples, rng, entries_each=null.n_groups, draw=random_signs
        )
        found = max(pvalue(statistic, draws), least_pvalue)
        return PermutationTestResult(float(statistic), found, frozen(draws))

    def permutation(self, n_resamples: int, rng: np.random.Generator) -> PermutationTestResult:
        """Run Smith's test, which permutes the tested part. The statistic is the F ratio."""
        if self._is_rounding:
            return _no_effect(n_resamples)
        self._check_weights()
        null, tested, _, gram = self._ordinary
        roots, total = null.roots[:, None], np.trace(gram)
        tested = tested / roots  # Each weight stays with its model.

        def f_ratios(orders: Array) -> Array:
            # An orthonormal basis of each permuted design. A permutation may lower its rank.
            columns = null.residuals(roots * tested[orders])
            left, values, _ = np.linalg.svd(columns, full_matrices=False)
            bases = np.hstack(list(left * (values > RANK_TOLERANCE)[:, None]))
            by_column = np.einsum("kb,kb->b", gram @ bases, bases)
            explained = by_column.reshape(len(orders), -1).sum(axis=1)
            unexplained = np.maximum(total - explained, RANK_TOLERANCE * total)
            return explained / tested.shape[1] / (unexplained / self._residual_degrees)

        [statistic] = f_ratios(np.arange(len(tested))[None])
        draws = null_distribution(f_ratios, len(tested), n_resamples, rng, entries_each=tested.size)
        return PermutationTestResult(float(statistic), pvalue(statistic, draws), frozen(draws))

    def effect(self) -> float:
        """Return how far one tested covariate moves the fit with random intercepts."""
        return self._largest_move(self._mixed_slopes)

    def warn_if_predictions_differ(self, pvalue: float) -> None:
        """Warn of a significant effect that the fit without random intercepts does not show."""
        difference = self._slopes(self._ordinary) - self._mixed_slopes
        if pvalue <= _USUAL_LEVEL and self._largest_move(difference) > _OTHER_SLOPE * self.effect():
            warn(
                f"the effect of {self._design.names[self._positions[0]]!r} within the groups "
                "differs from that across them, as when subjects drop out. The summary and the "
                "test allow for each group's level, but predictions and plots do not, and may "
                "even show the opposite trend. For those, add the groups as a categorical "
                "covariate, and pass no groups=. If dropouts are the cause, keeping only complete "
                "groups also helps.",
                UserWarning,
            )

    def _slopes(self, fit: _NullFit) -> Array:
        """Return each tested column's slope, in its own units, as a combination of the models."""
        weighting = fit.model.weighted(np.eye(len(self._responses)))
        return np.linalg.pinv(fit.tested) @ weighting / self._design.scales[self._is_tested, None]

    def _largest_move(self, slopes: Array) -> float:
        """Return the length of a number's slope, or the largest distance between two categories."""
        # The first category, like the value zero of a number, has no column.
        points = np.vstack([np.zeros(slopes.shape[1]), slopes])
        products = points @ self._responses @ points.T
        squares = np.add.outer(np.diagonal(products), np.diagonal(products)) - 2 * products
        return float(np.sqrt(squares.max()))

    @functools.cached_property
    def _mixed_slopes(self) -> Array:
        """The slopes given random intercepts, whose variance is estimated with all covariates."""
        full = LinearModel(self._design.rows, self._design.weights, self._design.groups)
        gram = full.residual_gram(full.weighted_gram(self._responses))
        ratio = full.estimated_variance_ratio(gram, refit=True)
        return self._slopes(self._fit(ratio) if ratio else self._ordinary)

    def _fit(self, variance_ratio: float) -> _NullFit:
        rows, weights, groups = self._design.rows, self._design.weights, self._design.groups
        null = LinearModel(rows[:, ~self._is_tested], weights, groups, variance_ratio)
        tested = null.residuals(null.weighted(rows[:, self._is_tested]))
        gram = null.residual_gram(null.weighted_gram(self._responses))
        return _NullFit(null, tested, np.linalg.qr(tested)[0], gram)

    def _check_weights(self) -> None:
        """Warn if the heavy models lie at extreme covariates, which a permutation would undo.

        At equal spread, the expected statistic is the mean weight, counted by leverage. After a
        permutation, each model's leverage is about its weight, which gives the reference.
        """
        null, _, basis, _ = self._ordinary
        weights, leverages = null.roots**2, np.sum(basis**2, axis=1)
        if np.average(weights, weights=leverages) > _LARGEST_INFLATION * (weights @ weights):
            warn(
                "weights are larger where the tested covariates are extreme, which permutations "
                "do not keep, so the p-value may be too small; use method='wild'.",
                UserWarning,
            )

    def _check_groups(self, leverages: Array) -> float:
        """Warn if too few groups have leverage, and return the least possible p-value."""
        design = self._design
        names, unit = [design.names[j] for j in self._positions], design.unit
        # A group with an intercept of its own says nothing of a covariate that is constant in it.
        n_groups = int(np.count_nonzero(leverages > RANK_TOLERANCE))
        least_pvalue = least_pvalue_of_signs(n_groups)
        rarest = min(map(design.fewest_groups_in_a_category, self._positions))
        if least_pvalue > _USUAL_LEVEL:
            warn(
                f"too few {unit}s bear on {names} for a test at {_USUAL_LEVEL:.0%}: with "
                f"{n_groups}, the p-value cannot fall below {least_pvalue:.3g}. It takes six.",
                UserWarning,
            )
        elif rarest == 1 or (rarest <= _RARE_COUNT and rarest < _RARE_FRACTION * n_groups):
            warn(
                f"a category of {names} has only {rarest} of the {n_groups} {unit}s, too few to "
                "show its spread, so the p-value may be far too small or too large. For a number, "
                "all values but the commonest count as one category. Merge rare categories, add "
                "data or, for single models of equal spread, use method='permutation'.",
                UserWarning,
            )
        elif design.group_labels is not None and leverages.max() > _DOMINANT * leverages.sum():
            warn(
                f"one of the {n_groups} groups has {leverages.max() / leverages.sum():.0%} of the "
                f"information on {names}, so the p-value may be far too small if the effect "
                "differs from group to group. Keep a range of values that several groups cover.",
                UserWarning,
            )
        return least_pvalue


def _no_effect(n_resamples: int) -> PermutationTestResult:
    """The result where only rounding is left to explain."""
    return PermutationTestResult(0.0, 1.0, frozen(np.zeros(n_resamples)))
