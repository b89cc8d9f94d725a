"""Recordings of several sessions or subjects, moved to one spatial covariance."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._checks import flag, real_array
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.estimation._gaps import impute_gaps
from adaptedgeom.estimation._yule_walker import Sample
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._keys import KeyedList, item_names, with_keys
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.series._collections import is_panel, read_recordings
from adaptedgeom.inputs.series._recordings import as_recording
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._panels import split_panel
from adaptedgeom.inputs.tables._polars import from_polars, values_from_polars
from adaptedgeom.inputs.tables._roles import key_columns
from adaptedgeom.inputs.times._order import time_order
from adaptedgeom.learning._targets import groups_of
from adaptedgeom.linalg._polar import polar

#: A combination of standardised channels with less variance than this is rounding, as an average
#: reference leaves it in single precision.
_COLLINEAR = 1e-10


def recenter(
    X: Any,
    groups: Any,
    channels_first: bool = False,
    *,
    path: Hashable | None = None,
    time: Hashable | None = None,
) -> Any:
    """Mix the channels of each group's recordings so that their mean covariance is the identity.

    Another session or person changes the gains and the offsets of the sensors, often by more than
    the classes differ. This takes out each group's mean level, and applies the symmetric inverse
    root of its mean covariance. It uses no labels, but it does see all of a test group's
    recordings, and assumes that the groups hold the classes in like proportions. Groups do not
    affect each other, so they may be passed in separate calls.

    Parameters
    ----------
    X : recordings
        As for :class:`VARModels`. Missing values stay missing. Where one is mixed into the other
        channels, its best guess from their values at that time stands in.
    groups : sequence, mapping or pandas object
        The session or subject of each recording. It is matched by key if both have keys.
    channels_first, path, time
        As for :class:`VARModels`.

    Returns
    -------
    The recordings, as a new array, list or dict like ``X``. A long frame comes back long, with
    the rows of each recording together, and a nested one indexed by recording and time.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(6, 100, 2))
    >>> moved = ag.learning.recenter([*X, *(5 * X + 1)], 6 * ["day 1"] + 6 * ["day 2"])
    >>> np.allclose(moved[:6], moved[6:])
    True
    """
    channels_first, axes = flag(channels_first, "channels_first"), Axes()
    X = list(X) if isinstance(X, Iterator) else from_polars(X)  # it is read twice
    series = read_recordings(X, channels_first, axes, None, path, time)
    channels = Labels(axes.names).variable_names(series[0].shape[1])
    names = item_names("X", series.labels, len(series))
    sample = Sample([impute_gaps(x, 0, name, channels) for x, name in zip(series, names)], 0)
    codes, labels = groups_of(groups, series)
    members = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
    changes = [_Change(sample, rows, labels[rows[:1]].tolist()[0]) for rows in members]
    maps = [changes[code] for code in codes]

    def moved(k: int, recording: Any) -> Any:
        if not is_table(recording := values_from_polars(recording)):
            values = real_array(recording, names[k], copy=False, gaps=True)
            turned = channels_first and values.ndim == 2
            return maps[k](values.T).T if turned else maps[k](values)
        frame = as_recording(recording)
        columns = axes.variables(frame.columns, names[k])
        values = maps[k](real_array(frame.iloc[:, columns], names[k], gaps=True))
        result = type(frame)(values[:, np.argsort(columns)], frame.index, frame.columns)
        return result if recording.ndim == 2 else result.iloc[:, 0].rename(recording.name)

    if is_panel(X):
        return _moved_panel(X, moved, path, time)
    results = [moved(k, recording) for k, recording in enumerate(with_keys(X))]
    if isinstance(X, np.ndarray) and X.dtype.kind != "O":
        return np.array(results)
    keys = series.labels
    if keys is None:
        return results
    is_unique = len(set(keys)) == len(keys)  # else a dict would drop recordings
    return dict(zip(keys, results)) if is_unique else KeyedList(results, keys)


class _Change:
    """The affine map of one group."""

    def __init__(self, sample: Sample, members: Array, group: Hashable) -> None:
        deviations = sample.deviations[members]
        scales = np.sqrt(np.mean(deviations**2, axis=0))
        scales[scales == 0] = np.inf
        relative = deviations / scales
        pooled = np.einsum("ni,nij,nj->ij", relative, sample.correlations[members, 0], relative)
        self.correlations, self.scales = pooled / len(members), scales
        self.level = sample.means[members].mean(axis=0)
        values, vectors = np.linalg.eigh(self.correlations)
        used = values > _COLLINEAR
        if not used.all():
            warn(
                f"the recordings of group {group!r} move in only {used.sum()} of {len(used)} "
                "directions, so the others are set to zero. Drop flat or redundant channels.",
                SingularCovarianceWarning,
            )
        whitener = (vectors[:, used] / np.sqrt(values[used])).T
        # Of all whiteners, the symmetric one leaves each channel most like itself.
        self.matrix = transpose(polar(whitener / scales)) @ whitener if used.any() else 0 * pooled

    def __call__(self, values: Array) -> Array:
        """Map a recording. A missing value counts as its regression on the other channels."""
        standard = (values.reshape(len(values), -1) - self.level) / self.scales
        missing = np.isnan(standard)
        for lost in np.unique(missing, axis=0) if missing.any() else ():
            rows, known = np.flatnonzero((missing == lost).all(axis=1)), self.correlations[~lost]
            weights = np.linalg.pinv(known[:, ~lost], _COLLINEAR, hermitian=True) @ known[:, lost]
            standard[np.ix_(rows, lost)] = standard[np.ix_(rows, ~lost)] @ weights
        return np.where(missing, np.nan, standard @ self.matrix.T).reshape(values.shape)


def _moved_panel(frame: Any, moved: Any, path: Hashable | None, time: Hashable | None) -> Any:
    import pandas

    keys, items = split_panel(frame, path, time)
    results = [moved(k, recording) for k, recording in enumerate(items)]
    if isinstance(items, np.ndarray):  # a row for each recording
        columns = (
            frame.columns[time_order(frame.columns, "X")] if items.shape == frame.shape else None
        )
        return pandas.DataFrame(np.array(results), keys, columns)
    result = pandas.concat(results, keys=keys)
    if path is None and frame.index.nlevels == 1 and not is_table(frame.iloc[0, 0]):
        path, time = key_columns(without_blanks(frame, keep_columns=True), "X")
    if path is not None:
        return result.rename_axis([path, time]).reset_index()
    if (
        frame.index.nlevels > 1
        and len(frame) == len(result)
        and frame.index.isin(result.index).all()
    ):
        return result.reindex(frame.index)
    return result
