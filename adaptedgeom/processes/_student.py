"""Student's noise, as normal noise with one random scale for each time."""

from typing import Any

import numpy as np

from adaptedgeom._checks import number


def student_scales(df: Any, random: "np.random.Generator", n_times: int, n_paths: int) -> Any:
    """Draw scales ``(T, 1, n_paths)`` of mean square one, or return 1 for Gaussian noise."""
    if df is None or (isinstance(df, float) and df == np.inf):
        return 1.0
    if number(df, "df") <= 2:
        raise ValueError(
            f"df is {df:g}, so the noise would have no finite covariance; give more than 2 degrees "
            "of freedom, or None for Gaussian noise."
        )
    return np.sqrt((df - 2) / random.chisquare(df, (n_times, 1, n_paths)))
