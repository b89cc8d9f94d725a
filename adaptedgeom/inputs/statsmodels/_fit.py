"""The fit that each reader of a statsmodels model is given, and the forecast that it returns."""

import copy
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels, Quarterly
from adaptedgeom.inputs.labels._matching import (
    is_default,
    is_table,
    locate_times,
    match_names,
)
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.times._order import is_dated, row_order
from adaptedgeom.inputs.times._spacing import continued


class Forecast(NamedTuple):
    """The law ``s_t = F s_{t-1} + G e_t``, ``X_t = mean_t + H s_t + v_t`` of what follows."""

    transition: Array
    loading: Array
    observation: Array
    mean: Array
    observation_cov: Array | None = None
    initial_cov: Array | None = None
    #: The intercepts of the state and of the observations, if they are the same at all times.
    intercepts: tuple[Array, Array] | None = None


class Fit:
    """A fit, with the times and the regressors of its forecast."""

    def __init__(self, results: Any, kind: str, n_times: int, regressors: dict[str, Any]) -> None:
        model = results.model
        self.kind, self.n_times, self._given = kind, n_times, dict(regressors)
        self.times = _future_times(model, n_times)
        self.names = names_of(model.data.orig_endog)
        if self.names and kind == "DynamicFactorMQ":
            self.names[model.k_endog_M :] = map(Quarterly, self.names[model.k_endog_M :])
        # The law needs no dates, but statsmodels forecasts only along an index that it can extend.
        self.results = copy.copy(getattr(results, "_results", results))
        self.model = self.results.model = copy.copy(model)
        self.model._index_generated = False
        if kind == "ARIMA":  # After ``extend``, its own forecasts start the trend afresh.
            self.model.trend_offset = model._spec_arima.trend_offset

    def regressors(self, name: str, past: Any) -> Array | None:
        """The future values of the regressors whose past ones are given, if there are any."""
        if past is None or not np.size(past):
            return None
        shape, future = (self.n_times, np.size(past) // len(past)), self._given.pop(name, None)
        if future is None:
            raise MissingRegressorsError(
                f"the model has regressors; pass their future values as {name}, {shape}."
            )
        if is_table(future):
            future = self._in_order(without_blanks(future), name, names_of(past))
        array = real_array(future, name)
        if array.shape != shape and (shape[1] > 1 or array.shape != shape[:1]):
            raise ValueError(
                f"{name} has shape {array.shape}; give {shape}, a row for each future time."
            )
        return array.reshape(shape)

    def check_all_used(self) -> None:
        """Refuse future regressors that no reader has asked for."""
        for name, value in self._given.items():
            if value is not None:
                raise ValueError(
                    f"{name} was given, but the model has no regressors of that kind; leave it out."
                )

    def _in_order(self, table: Any, name: str, names: list[str] | None) -> Any:
        """Put future regressors in the order of the forecast's times and of ``names``."""
        if table.ndim == 1 and self.n_times == 1 and len(table) > 1:  # It is one row of a frame.
            table = table.to_frame().T.reset_index(drop=True)
        if table.ndim == 2 and names and not is_default(table.columns):
            if sorted(map(str, table.columns)) != sorted(names):
                raise ValueError(
                    f"{name} has the columns {list(table.columns)}; give the model's, {names}."
                )
            table = table.iloc[:, match_names(table.columns, names, name)]
        if self.times is not None and table.index.is_unique:
            positions = locate_times(table.index, self.times)
            table = table[positions >= 0] if (positions >= 0).sum() == self.n_times else table
        if len(table) != self.n_times or self._has_row_numbers(table):
            return table
        if self.times is not None and is_dated(self.times) == is_dated(table.index):
            return table.iloc[Axes(Labels(None, self.times)).steps(table.index, name)]
        return table.iloc[row_order(table.index, name)]

    def _has_row_numbers(self, table: Any) -> bool:
        """Whether the table's labels are whole numbers that say nothing of the forecast's times.

        They are times if they continue the sample's, or if both indices have a name.
        """
        if table.index.dtype.kind not in "iu":
            return False
        if self.times is None:
            return True
        named = table.index.name is not None and self.model.data.row_labels.name is not None
        return not named and set(table.index) != set(self.times)


class MissingRegressorsError(ValueError):
    """The forecast depends on values that were not given."""


def names_of(data: Any) -> list[str] | None:
    """The names of the columns of statsmodels' data, if someone chose them."""
    if hasattr(data, "columns"):
        return None if is_default(data.columns) else [str(name) for name in data.columns]
    return None if getattr(data, "name", None) is None else [str(data.name)]


def _future_times(model: Any, n_times: int) -> Any:
    """The continuation of the sample's index, if it is evenly spaced."""
    labels = model.data.row_labels
    if labels is not None and is_dated(labels) and not labels.is_monotonic_increasing:
        warn(
            "results was fitted to rows whose dates do not increase, so its forecast does not "
            "follow its latest date. Sort the data with sort_index(), and refit.",
            UserWarning,
        )
    if labels is None:
        return None
    if model._index_generated:  # statsmodels continues only ranges, and dates that it knows.
        return continued(labels, n_times)
    if model._index_int64:  # Differencing renumbers such an index.
        import pandas

        return pandas.RangeIndex(n_times) + len(model.data.orig_endog)
    start = len(labels)
    return model._get_prediction_index(start, start + n_times - 1)[3]
