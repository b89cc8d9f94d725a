"""The share of each model in a prediction, from the covariates alone."""

import contextlib
import datetime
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

#: A standardised column with less than this length that is new counts as collinear.
_COLLINEAR = 1e-7
#: The bandwidths that "auto" tries, in standard deviations. The widest is nearly a global fit.
_BANDWIDTHS = 2.0 ** np.arange(-5, 3.1, 0.5)
#: It leaves out at most this many models in turn, so that it costs no more than their Gram matrix.
_MOST_LEFT_OUT = 256
#: After this many doublings, even the narrowest of those kernels is flat over any sample.
_MOST_DOUBLINGS = 20


class Design:
    """The covariates of a sample as standardised columns, ``rows`` ``(K, c)``."""

    def __init__(self, table: Any, weights: Array) -> None:
        self.covariates = [Covariate.of(table[name]) for name in table]
        self.table, self.weights = self._parsed(table), weights
        parts = [covariate.encode(self.table[covariate.name]) for covariate in self.covariates]
        #: The covariate of each column, and whether that is a number or a date.
        self.owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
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
        """Of a covariate that is given by its name or its position."""
        if covariate in self.names:
            return self.names.index(covariate)
        if isinstance(covariate, int | np.integer) and -len(self.names) <= covariate < len(
            self.names
        ):
            return int(covariate) % len(self.names)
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

    def shares(
        self, row: Array, widths: Array | None, weights: Array | None = None
    ) -> Array | None:
        """Those of a linear fit, local if there are ``widths``; ``None`` if it is undetermined."""
        offsets, masses = self.rows - row, self.weights if weights is None else weights
        if widths is not None:
            squares = np.sum((offsets[:, self.smooth] / widths) ** 2, axis=1)
            masses = masses * np.exp(np.minimum(squares[masses > 0].min() - squares, 0) / 2)
        roots = np.sqrt(masses / masses.sum())
        design = roots[:, None] * np.column_stack([np.ones(len(roots)), offsets])
        intercept = np.eye(design.shape[1])[0]
        solution = np.linalg.lstsq(design.T, intercept, rcond=_COLLINEAR)[0]
        if np.abs(design.T @ solution - intercept).max() > _COLLINEAR:
            return None
        shares = roots * solution
        shares[np.abs(shares) < ROUNDING * len(shares) ** -0.5] = 0
        return shares / shares.sum()

    def widened_shares(self, row: Array, widths: Array) -> Array | None:
        """As :meth:`shares`, but in a hole between the data the kernel reaches the nearest model.

        A narrower one would extend a line through the last few models far into the hole. The
        kernel then doubles until it determines a line, which a global fit does.
        """
        offsets = (self.rows[self.weights > 0] - row)[:, self.smooth] / widths
        widths = widths * max(1.0, np.linalg.norm(offsets, axis=1).min())
        for _ in range(_MOST_DOUBLINGS):
            if (shares := self.shares(row, widths)) is not None:
                return shares
            widths = 2 * widths
        return None

    def widths(self, bandwidth: Any) -> Array:
        """A user's bandwidths, for the standardised numbers and dates."""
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
        """The bandwidth that best predicts each model's logarithm from those of the others."""
        used = np.flatnonzero(self.weights)
        left_out = used[np.lexsort(self.rows[used].T)][:: -(-len(used) // _MOST_LEFT_OUT)]
        errors = [self._error(gram, left_out, width) for width in _BANDWIDTHS[::-1]]
        return np.full(self.smooth.sum(), _BANDWIDTHS[::-1][np.argmin(errors)])

    def _parsed(self, table: Any) -> Any:
        parsed = table.copy()
        for covariate in self.covariates:
            parsed[covariate.name] = covariate.parse(table[covariate.name]).array
        return parsed

    def _error(self, gram: Array, left_out: Array, width: float) -> float:
        misses = np.zeros((len(left_out), len(gram)))
        for miss, k in zip(misses, left_out):
            others = self.weights * (np.arange(len(gram)) != k)
            if (shares := self.shares(self.rows[k], np.array(width), others)) is not None:
                miss[:] = shares
            elif self.shares(self.rows[k], None, others) is not None:  # only this width fails
                return np.inf
            miss[k] -= shares is not None
        return float(self.weights[left_out] @ np.einsum("ik,ik->i", misses @ gram, misses))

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
    import pandas

    if isinstance(width, str | datetime.timedelta | np.timedelta64):
        with contextlib.suppress(ValueError):
            return pandas.Timedelta(width) / pandas.Timedelta(days=1)
        return -1
    return width
