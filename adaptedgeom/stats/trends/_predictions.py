"""The processes that a regression predicts, and what is known about each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import ConvergenceWarning, SingularCovarianceWarning, warn
from adaptedgeom._status import Status
from adaptedgeom.barycenters._signed import SignedMean
from adaptedgeom.inputs.labels._keys import KeyedList, are_chosen, listed_keys
from adaptedgeom.processes._base import P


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
        table = beside(
            self.covariates, status=statuses, outside=self.outside, singular=self.singular
        )
        rows = self._original_positions()  # The list may have been sorted or shortened since.
        return table if rows is None else table.iloc[rows]


def reported(means: Sequence[SignedMean], table: Any, outside: Array) -> Predictions[Any]:
    """Return the predictions at the rows of a table, and warn of those that need care."""
    keys = table.index if are_chosen(table.index) else None
    result = Predictions((mean.aligned.process(mean.coefficients) for mean in means), keys)
    result.status, result.covariates = [mean.status for mean in means], table
    warn_if_unconverged(result.status, keys)
    result.outside, result.singular = outside, np.array([mean.is_singular() for mean in means])
    if result.singular.any():
        where = "lie outside the data and " * bool(outside[result.singular].all())
        warn(
            f"the predictions {listed_keys(keys, np.flatnonzero(result.singular))} {where}are "
            "singular: the trend takes some of their noise to zero. Predict nearer to the "
            "middle of the covariates, or use a bandwidth.",
            SingularCovarianceWarning,
        )
    return result


def warn_if_unconverged(statuses: list[Status], keys: Any) -> None:
    """Name the predictions whose descent reached its limit."""
    if moving := [k for k, status in enumerate(statuses) if status is Status.MAX_ITER]:
        warn(
            f"the predictions {listed_keys(keys, moving)} were still moving when their iterations "
            "ran out, so they may not be local minima; their status says so. Predict nearer to the "
            "middle of the covariates.",
            ConvergenceWarning,
        )


def beside(covariates: Any, **findings: Any) -> Any:
    """Return the covariates with further columns, whose names give way to theirs."""
    table = covariates.copy()
    for name, values in findings.items():
        while name in list(table.columns.get_level_values(0)):
            name += "_"
        lower_levels = ("",) * (table.columns.nlevels - 1)
        table[(name, *lower_levels) if lower_levels else name] = values
    return table
