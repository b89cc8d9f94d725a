"""The coefficient of each model in a prediction, from the covariates alone.

A linear fit predicts a linear combination of its responses, whose coefficients add up to one and
may be negative. They are a row of the hat matrix or, for a local fit, its equivalent kernel.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.tables._covariate import Covariate
from adaptedgeom.inputs.tables._covariates import read_new_covariates
from adaptedgeom.inputs.tables._groups import Groups
from adaptedgeom.inputs.times._grid import evenly_between
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import row_basis

#: A standardised column is collinear if the earlier ones leave less than this of its length. Its
#: effect would have fewer than nine digits.
_COLLINEAR = 1e-7


class Design:
    """The covariates of a sample as standardised columns, ``rows`` ``(K, c)``."""

    def __init__(self, table: Any, weights: Array, groups: Groups) -> None:
        self.covariates = [Covariate.of(table[name]) for name in table]
        self.table, self.weights = self._parsed(table), weights
        #: The number of each model's group, its label if any, and what a message calls a group.
        self.groups, self.group_labels, self.unit = groups.codes, groups.labels, groups.unit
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
        is_truth_value = isinstance(covariate, bool | np.bool_)  # These equal 0 and 1.
        if covariate in self.names and not is_truth_value:
            return self.names.index(covariate)
        count = len(self.names)
        if (
            isinstance(covariate, int | np.integer)
            and -count <= covariate < count
            and not is_truth_value
        ):
            return int(covariate) % count
        raise ValueError(
            f"unknown covariate {covariate!r}; give one of {self.names}, or its position."
        )

    def title(self, position: int) -> str:
        """Return what a plot calls a covariate."""
        name = self.names[position]
        return name if isinstance(name, str) else f"covariate {name}"

    def positions(self, covariates: Any) -> list[int]:
        """Return the positions of one covariate, of a list of them or, for ``None``, of all."""
        if covariates is None:
            return list(range(len(self.names)))
        is_one = isinstance(covariates, str) or not isinstance(covariates, Iterable)
        # A tuple may be the name of one column.
        if is_one or (isinstance(covariates, tuple) and covariates in self.names):
            return [self.position(covariates)]
        if not (found := sorted({self.position(each) for each in covariates})):
            raise ValueError(f"covariate is an empty list; name some of {self.names}.")
        return found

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

    def fewest_groups_in_a_category(self, position: int) -> int:
        """Count the groups in a covariate's rarest category.

        A number with two values has two categories. With more, the count is of the groups in which
        it leaves its commonest value, as a dose leaves zero.
        """
        used = self.weights > 0
        columns = self.rows[used][:, self.owners == position]
        which = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
        if self.covariates[position].levels is None and which.max() > 1:
            return len(set(self.groups[used][which != np.bincount(which).argmax()]))
        return min(len(set(self.groups[used][which == i])) for i in range(which.max() + 1))

    def _parsed(self, table: Any) -> Any:
        parsed = table.copy()
        for covariate in self.covariates:
            parsed[covariate.name] = covariate.parse(table[covariate.name]).array
        return parsed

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


def intercept_coefficients(offsets: Array, weights: Array) -> Array | None:
    """Return the models' coefficients ``(K,)`` in the intercept of a weighted fit on ``offsets``.

    With the covariates centred at a row, that is the prediction there. The result is ``None`` if
    the fit does not determine it.
    """
    # They are the coefficients of least weighted norm that reproduce every linear function.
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
