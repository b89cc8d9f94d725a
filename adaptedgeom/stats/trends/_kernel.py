"""The weight of each model in the fit at one row of covariates, which is global or local."""

import contextlib
import datetime
import math
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._matching import keys_and_values, match
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.stats.trends._design import Design, intercept_coefficients

#: The bandwidths that "auto" tries, in standard deviations. The widest is nearly a global fit.
_BANDWIDTHS = 2.0 ** np.arange(-5, 3.1, 0.5)
#: The cross-validation of "auto" leaves out at most this many models in turn, so that it costs no
#: more than their Gram matrix.
_MOST_LEFT_OUT = 256
#: After this many doublings, even the narrowest of those kernels is flat over any sample.
_MOST_DOUBLINGS = 20


class Kernel:
    """A Gaussian kernel on the numbers and dates of a design, from a user's ``bandwidth``."""

    def __init__(self, design: Design, bandwidth: Any, aligned: Aligned[Any]) -> None:
        self._design = design
        self._is_auto = isinstance(bandwidth, str) and bandwidth == "auto"
        #: The standard deviations in the design's units, or ``None`` for a global fit.
        self.widths: Array | None = None
        if self._is_auto:
            self.widths = self._cross_validated(aligned.gram)
        elif bandwidth is not None:
            self.widths = self._standardised(bandwidth)

    def weights_at(self, row: Array, where: str) -> tuple[Array, Array]:
        """Return the models' weights in the fit at a standardised row, and their coefficients.

        An error calls the row ``where``.
        """
        for widths in self._widths_to_try(row):
            weights = self._weights(row, widths, self._design.weights)
            coefficients = intercept_coefficients(self._design.rows - row, weights)
            if coefficients is not None:
                return weights, coefficients
        if self._is_auto or self.widths is None:
            raise ValueError(
                f"{where} lies so far outside the data that no line through them is determined "
                "there; check its units, or predict nearer to the data."
            )
        raise ValueError(
            f"bandwidth is too small: near {where}, too few models have weight to fit a line. "
            "Widen it, use 'auto', or predict nearer to the data."
        )

    def _widths_to_try(self, row: Array) -> list[Any]:
        """Return the user's widths, or automatic ones that extend at least to the nearest model.

        In a hole between the data, a narrower kernel would extend a line through the last few
        models far beyond them. It then doubles until it determines a line, as a global fit does.
        """
        if not self._is_auto or self.widths is None:
            return [self.widths]
        design = self._design
        offsets = (design.rows[design.weights > 0] - row)[:, design.smooth] / self.widths
        widths = self.widths * max(1.0, np.linalg.norm(offsets, axis=1).min())
        return [widths * 2**doublings for doublings in range(_MOST_DOUBLINGS)]

    def _weights(self, row: Array, widths: Any, weights: Array) -> Array:
        if widths is None:
            return weights
        squares = np.sum(((self._design.rows - row)[:, self._design.smooth] / widths) ** 2, axis=1)
        # The kernel is 1 at the nearest model, so that it cannot underflow at all of them.
        return weights * np.exp(np.minimum(squares[weights > 0].min() - squares, 0) / 2)

    def _standardised(self, bandwidth: Any) -> Array:
        """Return a user's bandwidths in the units of the standardised numbers and dates."""
        design = self._design
        names = [design.names[j] for j in design.owners[design.smooth]]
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
        return widths / design.scales[design.smooth]

    def _cross_validated(self, gram: Array) -> Array:
        """Choose the bandwidth that best predicts each model from those outside its group.

        The responses are the models' tangent vectors at their barycenter, whose inner products are
        ``gram``. Of equally good bandwidths, the widest wins.
        """
        design = self._design
        used = np.flatnonzero(design.weights)
        if np.ptp(design.groups[used]) == 0:
            raise ValueError(
                "bandwidth='auto' leaves out one group at a time, but groups has only one; give "
                "the bandwidth as a number, or leave groups out."
            )
        by_covariates = used[np.lexsort(design.rows[used].T)]
        left_out = by_covariates[:: math.ceil(len(used) / _MOST_LEFT_OUT)]
        best = min(_BANDWIDTHS[::-1], key=lambda width: self._error(gram, left_out, width))
        return np.full(design.smooth.sum(), best)

    def _error(self, gram: Array, left_out: Array, width: float) -> float:
        """Return the weighted squared error of predicting some models from the other groups."""
        design = self._design
        # Each row is a prediction less its model, as a combination of the models.
        residuals = np.zeros((len(left_out), len(gram)))
        for residual, k in zip(residuals, left_out):
            row, others = design.rows[k], design.weights * (design.groups != design.groups[k])
            found = intercept_coefficients(design.rows - row, self._weights(row, width, others))
            if found is not None:
                residual[:] = found
                residual[k] = -1
            elif intercept_coefficients(design.rows - row, others) is not None:
                # The width is at fault. A model that no width can predict is passed over instead.
                return np.inf
        return float(design.weights[left_out] @ np.einsum("ik,ik->i", residuals @ gram, residuals))


def _in_days(width: Any) -> Any:
    """Return a duration in days, or a number as it is. Other text gives -1, which is refused."""
    import pandas

    if isinstance(width, str | datetime.timedelta | np.timedelta64):
        with contextlib.suppress(ValueError):
            return pandas.Timedelta(width) / pandas.Timedelta(days=1)
        return -1
    return width
