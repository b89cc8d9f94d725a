"""How models depend on covariates: Fréchet regression, after Petersen and Müller."""

import functools
from collections.abc import Sequence
from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._exceptions import ConvergenceWarning, SingularCovarianceWarning, warn
from adaptedgeom._parallel import run_tasks
from adaptedgeom._status import Status
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.barycenters._signed import signed_mean
from adaptedgeom.inputs.labels._keys import KeyedList, are_chosen, key_index, listed_keys
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.inputs.tables._covariates import read_covariates
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._samples import check_size
from adaptedgeom.stats.inference._permutation import PermutationTestResult
from adaptedgeom.stats.trends._design import Design
from adaptedgeom.stats.trends._linear_test import linear_test

#: The statuses of a prediction, from the strongest claim to the weakest.
_STATUSES = [Status.CERTIFIED, Status.CONVERGED, Status.MAX_ITER]
#: A plot shows this many predictions along a covariate, whose colours are still easy to tell apart.
_CURVES = 7
#: A task computes this many predictions, so that sending it the models pays.
_ROWS_IN_A_TASK = 16


class Predictions(KeyedList[P]):
    """A list of processes from :meth:`Regression.predict`, with what is known about each."""

    #: ``CERTIFIED`` for a barycenter, and otherwise whether the descent ``CONVERGED``.
    status: list[Status]
    #: Whether the covariates lie beyond those of the sample.
    outside: Array
    #: Whether the noise has collapsed in some direction, as it may outside the data.
    singular: Array
    #: The covariates, as a pandas table.
    covariates: Any

    def to_frame(self) -> Any:
        """A pandas table of the covariates and the three findings."""
        statuses = [status.value for status in self.status]
        table = _beside(
            self.covariates, status=statuses, outside=self.outside, singular=self.singular
        )
        rows = self._original_positions()  # The list may have been sorted or shortened since.
        return table if rows is None else table.iloc[rows]


