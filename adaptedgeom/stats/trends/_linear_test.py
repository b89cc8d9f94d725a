"""The permutation test of a linear model, which needs only the Gram matrix of the responses.

The responses are the models' tangent vectors at their barycenter. The test is Smith's: it permutes
the part of the tested covariates that the other covariates do not explain.
"""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator
from adaptedgeom._limits import count
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.stats._permutations import null_distribution, pvalue
from adaptedgeom.stats.inference._permutation import PermutationTestResult
from adaptedgeom.stats.trends._design import Design


def linear_test(
    aligned: Aligned[Any], design: Design, covariate: Any, n_resamples: int, rng: Seed
) -> PermutationTestResult:
    """Test one covariate given the others or, if ``covariate`` is ``None``, all of them."""
    n_resamples = count(n_resamples, "n_resamples", 1)
    random = generator(rng)
    used = np.flatnonzero(design.weights)
    rows = design.rows[used]
    if covariate is None:
        is_tested = np.ones(rows.shape[1], bool)
    else:
        is_tested = design.owners == design.position(covariate)
    residual_degrees = len(rows) - rows.shape[1] - 1
    if residual_degrees < 1:
        raise ValueError(
            f"xs has {len(rows)} models, which these covariates fit exactly, so nothing can be "
            "tested; give more models or fewer covariates."
        )

    # Weighted least squares is ordinary least squares on rows times the roots of their weights.
    roots = np.sqrt(design.weights[used])[:, None]
    nuisance = np.linalg.qr(roots * np.column_stack([np.ones(len(rows)), rows[:, ~is_tested]]))[0]

    def residuals_of(columns: Array) -> Array:
        return columns - nuisance @ (nuisance.T @ columns)

    gram = roots * aligned.gram[np.ix_(used, used)] * roots.T
    residual_gram = residuals_of(residuals_of(gram).T)
    total = np.trace(residual_gram)
    if aligned.has_no_spread() or total <= RANK_TOLERANCE * np.trace(gram):
        # Only rounding is left to explain.
        return PermutationTestResult(0.0, 1.0, frozen(np.zeros(n_resamples)))
    tested = residuals_of(roots * rows[:, is_tested]) / roots

    def f_ratios(orders: Array) -> Array:
        # An orthonormal basis of each permuted design. A permutation may lower its rank.
        left, values, _ = np.linalg.svd(residuals_of(roots * tested[orders]), full_matrices=False)
        bases = np.hstack(list(left * (values > RANK_TOLERANCE)[:, None]))
        by_column = np.einsum("kb,kb->b", residual_gram @ bases, bases)
        explained = by_column.reshape(len(orders), -1).sum(axis=1)
        unexplained = np.maximum(total - explained, RANK_TOLERANCE * total)
        return explained / is_tested.sum() / (unexplained / residual_degrees)

    [statistic] = f_ratios(np.arange(len(rows))[None])
    null = null_distribution(f_ratios, len(rows), n_resamples, random, entries_each=tested.size)
    return PermutationTestResult(float(statistic), pvalue(statistic, null), frozen(null))
