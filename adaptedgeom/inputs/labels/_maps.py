"""Linear maps of a process's variables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_default, is_table, match_names
from adaptedgeom.inputs.tables._blanks import without_blanks


def read_selection(variables: Any, labels: Labels, d: int) -> tuple[list[int], Labels]:
    """The positions of some variables, and their labels."""
    if isinstance(variables, slice):
        variables = range(d)[variables]
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        variables = [variables]
    positions = [labels.position(d, variable) for variable in variables]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError("variables is empty or has a repeat; give at least one, and each once.")
    return positions, labels._replace(
        names=labels.names and tuple(labels.names[i] for i in positions)
    )


def read_map(matrix: Any, labels: Labels, n_times: int, d: int) -> tuple[Array, Labels]:
    """Matrices ``(T or 1, e, d)``, and the labels of their results."""
    matrix = without_blanks(matrix)
    if isinstance(matrix, Mapping) or (is_table(matrix) and matrix.ndim == 1):
        if len(matrix) != d:
            raise ValueError(
                f"matrix has {len(matrix)} labels; give one for each of the {d} variables."
            )
        matrix = Axes(Labels(labels.names)).path(matrix, "matrix", 1, d)[0]
    array = real_array(matrix, "matrix")
    if array.shape in ((), (d,)):
        return (array * np.eye(d))[None], labels
    if array.shape[-1] != d or array.shape[:-2] not in ((), (n_times,)) or not array.size:
        raise ValueError(
            f"matrix has shape {array.shape}; give a number, ({d},) to scale each variable, "
            f"(e, {d}), or ({n_times}, e, {d}) if it varies in time."
        )
    if is_table(matrix):
        array = array[:, match_names(matrix.columns, labels.names, "matrix")]
        if not is_default(matrix.index):
            return array[None], Labels.checked(matrix.index, labels.times, n_times, len(array))
    # A variable keeps its name if it is only rescaled.
    diagonal = array.shape[-2] == d and not (array * (1 - np.eye(d))).any()
    return array.reshape(-1, *array.shape[-2:]), labels if diagonal else labels._replace(names=None)
