"""A stationary process as one of statsmodels' state-space models."""

from typing import Any

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

from adaptedgeom._checks import real_array
from adaptedgeom._limits import check_memory
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.series._recordings import as_recording
from adaptedgeom.inputs.times._order import row_order
from adaptedgeom.processes._stationary import StationaryGaussian, state_covariance

#: statsmodels takes a forecast variance below this for zero, and then ignores the value.
_LEAST_VARIANCE = 1e-10
#: The arrays of covariances that its smoother keeps for each time.
_KEPT_ARRAYS = 8


class ProcessModel(MLEModel):
    """A model without parameters, which starts from its stationary law."""

    def __init__(self, endog: Any, process: StationaryGaussian, **options: Any) -> None:
        transition, loading, observation = process.state_space
        size, endog = len(transition), _read(endog, process)
        remedy = "Shrink the model with stationary.reduce"
        check_memory("statsmodels' covariances", (_KEPT_ARRAYS, len(endog), size, size), remedy)
        # Its default tolerance is absolute, and would stop the filter early in small units.
        super().__init__(endog, k_states=size, k_posdef=size, tolerance=0)
        self.process = process
        self["design"], self["obs_intercept"] = observation, process.mean[:, None]
        self["transition"], self["selection"] = transition, np.eye(size)
        self["state_cov"] = loading @ loading.T
        self.ssm.initialize_known(np.zeros(size), state_covariance(process))

    @property
    def start_params(self) -> Any:
        return np.zeros(0)

    @property
    def param_names(self) -> list[str]:
        return []

    def clone(self, endog: Any, exog: Any = None, **options: Any) -> "ProcessModel":
        return ProcessModel(endog, self.process)


def filtered(process: StationaryGaussian, endog: Any) -> Any:
    """The results of the model on some data."""
    results = ProcessModel(endog, process).smooth(np.zeros(0), cov_type="none")
    variances = np.einsum("iit->ti", results.filter_results.forecasts_error_cov)
    seen = ~np.isnan(results.model.endog)
    if (variances[seen] < _LEAST_VARIANCE).any():
        raise ValueError(
            f"s has a forecast variance of {variances[seen].min():.3g}, which statsmodels takes "
            "for zero. Multiply the data by a large number, and s by the same with transform; or "
            "leave out a variable that has no noise."
        )
    return results


def _read(endog: Any, process: StationaryGaussian) -> Any:
    """In the order of time and of the process's variables."""
    table = as_recording(endog) if is_table(endog) else None
    array = real_array(endog if table is None else table, "endog", gaps=True)
    if array.ndim not in (1, 2) or not array.size or array[0].size != process.state_dim:
        raise ValueError(
            f"endog has shape {array.shape}; give a row for each time, and a column for each of "
            f"the {process.state_dim} variables."
        )
    if table is None:
        return array
    rows, columns = (
        row_order(table.index, "endog"),
        Axes(Labels(process.names)).variables(table.columns, "endog"),
    )
    table = table if (np.diff(rows) > 0).all() else table.iloc[rows]
    return (
        table.iloc[:, 0].rename(endog.name) if endog.ndim == 1 else table.iloc[:, columns]
    ).astype(float)
