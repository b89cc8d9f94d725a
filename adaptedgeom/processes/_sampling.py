"""Joint paths of coupled processes, on their horizon or, if stationary, on one that is chosen."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, Seed
from adaptedgeom.processes._family import Family


def check_horizon(family: Family, n_times: int | None, dt: float) -> None:
    """Refuse the arguments of ``sample`` that do not suit the kind of process."""
    if family.is_stationary and n_times is None:
        raise ValueError(
            "n_times is missing, and stationary processes have no horizon of their own; give it, "
            "with dt in continuous time, as in on_horizon."
        )
    if not family.is_stationary and (n_times is not None or dt != 1):
        raise ValueError(
            "n_times and dt choose the horizon of stationary processes, and these have their own; "
            "leave both out."
        )


def stationary_paths(
    family: Family,
    alignments: Array,
    n_paths: int,
    rng: Seed,
    n_times: int,
    dt: float,
    df: float | None,
) -> Array:
    """Sample joint paths ``(K, n_paths, n_times, d)`` of a family that one noise drives.

    ``alignments`` ``(K, p, r)`` maps the common noise to each member's. The members are stacked
    into one process of ``K d`` variables, which is sampled.
    """
    count, d = len(family), family.state_dim
    embedded = [x.transform(np.eye(count * d, d, -k * d)) for k, x in enumerate(family.processes)]
    joint: Any = Family(embedded, np.ones(count)).combine(alignments, np.hstack(list(family.means)))
    return np.array(
        np.split(joint.on_horizon(n_times, dt).sample(n_paths, rng, df), count, axis=-1)
    )