class Regression(Generic[P]):
    """The outcome of :func:`regress`.

    ``residuals``, ``r_squared`` and ``status`` take a prediction for each model, so they are
    computed when they are first read.
    """

    def __init__(
        self, family: Family[P], design: Design, bandwidth: Any, options: dict[str, Any]
    ) -> None:
        self._aligned, _ = aligned_to_barycenter(family.cached())
        self._keys, self._design, self._options, self._widths = family.keys, design, options, None
        #: The bandwidth of each number or date, in its units or in days; ``None`` if it is global.
        self.bandwidth: Array | None = None
        self._is_auto = isinstance(bandwidth, str) and bandwidth == "auto"
        if bandwidth is not None:
            self._widths = (
                design.best_widths(self._aligned.gram)
                if self._is_auto
                else design.widths(bandwidth)
            )
            self.bandwidth = frozen(self._widths * design.scales[design.smooth])

    def predict(self, covariates: Any) -> Predictions[P]:
        """A process for each row of ``covariates``, which are given as to :func:`regress`.

        One that has become singular gives a :class:`~adaptedgeom.SingularCovarianceWarning`.
        """
        table, rows = self._design.read(covariates)
        coefficients = [self._coefficients(row, table.index, k) for k, row in enumerate(rows)]
        means = [signed_mean(self._aligned, each) for each in coefficients]
        keys = table.index if are_chosen(table.index) else None
        result = Predictions((mean.aligned.process(mean.coefficients) for mean in means), keys)
        result.status, result.covariates = [mean.status for mean in means], table
        _warn_if_unconverged(result.status, keys)
        result.outside = self._design.is_outside(rows)
        result.singular = np.array([mean.is_singular() for mean in means])
        if result.singular.any():
            where = "lie outside the data and " * bool(result.outside[result.singular].all())
            warn(
                f"the predictions {listed_keys(keys, np.flatnonzero(result.singular))} {where}are "
                "singular: the trend takes some of their noise to zero. Predict nearer to the "
                "middle of the covariates, or use a bandwidth.",
                SingularCovarianceWarning,
            )
        return result

    @property
    def residuals(self) -> Array:
        """The distance from each model to the prediction at its covariates, ``(K,)``."""
        return self._fitted[0]

    @property
    def r_squared(self) -> float:
        """The fraction of the Fréchet variance that the predictions explain; 1 if there is none."""
        total = self._design.weights @ self._aligned.squared_distances
        if self._aligned.has_no_spread():
            return 1.0
        return float(1 - self._design.weights @ self.residuals**2 / total)

    @property
    def status(self) -> Status:
        """The weakest status among the predictions at the models' own covariates."""
        return max(self._fitted[1], key=_STATUSES.index)

    def test(
        self, covariate: Any = None, n_resamples: int = 999, rng: Seed = None
    ) -> PermutationTestResult:
        """Test that no covariate has a linear effect, or that one has none given the others.

        ``covariate`` is a name or a position. The statistic is the F ratio of a linear model for
        the models' tangent vectors at their barycenter, also for a local fit. The test permutes the
        part of the covariate that the others do not explain, and each weight stays with its model.
        It is exact for all covariates, and approximate for one among several.
        """
        return linear_test(self._aligned, self._design, covariate, n_resamples, rng)

    def to_frame(self) -> Any:
        """A pandas table of each model's covariates, weight, residual and status.

        Where a covariate has one of those names, the fit's column ends in an underscore.
        """
        table = self._design.table.set_axis(key_index(self._keys, len(self.residuals)))
        statuses = [status.value for status in self._fitted[1]]
        return _beside(table, weight=self._design.weights, residual=self.residuals, status=statuses)

    def plot(
        self,
        covariate: Any = 0,
        show: str = "std",
        *,
        variable: int | str = 0,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """The predictions along one covariate, drawn as by ``plotting.plot_geodesic``.

        The others are fixed at their median, or at their commonest category.
        """
        from adaptedgeom.plotting._paths import plot_series

        position = self._design.position(covariate)
        table = self._design.along(position, _CURVES)
        name, values = table.columns[position], table.iloc[:, position]
        values = values.astype(str) if self._design.covariates[position].levels else values
        title = name if isinstance(name, str) else f"covariate {name}"
        return plot_series(self.predict(table), values, title, show, variable, ax, style)

    def __repr__(self) -> str:
        parts = [f"{len(self._design.rows)} models", f"covariates={self._design.names}"]
        if self.bandwidth is not None:
            parts.append(f"bandwidth={[float(f'{width:.3g}') for width in self.bandwidth]}")
        if "_fitted" in vars(self):
            parts += [f"r_squared={self.r_squared:.4g}", f"status={self.status.name}"]
        return f"Regression({', '.join(parts)})"

    def _coefficients(self, row: Array, keys: Any, position: int) -> Array:
        """Return the coefficients at a row, which errors name by its ``position`` in ``keys``."""
        if self._is_auto and self._widths is not None:
            coefficients = self._design.widened_coefficients(row, self._widths)
        else:
            coefficients = self._design.coefficients(row, self._widths)
        if coefficients is not None:
            return coefficients
        where = f"the row {listed_keys(keys, [position])} of covariates"
        if self._is_auto or self._widths is None:
            raise ValueError(
                f"{where} lies so far outside the data that no line through them is determined "
                "there; check its units, or predict nearer to the data."
            )
        raise ValueError(
            f"bandwidth is too small: near {where}, too few models have weight to fit a line. "
            "Widen it, use 'auto', or predict nearer to the data."
        )

    @functools.cached_property
    def _fitted(self) -> tuple[Array, list[Status]]:
        """Each model's residual and status. Models with equal covariates need one prediction."""
        rows, which = np.unique(self._design.rows, axis=0, return_inverse=True)
        groups = [np.flatnonzero(which == i) for i in range(len(rows))]
        tasks = [
            (self._coefficients(row, self._keys, own[0]), own) for row, own in zip(rows, groups)
        ]
        residuals, statuses = np.empty(len(which)), [Status.CERTIFIED] * len(which)
        with run_tasks(
            functools.partial(_distances, self._aligned),
            (tasks[i : i + _ROWS_IN_A_TASK] for i in range(0, len(tasks), _ROWS_IN_A_TASK)),
            total=len(tasks),
            unit="prediction",
            size=len,
            seconds=len(tasks) * rough_seconds(self._aligned.family),
            **self._options,
        ) as results:
            for members, distances, status in (row for part in results for row in part):
                residuals[members] = distances
                for k in members:
                    statuses[k] = status
        _warn_if_unconverged(statuses, self._keys)
        return frozen(residuals), statuses


def regress(
    xs: Several[P],
    covariates: Any,
    weights: Weights = None,
    bandwidth: Any = None,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Regression[P]:
    r"""Fit how models depend on numbers, dates and categories.

    The prediction at :math:`z` minimises :math:`\sum_k s_k(z)\,AW_2^2(x_k, y)`, where :math:`s_k`
    are the coefficients with which a linear fit would combine numbers. Where none is negative it
    is a certified barycenter. Otherwise it is a local minimum, found from the linear combination of
    the aligned models.

    Parameters
    ----------
    xs : sequence, dict or series of K processes
    covariates : array of shape (K,) or (K, p), frame, series or dict
        Matched to ``xs`` by key, through its index or a column; a frame may hold further keys.
        Numbers and dates may be text. Other text, truth values and pandas' categoricals are
        categories. An intercept is always included.
    weights : array of shape (K,), optional
    bandwidth : "auto", number or one for each number or date, optional
        For a local linear fit: the standard deviation of its Gaussian kernel, in the covariate's
        units, or for dates a duration or days. ``"auto"`` chooses it by leave-one-out
        cross-validation on the models' tangent vectors at their barycenter, and widens it for a
        prediction that has no model within that width.
    n_jobs, progress
        For the residuals. The result does not depend on ``n_jobs``.

    Examples
    --------
    >>> xs = [ag.stationary.ar([], sigma) for sigma in (1.0, 2.1, 2.9, 4.0)]
    >>> fit = ag.stats.regress(xs, [20, 30, 40, 50])
    >>> [at_45] = fit.predict([45])
    >>> round(at_45.autocovariance(0).item() ** 0.5, 3), round(fit.r_squared, 3)
    (3.48, 0.996)
    """
    family = Family.checked(xs, weights, Process)
    check_size(family.support().processes, "xs", 2, "a regression")
    design = Design(read_covariates(covariates, family.keys, len(family)), family.weights)
    if bandwidth is not None and not design.smooth.any():
        raise ValueError(
            "bandwidth is for numbers and dates, but covariates has none; leave it out."
        )
    options = {"n_jobs": n_jobs, "progress": progress}
    return Regression(family, design, bandwidth, options)


def _distances(
    aligned: Aligned[Any], tasks: Sequence[tuple[Array, Array]]
) -> list[tuple[Array, Array, Status]]:
    """Compute some predictions, each given by its coefficients and the models at its covariates.

    For each, return those models' positions, their distances from it, and its status.
    """
    results = []
    for coefficients, members in tasks:
        mean = signed_mean(aligned, coefficients)
        squares = Aligned(aligned.family, mean.aligned.reference).squared_distances[members]
        results.append((members, np.sqrt(squares), mean.status))
    return results


def _warn_if_unconverged(statuses: list[Status], keys: Any) -> None:
    if moving := [k for k, status in enumerate(statuses) if status is Status.MAX_ITER]:
        warn(
            f"the predictions {listed_keys(keys, moving)} were still moving when their iterations "
            "ran out, so they may not be local minima; their status says so. Predict nearer to the "
            "middle of the covariates.",
            ConvergenceWarning,
        )


def _beside(covariates: Any, **findings: Any) -> Any:
    """The covariates with further columns, whose names give way to theirs."""
    table = covariates.copy()
    for name, values in findings.items():
        while name in table.columns:
            name += "_"
        table[name] = values
    return table
