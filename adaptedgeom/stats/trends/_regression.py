"""How models depend on covariates: Fréchet regression, after Petersen and Müller."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator, number, option
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import count
from adaptedgeom._parallel import run_tasks
from adaptedgeom._status import Status
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.barycenters._signed import signed_mean
from adaptedgeom.inputs.labels._keys import key_index, listed_keys
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.inputs.tables._covariates import check_one_order, read_covariates
from adaptedgeom.inputs.tables._groups import read_groups
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._printing import printed
from adaptedgeom.stats._samples import check_size, read_confidence
from adaptedgeom.stats.inference._permutation import PermutationTestResult
from adaptedgeom.stats.trends._confidence import PredictionError, prediction_error
from adaptedgeom.stats.trends._design import Design
from adaptedgeom.stats.trends._features import read_feature
from adaptedgeom.stats.trends._kernel import Kernel
from adaptedgeom.stats.trends._linear_test import Hypothesis
from adaptedgeom.stats.trends._predictions import Predictions, beside, reported, warn_if_unconverged

#: The statuses of a prediction, from the strongest claim to the weakest.
_STATUSES = [Status.CERTIFIED, Status.CONVERGED, Status.MAX_ITER]
#: A plot shows this many predictions along a covariate, whose colours are still easy to tell apart.
_CURVES = 7
#: The effect of a global fit bends gently, and is smooth when drawn through this many points.
_LINE_POINTS = 9
#: That of a local fit takes this many.
_CURVE_POINTS = 25
#: A task computes this many predictions, so that sending it the models pays.
_ROWS_IN_A_TASK = 16


class Regression(Generic[P]):
    """The outcome of :func:`regress`.

    ``residuals``, ``r_squared`` and ``status`` take a prediction for each model, so they are
    computed when they are first read.
    """

    def __init__(
        self, family: Family[P], design: Design, bandwidth: Any, options: dict[str, Any]
    ) -> None:
        self._aligned, _ = aligned_to_barycenter(family.cached())
        self._keys, self._design, self._options = family.keys, design, options
        self._kernel = Kernel(design, bandwidth, self._aligned)
        #: The bandwidth of each number or date, in its units or in days; ``None`` if it is global.
        self.bandwidth: Array | None = None
        if self._kernel.widths is not None:
            self.bandwidth = frozen(self._kernel.widths * design.scales[design.smooth])

    def predict(self, covariates: Any) -> Predictions[P]:
        """A process for each row of ``covariates``, which are given as to :func:`regress`.

        One that has become singular gives a :class:`~adaptedgeom.SingularCovarianceWarning`.
        """
        table, rows = self._design.read(covariates)
        means = [signed_mean(self._aligned, c) for _, c in self._weights_at(rows, table.index)]
        return reported(means, table, self._design.is_outside(rows))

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
        self,
        covariate: Any = None,
        n_resamples: int = 999,
        rng: Seed = None,
        *,
        method: str = "wild",
    ) -> PermutationTestResult:
        """Test that some covariates, by default all, have no linear effect given the others.

        The test is of a linear model for the models' tangent vectors at their barycenter, also for
        a local fit. It responds to a trend in the average model. It assumes that the models, or
        their ``groups``, are independent.

        Parameters
        ----------
        covariate : name, position or list of those, optional
            A list is tested jointly.
        n_resamples : int, default 999
        rng : int or numpy.random.Generator, optional
        method : {"wild", "permutation"}
            ``"wild"`` is a score test with a sandwich variance, whose null distribution comes from
            the wild bootstrap. It allows for unequal spread and for ``groups``, of which it needs
            six to reach 5%. Its statistic is about 1 where there is no effect. ``"permutation"``
            permutes the part of the covariates that the others do not explain, and its statistic is
            the F ratio. It is valid only at equal spread, without ``groups``, and for weights that
            are unrelated to the covariates.
        """
        n_resamples, random = count(n_resamples, "n_resamples", 1), generator(rng)
        permutes = option(method, "method", ["wild", "permutation"]) == "permutation"
        if permutes and self._design.group_labels is not None:
            raise ValueError(
                "method='permutation' takes the models as exchangeable, which those in groups are "
                "not; use method='wild'."
            )
        hypothesis = Hypothesis(self._aligned, self._design, self._design.positions(covariate))
        run = hypothesis.permutation if permutes else hypothesis.wild_bootstrap
        return run(n_resamples, random)

    def summary(self, n_resamples: int = 999, rng: Seed = None) -> Any:
        """A pandas table with a row for each covariate, given the others.

        ``effect`` is the distance that the average model moves for one unit of a number, for one
        day, or between the two categories that are furthest apart. ``share`` is the fraction of
        the Fréchet variance that only this covariate explains, and ``pvalue`` is that of
        :meth:`test`. An effect is a length, so sampling error makes it positive even where the true
        one is zero.

        With ``groups``, the effect is that of a linear mixed model with a random intercept for each
        group. The share and the predictions have no such intercepts. Where a significant effect is
        far from that of the predictions, as when subjects drop out, there is a warning.
        """
        import pandas

        n_resamples, random = count(n_resamples, "n_resamples", 1), generator(rng)
        design = self._design
        hypotheses = [Hypothesis(self._aligned, design, [j]) for j in design.positions(None)]
        start, pvalues = random.bit_generator.state, []
        for hypothesis in hypotheses:
            random.bit_generator.state = start  # Each row then has the p-value of its own test.
            pvalues.append(hypothesis.wild_bootstrap(n_resamples, random).pvalue)
            hypothesis.warn_if_predictions_differ(pvalues[-1])
        columns = {
            "effect": [each.effect() for each in hypotheses],
            "share": [each.share for each in hypotheses],
            "pvalue": pvalues,
        }
        names = design.table.columns
        return pandas.DataFrame(columns, names if names.nlevels > 1 else names.rename("covariate"))

    def confidence_radius(
        self,
        covariates: Any,
        confidence_level: float = 0.9,
        n_resamples: int = 999,
        rng: Seed = None,
    ) -> Array:
        """How far the prediction at each row of ``covariates`` may be from the population's.

        The ball of this radius around the prediction covers the population's with about the chance
        ``confidence_level``, at each row separately. It allows for unequal spread, for ``groups``
        and for the bias of a local fit. It is about the average model, and not about a new one.
        Where a prediction rests on a single model or group, the radius is infinite, with a warning.
        """
        design = self._design
        level, n_resamples = read_confidence(confidence_level, n_resamples, len(design.rows))
        table, rows = design.read(covariates)
        normals = generator(rng).standard_normal((n_resamples, design.groups.max() + 1))
        errors = self._errors(rows, table.index)
        gram = self._aligned.gram
        return np.array([np.inf if e is None else e.radius(gram, level, normals) for e in errors])

    def to_frame(self) -> Any:
        """A pandas table of each model's covariates, weight, residual, status and any group.

        Where a covariate has one of those names, the fit's column ends in an underscore.
        """
        table = self._design.table.set_axis(key_index(self._keys, len(self.residuals)))
        # pandas cannot group or sort by a name that is both a column and a level of the index.
        table = table.rename_axis([None if n in list(table) else n for n in table.index.names])
        statuses = [status.value for status in self._fitted[1]]
        findings = {"weight": self._design.weights, "residual": self.residuals, "status": statuses}
        labels = self._design.group_labels
        return beside(table, **findings, **({} if labels is None else {"group": labels}))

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
        title, values = self._design.title(position), table.iloc[:, position]
        values = values.astype(str) if self._design.covariates[position].levels else values
        return plot_series(self.predict(table), values, title, show, variable, ax, style)

    def plot_effect(
        self,
        covariate: Any = 0,
        feature: Any = "std",
        *,
        variable: int | str = 0,
        confidence_level: float = 0.9,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """A feature against one covariate: the models as points, and the fit within a band.

        The fit is the feature of the predictions, with the other covariates fixed as in
        :meth:`plot`. The band is a pointwise confidence interval for it, by the jackknife.

        Parameters
        ----------
        covariate : name or position
        feature : {"std", "mean", "autocorrelation"} or callable
            The standard deviation, the mean or the lag-one autocorrelation of ``variable``, pooled
            over the times of a horizon; or any function from a model to a number.
        """
        from adaptedgeom.plotting._samples import plot_trend

        design, family = self._design, self._aligned.family
        level = number(confidence_level, "confidence_level", 0, 1, strict=True)
        feature_of, label, bounds = read_feature(feature, variable, family.labels, family.state_dim)
        position = design.position(covariate)
        points = np.array([feature_of(x) for x in family.processes])
        grid = design.along(position, _LINE_POINTS if self.bandwidth is None else _CURVE_POINTS)
        table, rows = design.read(grid)
        means = [signed_mean(self._aligned, c) for _, c in self._weights_at(rows, table.index)]
        fit = [feature_of(x) for x in reported(means, table, design.is_outside(rows))]
        errors = self._errors(rows, table.index)
        widths = [
            np.inf if error is None else error.half_width(feature_of, points, mean, value, level)
            for error, mean, value in zip(errors, means, fit)
        ]
        data = design.table.iloc[:, position], points
        # Where the error has no bound, the band is left out.
        offsets = np.outer([-1, 1], np.where(np.isfinite(widths), widths, np.nan))
        curve = table.iloc[:, position], np.array(fit), np.clip(fit + offsets, *bounds)
        levels, titles = design.covariates[position].levels, (design.title(position), label)
        return plot_trend(data, curve, levels, titles, ax, style)

    def __repr__(self) -> str:
        design = self._design
        sample = f"{len(design.rows)} models"
        if design.group_labels is not None:
            sample += f" in {design.groups.max() + 1} groups"
        figures: dict[str, Any] = {"covariates": design.names}
        if self.bandwidth is not None:
            figures["bandwidth"] = self.bandwidth
        if "_fitted" in vars(self):
            figures |= {"r_squared": self.r_squared, "status": self.status}
        return printed(self, sample, **figures)

    def _weights_at(
        self, rows: Array, keys: Any, positions: Iterable[int] | None = None
    ) -> list[tuple[Array, Array]]:
        """Return the weights and the coefficients of the fit at each standardised row.

        Errors name a row by its key, which is at its own position unless ``positions`` are given.
        """
        keys = None if keys is None else list(keys)
        return [
            self._kernel.weights_at(row, f"the row {listed_keys(keys, [k])} of covariates")
            for row, k in zip(rows, range(len(rows)) if positions is None else positions)
        ]

    def _errors(self, rows: Array, keys: Any) -> Iterator[PredictionError | None]:
        """Yield the error of the prediction at each row, and warn where it cannot be estimated.

        Each can be as large as the Gram matrix, so they come one at a time. The warning comes only
        if the caller exhausts them.
        """
        is_local, unbounded = self.bandwidth is not None, []
        for k, (weights, _) in enumerate(self._weights_at(rows, keys)):
            yield (error := prediction_error(self._design, rows[k], weights, is_local))
            unbounded += [k] * (error is None)
        if unbounded:
            warn(
                f"the predictions {listed_keys(keys, unbounded)} rest on a single "
                f"{self._design.unit}, so their error is unknown and has no bound. Merge rare "
                "categories, keep the groups out of the covariates, or widen any bandwidth.",
                UserWarning,
            )

    @functools.cached_property
    def _fitted(self) -> tuple[Array, list[Status]]:
        """Each model's residual and status. Models with equal covariates need one prediction."""
        rows, which = np.unique(self._design.rows, axis=0, return_inverse=True)
        members_at = [np.flatnonzero(which == i) for i in range(len(rows))]
        fits = self._weights_at(rows, self._keys, [own[0] for own in members_at])
        tasks = [(coefficients, own) for (_, coefficients), own in zip(fits, members_at)]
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
        warn_if_unconverged(statuses, self._keys)
        return frozen(residuals), statuses


def regress(
    xs: Several[P],
    covariates: Any,
    weights: Weights = None,
    bandwidth: Any = None,
    *,
    groups: Any = None,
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
        units, or for dates a duration or days. ``"auto"`` chooses it by cross-validation on the
        models' tangent vectors at their barycenter, which leaves out one model or group at a time.
        It widens the kernel for a prediction that has no model within that width.
    groups : K labels, optional
        The subject or site of each model, matched by key like a covariate. Tests and confidence
        radii then allow for dependence within each group, as in a before-and-after design.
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
    check_one_order(family.keys, "xs", covariates=covariates, weights=weights, groups=groups)
    table = read_covariates(covariates, family.keys, len(family))
    design = Design(table, family.weights, read_groups(groups, family.keys, len(family)))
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
