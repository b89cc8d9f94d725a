"""The coefficient of each model in a prediction, from the covariates alone.

A linear fit predicts a linear combination of its responses, whose coefficients add up to one and
may be negative. They are a row of the hat matrix or, for a local fit, its equivalent kernel.
"""

import contextlib
import datetime
import math
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._matching import keys_and_values, match
from adaptedgeom.inputs.tables._covariate import Covariate
from adaptedgeom.inputs.tables._covariates import read_new_covariates
from adaptedgeom.inputs.times._grid import evenly_between
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import row_basis

#: A standardised column is collinear if the earlier ones leave less than this of its length. Its
#: effect would have fewer than nine digits.
_COLLINEAR = 1e-7
#: The bandwidths that "auto" tries, in standard deviations. The widest is nearly a global fit.
_BANDWIDTHS = 2.0 ** np.arange(-5, 3.1, 0.5)
#: The cross-validation of "auto" leaves out at most this many models in turn, so that it costs no
#: more than their Gram matrix.
_MOST_LEFT_OUT = 256
#: After this many doublings, even the narrowest of those kernels is flat over any sample.
_MOST_DOUBLINGS = 20


class Design:
    """The covariates of a sample as standardised columns, ``rows`` ``(K, c)``."""

    def __init__(self, table: Any, weights: Array) -> None:
        self.covariates = [Covariate.of(table[name]) for name in table]
        self.table, self.weights = self._parsed(table), weights
        parts = [covariate.encode(self.table[covariate.name]) for covariate in self.covariates]
        #: The position of the covariate that each column belongs to.
        self.owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        #: Whether each column is a number or a date, along which a kernel can smooth.
        self.smooth = np.array([self.covariates[j].levels is None for j in self.owners], dtype=bool)
        raw = np.hstack(parts)
        self._check_constant(raw)
        self._center = weights @ raw
        self.scales = np.sqrt(weights @ (raw - self._center) ** 2)
        self.rows = (raw - self._center) / self.scales
        self._check_collinear()

    @property
    def names(self) -> list[Any]:
        return [covariate.name for covariate in self.covariates]

    def position(self, covariate: Any) -> int:
        """Return the position of a covariate that is given by its name or its position."""
        if covariate in self.names:
            return self.names.index(covariate)
        count = len(self.names)
        if isinstance(covariate, int | np.integer) and -count <= covariate < count:
            return int(covariate) % count
        raise ValueError(
            f"unknown covariate {covariate!r}; give one of {self.names}, or its position."
        )

    def along(self, position: int, count: int) -> Any:
        """A table in which one covariate runs through its range, and the others are typical."""
        columns = {}
        for j, (name, _, _, levels) in enumerate(self.covariates):
            ordered = self.table[name].sort_values().to_numpy()
            if j != position:
                columns[name] = self.table[name].mode()[0] if levels else ordered[len(ordered) // 2]
            else:
                columns[name] = list(levels) if levels else evenly_between(ordered, count)
        return type(self.table)(columns)

    def read(self, covariates: Any) -> tuple[Any, Array]:
        """The table and the standardised rows of new covariates."""
        table = self._parsed(read_new_covariates(covariates, self.names, self.table.index))
        raw = np.hstack([covariate.encode(table[covariate.name]) for covariate in self.covariates])
        return table, (raw - self._center) / self.scales

    def is_outside(self, rows: Array) -> Array:
        """Whether some number or date of each row lies beyond those of the sample."""
        seen = self.rows[self.weights > 0]
        return ((rows < seen.min(axis=0)) | (rows > seen.max(axis=0))).any(axis=1)

    def coefficients(
        self, row: Array, widths: Array | None, weights: Array | None = None
    ) -> Array | None:
        """Return the models' coefficients ``(K,)`` in the prediction at a standardised row.

        With ``widths``, the fit is local. The result is ``None`` if the line is undetermined there.
        """
        offsets = self.rows - row
        weights = self.weights if weights is None else weights
        if widths is not None:
            squares = np.sum((offsets[:, self.smooth] / widths) ** 2, axis=1)
            # The kernel is 1 at the nearest model, so that it cannot underflow at all of them.
            weights = weights * np.exp(np.minimum(squares[weights > 0].min() - squares, 0) / 2)
        # With the covariates centred at the row, the prediction is the intercept. Its coefficients
        # are those of least weighted norm that reproduce every linear function.
        roots = np.sqrt(weights / weights.sum())
        design = roots[:, None] * np.column_stack([np.ones(len(roots)), offsets])
        intercept = np.eye(design.shape[1])[0]
        solution = np.linalg.lstsq(design.T, intercept, rcond=_COLLINEAR)[0]
        if np.abs(design.T @ solution - intercept).max() > _COLLINEAR:
            return None
        coefficients = roots * solution
        # A zero that rounding makes negative would cost the prediction its certificate.
        coefficients[np.abs(coefficients) < ROUNDING / np.sqrt(len(coefficients))] = 0
        return coefficients / coefficients.sum()

    def widened_coefficients(self, row: Array, widths: Array) -> Array | None:
        """Return the :meth:`coefficients` under a kernel that extends to the nearest model.

        In a hole between the data, a narrower one would extend a line through the last few models
        far beyond them. The kernel then doubles until it determines a line, as a global fit does.
        """
        offsets = (self.rows[self.weights > 0] - row)[:, self.smooth] / widths
        widths = widths * max(1.0, np.linalg.norm(offsets, axis=1).min())
        for _ in range(_MOST_DOUBLINGS):
            if (coefficients := self.coefficients(row, widths)) is not None:
                return coefficients
            widths = 2 * widths
        return None

    def widths(self, bandwidth: Any) -> Array:
        """Return a user's bandwidths in the units of the standardised numbers and dates."""
        names = [self.covariates[j].name for j in self.owners[self.smooth]]
        keys, values = keys_and_values(bandwidth)
        values = np.array(values, dtype=object).ravel() if keys is None else list(values)
        if keys is not None and len(keys) == len(names):
            values = [values[i] for i in match(keys, names, "bandwidth", "covariates")]
        widths = real_array([_in_days(value) for value in values], "bandwidth")
        if len(widths) not in (1, len(names)) or not (widths > 0).all():
            raise ValueError(
                f"bandwidth is {bandwidth!r}; give 'auto', or a positive number for all or for "
                f"each of {names}, in its own units or in days."
            )
        return widths / self.scales[self.smooth]

    def best_widths(self, gram: Array) -> Array:
        """Choose the bandwidth by leave-one-out cross-validation.

        The responses are the models' tangent vectors at their barycenter, whose inner products are
        ``gram``. Of equally good bandwidths, the widest wins.
        """
        used = np.flatnonzero(self.weights)
        by_covariates = used[np.lexsort(self.rows[used].T)]
        left_out = by_covariates[:: math.ceil(len(used) / _MOST_LEFT_OUT)]
        best = min(_BANDWIDTHS[::-1], key=lambda width: self._error(gram, left_out, width))
        return np.full(self.smooth.sum(), best)

    def _parsed(self, table: Any) -> Any:
        parsed = table.copy()
        for covariate in self.covariates:
            parsed[covariate.name] = covariate.parse(table[covariate.name]).array
        return parsed

    def _error(self, gram: Array, left_out: Array, width: float) -> float:
        """Return the weighted squared error of predicting each of some models from all others."""
        # Each row is a prediction less its model, as a combination of the models.
        residuals = np.zeros((len(left_out), len(gram)))
        for residual, k in zip(residuals, left_out):
            others = self.weights * (np.arange(len(gram)) != k)
            coefficients = self.coefficients(self.rows[k], np.array(width), others)
            if coefficients is not None:
                residual[:] = coefficients
                residual[k] = -1
            elif self.coefficients(self.rows[k], None, others) is not None:
                # The width is at fault. A model that no width can predict is passed over instead.
                return np.inf
        return float(self.weights[left_out] @ np.einsum("ik,ik->i", residuals @ gram, residuals))

    def _check_constant(self, raw: Array) -> None:
        seen = raw[self.weights > 0]
        flat = np.ptp(seen, axis=0) <= ROUNDING * np.abs(seen).max(axis=0)
        for j, name in enumerate(self.names):
            if flat[self.owners == j].all():
                raise ValueError(
                    f"the covariate {name!r} is constant, so it explains nothing; leave it out. An "
                    "intercept is always included."
                )
            if flat[self.owners == j].any():
                raise ValueError(
                    f"a category of the covariate {name!r} has only models of weight zero; leave "
                    "those out."
                )

    def _check_collinear(self) -> None:
        columns = (np.sqrt(self.weights)[:, None] * self.rows).T
        basis, _ = row_basis(columns, np.full(len(columns), _COLLINEAR))
        if (dependent := np.flatnonzero(~basis.any(axis=1))).size:
            j = dependent[0]
            loadings = np.linalg.lstsq(columns[:j].T, columns[j], rcond=None)[0]
            others = {self.names[k] for k in self.owners[:j][np.abs(loadings) > _COLLINEAR]}
            raise ValueError(
                f"the covariate {self.names[self.owners[j]]!r} is collinear with "
                f"{sorted(others, key=str)} among these {np.count_nonzero(self.weights)} models, "
                "so their effects cannot be told apart; leave one out, or give more models."
            )


def _in_days(width: Any) -> Any:
    """Return a duration in days. Text that is none gives -1, which the caller refuses."""
    import pandas

    if isinstance(width, str | datetime.timedelta | np.timedelta64):
        with contextlib.suppress(ValueError):
            return pandas.Timedelta(width) / pandas.Timedelta(days=1)
        return -1
    return width
