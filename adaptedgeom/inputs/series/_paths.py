"""The Gaussian process that a sample of paths estimates."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import number, option, real_array
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom._limits import check_dense_size
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._frames import read_frame, read_tables
from adaptedgeom.inputs.tables._polars import values_from_polars
from adaptedgeom.linalg._triangular import triangularize


def read_paths(paths: Any, path: Hashable | None, time: Hashable | None) -> tuple[Array, Labels]:
    """Return an array ``(n, T, d)`` of at least two paths, and its labels."""
    paths = values_from_polars(paths)
    if is_table(paths):
        array, labels = read_frame(paths, path, time)
    elif path is not None or time is not None:
        raise ValueError("path= and time= name columns of a pandas frame; omit them for an array.")
    else:
        paths, labels = list(paths.values()) if isinstance(paths, Mapping) else paths, Labels()
        if isinstance(paths, list | tuple):
            paths = [without_blanks(each) for each in paths]
        _check_not_ragged(paths)
        if isinstance(paths, list | tuple) and any(map(is_table, paths)):
            paths, labels = read_tables(list(paths))
        array = real_array(paths, "paths", copy=False)
    if array.ndim not in (2, 3) or len(array) < 2 or not array.size:
        raise ValueError(
            f"paths has shape {array.shape}; give at least two paths, as (n_paths, T) or "
            "(n_paths, T, d). For one long series, fit a model and use models.from_statsmodels."
        )
    return array.reshape(*array.shape[:2], -1), labels


def estimate_factor(paths: Array, shrinkage: float | str) -> Array:
    """The Cholesky factor of the sample covariance, shrunk towards its diagonal."""
    n_paths, size = len(paths), paths[0].size
    check_dense_size("the factor", (size, size), "Fit a model and use models.from_statsmodels")
    shifted = (paths - paths[0]).reshape(n_paths, size)  # Constants become exactly zero.
    root = (shifted - shifted.mean(axis=0)).T / np.sqrt(n_paths - 1)
    deviations = np.linalg.norm(root, axis=1)
    if isinstance(shrinkage, str):
        option(shrinkage, "shrinkage", ["auto"])
        shrinkage = _best_shrinkage(root[deviations > 0] / deviations[deviations > 0, None])
    shrinkage = number(shrinkage, "shrinkage", 0, 1)
    if shrinkage:
        root = np.hstack([np.sqrt(1 - shrinkage) * root, np.diag(np.sqrt(shrinkage) * deviations)])
    elif n_paths <= size:
        warn(
            f"{n_paths} paths are too few for {size} values a path: the sample covariance is "
            f"singular, so the process learns nothing after its first {n_paths - 1} values. Use "
            "more paths, a shorter horizon or shrinkage='auto'.",
            SingularCovarianceWarning,
        )
    return triangularize(root)


def _best_shrinkage(unit_rows: Array) -> float:
    """Estimate the shrinkage of the correlations towards zero that has the least squared error.

    This is Schäfer and Strimmer's rule: the summed variances of the sample correlations, divided by
    the sum of their squares. ``unit_rows`` holds each value's deviations, scaled to length 1.
    """
    n_paths = unit_rows.shape[1]
    squares = ((unit_rows @ unit_rows.T) ** 2).sum() - len(unit_rows)
    fourth_moments = ((unit_rows**2).sum(axis=0) ** 2).sum() - (unit_rows**4).sum()
    variance = (n_paths * fourth_moments - squares) / (n_paths - 1)
    return float(np.clip(variance / squares, 0, 1)) if squares > 1e-12 else 1.0


def _check_not_ragged(paths: Any) -> None:
    if isinstance(paths, list | tuple):
        lengths = [len(path) if hasattr(path, "__len__") else None for path in paths]
        for index, length in enumerate(lengths):
            if length != lengths[0]:
                raise ValueError(
                    f"paths is ragged: path {index} has {length} times and path 0 has "
                    f"{lengths[0]}. Cut them to one horizon."
                )
