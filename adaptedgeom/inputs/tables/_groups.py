"""The subject or site that each model or recording belongs to."""

from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.tables._covariates import read_column, read_covariates
from adaptedgeom.inputs.tables._frames import spelling_advice


class Groups(NamedTuple):
    """Models in different groups are independent."""

    #: The number of each model's group, counted from 0 in the order of appearance.
    codes: Array
    #: The user's label of each model's group, or ``None`` if each model stands alone.
    labels: Any = None

    @property
    def unit(self) -> str:
        """What a message calls one independent draw."""
        return "model" if self.labels is None else "group"


def read_groups(groups: Any, keys: Any, count: int, *, several_columns: bool = False) -> Groups:
    """Read a label for each of ``count`` models, which is matched to their keys as a covariate.

    Where ``several_columns`` allows them, such as a subject and a day, they name a group together.
    """
    import pandas

    if groups is None:
        return Groups(np.arange(count))
    if several_columns:
        table = read_covariates(groups, keys, count, "groups")
        rows = table.itertuples(index=False, name=None)
        labels = pandas.Series(list(rows)) if table.shape[1] > 1 else table.iloc[:, 0]
    else:
        labels = read_column(groups, keys, count, "groups")
    codes, distinct = labels.factorize()
    if advice := spelling_advice(distinct, "groups"):
        warn(f"in groups, {advice}", UserWarning)
    return Groups(codes, labels.array)
