"""The main directions in which a sample of models varies."""

import functools
from typing import Any, Generic

import numpy as np

from adaptedgeom._arrays import Array, frozen, transpose
from adaptedgeom._checks import integer, real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.inputs.labels._keys import key_index
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.inputs.tables._covariate import Covariate
from adaptedgeom.inputs.tables._covariates import read_column
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._procrustes import fold_limits
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.processes._aligned import cross_with
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_against, check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._printing import printed
from adaptedgeom.stats._samples import centered, check_size, leading_eigenpairs

#: A picture of a mode shows the models at these numbers of standard deviations.
_SHOWN_DEVIATIONS = np.arange(-2.0, 3.0)
#: More panels than this are too narrow to read in one row.
_MOST_PANELS = 4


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
        values, vectors = leading_eigenpairs(roots[:, None] * gram * roots, n_components)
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

    def plot(self, color_by: Any = None, *, ax: Any = None, **style: Any) -> Any:
        """Plot the first two scores of each model, or the only one. Keys name the furthest out.

        ``color_by`` is one covariate, which is matched by key as in :func:`regress`.
        """
        from adaptedgeom.plotting._samples import plot_scores

        colours = None if color_by is None else self._read_colours(color_by)
        return plot_scores(self.scores, self.variance_ratio, self._keys, colours, ax, style)

    def plot_modes(
        self, show: str | None = None, *, variable: int | str = 0, ax: Any = None, **style: Any
    ) -> Any:
        """Draw the models along each component, as ``plotting.plot_geodesic`` does.

        They lie up to two standard deviations from the center, and within the :attr:`limits`.
        By default a component shows the ``"mean"`` if it mostly moves that, and else the ``"std"``.
        ``ax`` is one matplotlib Axes, or one for each of the first components. By default a new
        figure has up to four. They are returned as an array.
        """
        from adaptedgeom.plotting._axes import row_of_axes
        from adaptedgeom.plotting._paths import plot_series

        axes = row_of_axes(ax, min(len(self._steps), _MOST_PANELS), len(self._steps))
        for i, panel in enumerate(axes):
            amounts = np.unique(np.clip(_SHOWN_DEVIATIONS, *self.limits[i]))
            modes = self.mode(i, amounts)
            shown = self._most_moved(i) if show is None else show
            plot_series(modes, amounts, "standard deviations", shown, variable, panel, dict(style))
            panel.set_title(f"component {i} ({self.variance_ratio[i]:.0%})")
        return axes

    def __repr__(self) -> str:
        return printed(self, f"{len(self.scores)} models", variance_ratio=self.variance_ratio)

    def _most_moved(self, i: int) -> str:
        """Return ``"mean"`` if most of a component's variance is in the means, else ``"std"``."""
        of_means = np.sum(self._aligned.combination(self._steps[i]).mean ** 2)
        return "mean" if 2 * of_means > self.variances[i] else "std"

    def _read_colours(self, color_by: Any) -> tuple[Any, Any]:
        """Return the covariate as a pandas series in the models' order, and its categories."""
        column = read_column(color_by, self._keys, len(self.scores), "color_by")
        covariate = Covariate.of(column)
        return covariate.parse(column), covariate.levels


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
