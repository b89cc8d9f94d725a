"""The permutation test of a linear model, which needs only the Gram matrix of the responses."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator
from adaptedgeom._limits import count
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.stats._samples import pvalue
from adaptedgeom.stats.inference._permutation import PermutationTestResult
from adaptedgeom.stats.trends._design import Design

#: The numbers in a batch of permuted covariates.
_BATCH_ENTRIES = 2**20


def linear_test(
    aligned: Aligned[Any], design: Design, covariate: Any, n_resamples: int, rng: Seed
) -> PermutationTestResult:
    """Of one covariate's columns given the others, or of all."""
    n_resamples, random = count(n_resamples, "n_resamples", 1), generator(rng)
    used = np.flatnonzero(design.weights)
    rows, roots = design.rows[used], np.sqrt(design.weights[used])[:, None]
    tested = (
        np.ones(rows.shape[1], bool)
        if covariate is None
        else design.owners == design.position(covariate)
    )
    if (freedom := len(rows) - rows.shape[1] - 1) < 1:
        raise ValueError(
            f"xs has {len(rows)} models, which these covariates fit exactly, so nothing can be "
            "tested; give more models or fewer covariates."
        )
    others = np.linalg.qr(roots * np.column_stack([np.ones(len(rows)), rows[:, ~tested]]))[0]

    def unexplained(columns: Array) -> Array:
        return columns - others @ (others.T @ columns)

    gram = roots * aligned.gram[np.ix_(used, used)] * roots.T
    residual = unexplained(unexplained(gram).T)
    total = np.trace(residual)
    if aligned.has_no_spread() or total <= RANK_TOLERANCE * np.trace(gram):  # nothing is left
        return PermutationTestResult(0.0, 1.0, frozen(np.zeros(n_resamples)))

    def f_ratios(columns: Array) -> Array:
        left, values, _ = np.linalg.svd(unexplained(roots * columns), full_matrices=False)
        bases = np.hstack(list(left * (values > RANK_TOLERANCE)[:, None]))
        explained = (
            np.einsum("kb,kb->b", residual @ bases, bases).reshape(len(columns), -1).sum(axis=1)
        )
        return (
            explained
            / tested.sum()
            / (np.maximum(total - explained, RANK_TOLERANCE * total) / freedom)
        )

    own = unexplained(roots * rows[:, tested]) / roots
    [statistic], null = f_ratios(own[None]), np.empty(n_resamples)
    for part in np.array_split(
        null, min(n_resamples, 1 + n_resamples * own.size // _BATCH_ENTRIES)
    ):
        part[:] = f_ratios(
            own[random.permuted(np.tile(np.arange(len(own)), (len(part), 1)), axis=1)]
        )
    return PermutationTestResult(float(statistic), pvalue(statistic, null), frozen(null))
