"""The subject or site that each model belongs to."""

from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.tables._covariates import read_covariates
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


def read_groups(groups: Any, keys: Any, count: int) -> Groups:
    """Read a label for each of ``count`` models, which is matched to their keys as a covariate."""
    if groups is None:
        return Groups(np.arange(count))
    if isinstance(groups, str):
        raise TypeError(
            f"groups is the text {groups!r}; give a label for each model, such as "
            f"table[{groups!r}], and leave that column out of any covariates."
        )
    table = read_covariates(groups, keys, count, "groups")
    if table.shape[1] != 1:
        raise ValueError(
            f"groups has the columns {list(table.columns)}; give the one whose groups are "
            "independent, such as the site where subjects share a site."
        )
    labels = table.iloc[:, 0]
    codes, distinct = labels.factorize()
    if advice := spelling_advice(distinct, "groups"):
        warn(f"in groups, {advice}", UserWarning)
    return Groups(codes, labels.array)
