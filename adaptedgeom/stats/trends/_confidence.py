"""How far a prediction may be from that of the population.

To first order, a prediction is a linear combination of the models' tangent vectors, and its error
is the same combination of their errors. The jackknife gives each group's part of that error, which
allows for unequal spread and for dependence within the groups.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from adaptedgeom._arrays import Array
from adaptedgeom.barycenters._signed import SignedMean
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.stats._samples import student_widening
from adaptedgeom.stats.trends._design import Design, intercept_coefficients
from adaptedgeom.stats.trends._linear_model import LinearModel

#: Beyond this many groups, the nonlinear part of a feature's variance is estimated from this many
#: random steps. That estimate errs by about a third, but the part is usually small.
_MOST_STEPS = 20


class PredictionError(NamedTuple):
    """The error of one prediction, as linear combinations of the ``K`` models."""

    #: Each group's part of the sampling error, ``(G, K)``. Their squares add up to its variance.
    parts: Array
    #: The estimated bias of a local fit, ``(K,)``. It is zero for a global fit.
    bias: Array
    #: The degrees of freedom of that variance.
    degrees: float

    def radius(self, gram: Array, level: float, normals: Array) -> float:
        """Return a bound on the error's norm that holds with about the chance ``level``.

        This is the wild bootstrap with the Gaussian multipliers ``normals`` ``(n, G or more)``.
        Its quantile is widened as Student's is, since the variance is itself an estimate.
        """
        draws = normals[:, : len(self.parts)]
        squares = np.sum(draws @ (self.parts @ gram @ self.parts.T) * draws, axis=1)
        spread = math.sqrt(max(np.quantile(squares, level, method="weibull"), 0))
        widening = student_widening(level, self.degrees)
        return float(widening * spread + math.sqrt(max(self.bias @ gram @ self.bias, 0)))

    def half_width(
        self,
        feature_of: Callable[[Any], float],
        features: Array,
        mean: SignedMean,
        value: float,
        level: float,
    ) -> float:
        """Return half a confidence interval for a feature, which has this value at the prediction.

        Each part of the error moves the prediction, and so shows its part of the feature's error.
        ``features`` ``(K,)`` are those of the models.
        """

        def change(step: Array) -> float:
            return feature_of(mean.aligned.process(mean.coefficients + step)) - value

        if len(self.parts) <= _MOST_STEPS:
            standard_error = math.hypot(*map(change, self.parts))
        else:
            standard_error = self._sketched_error(change, features)
        quantile = float(stdtrit(self.degrees, (1 + level) / 2))
        return quantile * standard_error + abs(change(self.bias))

    def _sketched_error(self, change: Callable[[Array], float], features: Array) -> float:
        """Estimate the norm of the changes that the parts make, from a few combinations of them.

        If the feature were linear in the models, those changes would be ``parts @ features``. So
        one step finds their component along that vector, and random signs estimate the rest.
        """
        guesses = self.parts @ features
        order = np.argsort(guesses)  # The signs then do not depend on the order of the rows.
        parts, direction = self.parts[order], guesses[order] / (np.linalg.norm(guesses) + TINY)
        main = direction @ parts
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_STEPS, len(parts)))
        rest = signs @ (parts - np.outer(direction, main))
        # Steps of a whole standard error would also measure the feature's curvature.
        scale = math.sqrt(_MOST_STEPS)
        return math.hypot(scale * change(main / scale), *map(change, rest / scale))


def prediction_error(
    design: Design, row: Array, weights: Array, is_local: bool
) -> PredictionError | None:
    """Split the error of the prediction at a standardised row, from a fit with these weights.

    A local line misses the curvature of the trend. So its error is taken as that of a local
    parabola plus the difference of the two, as in the robust bias correction of Calonico, Cattaneo
    and Titiunik. The result is ``None`` if the prediction rests on a single group.
    """
    columns = design.rows - row
    line = coefficients = intercept_coefficients(columns, weights)
    if is_local:
        curved = np.hstack([columns, columns[:, design.smooth] ** 2])
        if (parabola := intercept_coefficients(curved, weights)) is not None:
            columns, coefficients = curved, parabola
    assert line is not None and coefficients is not None  # The caller has predicted at this row.
    model = LinearModel(columns, weights, design.groups)
    contrast = (coefficients[model.used] / model.roots)[:, None]
    if model.rests_on_one_group(contrast):
        return None

    # A group's part is its coefficients times its residuals from the fit to all other groups.
    membership = model.groups[:, None] == np.arange(model.n_groups)
    of_weighted = model.residuals(membership * model.inflated(contrast)).T
    parts = np.zeros((model.n_groups, len(weights)))
    parts[:, model.used] = of_weighted * model.roots
    return PredictionError(parts, line - coefficients, _degrees_of_freedom(parts))


def _degrees_of_freedom(parts: Array) -> float:
    """Return Bell and McCaffrey's degrees of freedom: Satterthwaite's, for equal errors."""
    covariance = parts @ parts.T
    return float(np.trace(covariance) ** 2 / np.sum(covariance**2))
