"""A stationary process as one of statsmodels' state-space models."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults, MLEResultsWrapper

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_memory
from adaptedgeom.inputs.labels._matching import is_default, is_table
from adaptedgeom.inputs.statsmodels._endog import joined, read_columns, with_every_time
from adaptedgeom.processes._stationary import StationaryGaussian, state_covariance
from adaptedgeom.systems._companion import differencing_polynomial

#: statsmodels takes a forecast variance below this for zero, and then ignores the value.
_LEAST_VARIANCE = 1e-10
#: Its smoother keeps this many covariance matrices for each time.
_KEPT_ARRAYS = 8
#: Beyond this condition number of the noise's impact, its square has no reliable Cholesky factor.
_WORST_CONDITION = 1e6
#: A part of the noise that is below this fraction of the whole is rounding.
_NEGLIGIBLE = 1e-12
#: An unknown level has this many times the variance of the differences. The prior's pull on the
#: results and the filter's rounding are then both near 1e-8.
_DIFFUSE_VARIANCE = 1e8
#: The variance of the differences counts as within this factor of a shock's, so that neither of
#: those errors exceeds 1e-6.
_VARIANCE_RANGE = 100


def run_smoother(process: StationaryGaussian, endog: Any, differences: tuple[int, ...]) -> Any:
    """Return statsmodels' results for the process on some data."""
    return ProcessModel(endog, process, differences).fit()


class ProcessModel(MLEModel):
    """A model without parameters, which starts from its stationary law.

    If it models differences, the state also holds the latest levels, newest first.
    """

    # A pickled model may lack these attributes, so each has a default.
    #: The lag of each difference.
    differences: tuple[int, ...] = ()
    #: The column of each variable in the first data, which later arrays are taken to share.
    given_columns: Array | None = None
    #: Whether there is a shock for each variable, which moves that variable alone at first.
    shocks_by_variable: bool = False

    def __init__(
        self,
        endog: Any,
        process: StationaryGaussian,
        differences: tuple[int, ...] = (),
        **options: Any,
    ) -> None:
        transition, loading, observation = process.state_space
        endog, columns = read_columns(endog, process.names, process.state_dim)
        endog = with_every_time(endog)
        n_levels = process.state_dim * sum(differences)
        size = len(transition) + n_levels
        remedy = "Shrink the model with stationary.reduce"
        check_memory("statsmodels' covariances", (_KEPT_ARRAYS, len(endog), size, size), remedy)
        shocks = _unit_shocks(loading, observation)
        selection, shock_cov = shocks or (loading, np.eye(loading.shape[1]))
        # Its default tolerance is absolute, and would stop the filter early in small units.
        options = {"tolerance": 0, "loglikelihood_burn": sum(differences), **options}
        super().__init__(endog, k_states=size, k_posdef=len(shock_cov), **options)
        self.process = process
        self.differences = differences
        # statsmodels' tests of the residuals choose their number of lags by this.
        self.seasonal_periods = max((lag for lag in differences if lag > 1), default=0)
        self.given_columns = columns
        self.shocks_by_variable = shocks is not None
        self["design"], self["transition"], self["state_intercept"] = _integrated(
            process, differences
        )
        self["obs_intercept"] = process.mean[:, None]
        self["selection"] = pad_to(selection, size, axis=0)
        self["state_cov"] = shock_cov
        if "initialization" not in options:
            self.ssm.initialize_known(*_initial_state(process, self.endog, differences))

    @property
    def start_params(self) -> Any:
        return np.zeros(0)

    @property
    def param_names(self) -> list[str]:
        return []

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": (ProcessResults, MLEResultsWrapper)}

    def fit(self, *args: Any, **options: Any) -> Any:
        """Run the smoother. There is nothing to estimate, as when all parameters are fixed."""
        return self.smooth(self.start_params, cov_type="none")

    def clone(self, endog: Any, exog: Any = None, **options: Any) -> "ProcessModel":
        """The same model on other data. An array has its columns in the model's order."""
        if exog is not None:
            raise ValueError("exog was given, but a process has no regressors; leave it out.")
        endog, _ = read_columns(endog, self.variable_names(), self.k_endog)
        model = ProcessModel(endog, self.process, self.differences, **options)
        model.given_columns = self.given_columns
        return model

    def impulse_responses(
        self, params: Any, steps: int = 1, impulse: Any = 0, *args: Any, **options: Any
    ) -> Any:
        """Return the impulse responses. A variable's name stands for the shock at its position."""
        if isinstance(impulse, str):
            _check_shocks_by_variable(self, f"impulse is {impulse!r}", "give a noise's position")
        return super().impulse_responses(params, steps, impulse, *args, **options)

    def variable_names(self) -> tuple[str, ...] | None:
        """Return the names of the process, or else those of the sample's columns."""
        columns: Any = getattr(self.data.orig_endog, "columns", None)
        return self.process.names or (None if is_default(columns) else tuple(map(str, columns)))


class ProcessResults(MLEResults):
    """Results that read further data as the first were read."""

    def __init__(self, model: ProcessModel, *args: Any, **options: Any) -> None:
        super().__init__(model, *args, **options)
        if self.forecasts_error_cov is not None:
            variances = np.einsum("iit->ti", self.forecasts_error_cov)
            _check_not_taken_for_zero(variances[~np.isnan(model.endog)])
        if model.k_endog > 1 and self.standardized_forecasts_error is not None:
            # As in VARMAX, a missing value has no residual. The filter leaves a 0 in its place.
            self.standardized_forecasts_error[np.isnan(model.endog.T)] = np.nan

    @property
    def cov_params_approx(self) -> Array:
        """An empty matrix. statsmodels' own estimates fail where there are no parameters."""
        return np.zeros((0, 0))

    cov_params_oim = cov_params_opg = cov_params_robust = cov_params_approx
    cov_params_robust_approx = cov_params_robust_oim = cov_params_approx

    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Any = None,
        copy_initialization: bool = False,
        **options: Any,
    ) -> Any:
        """The results on the sample and on later data, which may skip times.

        The sample keeps its initial state in any case, which matters after :meth:`extend`.
        """
        whole = joined(self.model.data.orig_endog, self._in_models_order(endog))
        options.setdefault("loglikelihood_burn", self.loglikelihood_burn)
        return super().apply(whole, exog, refit, fit_kwargs, copy_initialization=True, **options)

    def extend(self, endog: Any, exog: Any = None, fit_kwargs: Any = None, **options: Any) -> Any:
        """The results on later data alone, starting from the state that the sample ends in."""
        whole = joined(self.model.data.orig_endog, self._in_models_order(endog))
        later = whole.iloc[self.nobs :] if is_table(whole) else whole[self.nobs :]
        options["initialization"] = Initialization(
            self.model.k_states,
            "known",
            constant=self.predicted_state[:, -1],
            stationary_cov=self.predicted_state_cov[..., -1],
        )
        options.setdefault("loglikelihood_burn", max(self.loglikelihood_burn - self.nobs, 0))
        return super().apply(later, exog, fit_kwargs=fit_kwargs, **options)

    def apply(self, endog: Any, *args: Any, **options: Any) -> Any:
        """The results on other data."""
        return super().apply(self._in_models_order(endog), *args, **options)

    def info_criteria(self, criteria: str, method: str = "standard") -> Any:
        """Return an information criterion. Lütkepohl's take the shocks for forecast errors."""
        if method.lower() == "lutkepohl":
            _check_shocks_by_variable(self.model, f"method is {method!r}", "use 'standard'")
        return super().info_criteria(criteria, method)

    def _in_models_order(self, endog: Any) -> Any:
        """Reorder further data. An array is taken to have the columns of the first data."""
        model = self.model
        data, _ = read_columns(endog, model.variable_names(), model.k_endog)
        columns = model.given_columns
        if is_table(data) and (data.ndim == 1 or not is_default(endog.columns)):
            return data
        if columns is None or (np.diff(columns) > 0).all():
            return data
        import pandas

        # The names tell the caller in which order the results come.
        return pandas.DataFrame(data).iloc[:, columns].set_axis(model.endog_names, axis=1)


def _integrated(process: StationaryGaussian, lags: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return the design, the transition and the state's intercept for the levels."""
    transition, _, observation = process.state_space
    d, n_states = observation.shape
    design = np.hstack([observation, np.kron(-differencing_polynomial(lags)[1:], np.eye(d))])
    size = design.shape[1]
    steps = np.zeros((size, size))
    steps[:n_states, :n_states] = transition
    steps[n_states:, n_states:] = np.eye(size - n_states, k=-d)
    intercept = np.zeros((size, 1))
    if lags:  # The value of each time becomes the newest level.
        steps[n_states : n_states + d] = design
        intercept[n_states : n_states + d, 0] = process.mean
    return design, steps, intercept


def _initial_state(
    process: StationaryGaussian, endog: Array, lags: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the first state's mean and covariance, with nearly unknown levels before the sample.

    The prior of those levels is centred and scaled by the data, so no unit or origin matters. After
    an early gap its variance enters the likelihood. Taking it from the data, and not from the
    model, keeps the likelihoods of different models comparable.
    """
    _, loading, observation = process.state_space
    first_values = np.nan_to_num(endog[np.isnan(endog).argmin(axis=0), range(endog.shape[1])])
    shocks = np.sum((observation @ loading) ** 2, axis=1)
    shocks = np.where(shocks > 0, shocks, np.diag(process.autocovariance(0)))
    for lag in lags:
        endog = endog[lag:] - endog[:-lag]
    observed = np.ma.masked_invalid(endog)
    variances = np.ma.filled(observed.var(axis=0), 0.0) if len(endog) else shocks
    variances = np.clip(variances, shocks / _VARIANCE_RANGE, shocks * _VARIANCE_RANGE)
    mean = np.append(np.zeros(process.n_states), np.tile(first_values, sum(lags)))
    unknown = np.diag(np.tile(_DIFFUSE_VARIANCE * variances, sum(lags)))
    return mean, block_diag(_definite(state_covariance(process)), unknown)


def _unit_shocks(loading: Array, observation: Array) -> tuple[Array, Array] | None:
    """Return the selection matrix and the covariance of shocks like those of SARIMAX and VARMAX.

    There, shock ``i`` moves variable ``i`` by 1 at once, and no other. The result is ``None`` if
    some of the noise shows only later, or if the variables do not move independently.
    """
    impact = observation @ loading
    sizes = np.linalg.norm(impact, axis=1, keepdims=True)
    uncancelled = np.linalg.norm(np.abs(observation) @ np.abs(loading), axis=1, keepdims=True)
    if loading.shape[1] < len(impact) or (sizes <= _NEGLIGIBLE * uncancelled).any():
        return None
    # Rows of length 1 make the decision the same in any units.
    left, values, right = np.linalg.svd(impact / sizes, full_matrices=False)
    hidden = np.linalg.norm(loading - loading @ right.T @ right, axis=1)
    if values[0] > _WORST_CONDITION * values[-1]:
        return None
    if (hidden > _NEGLIGIBLE * np.linalg.norm(loading, axis=1)).any():
        return None
    return loading @ (right.T / values) @ left.T / sizes.T, impact @ impact.T


def _definite(covariance: Array) -> Array:
    """Return a covariance with its diagonal raised by its own rounding error.

    statsmodels draws the first state through a Cholesky factor, and does not notice if that fails,
    as it does for a barycenter whose states depend on each other.
    """
    limits = np.finfo(float)
    margins = 2 * len(covariance) * limits.eps * np.diag(covariance) + limits.tiny
    return covariance + np.diag(margins)


def _check_shocks_by_variable(model: ProcessModel, given: str, remedy: str) -> None:
    """Refuse an option that assumes one shock for each variable, if the model has none such."""
    if not model.shocks_by_variable:
        raise ValueError(
            f"{given}, but the noises of the process do not belong to one variable each; {remedy}, "
            "or pass s.in_own_filtration() to to_statsmodels."
        )


def _check_not_taken_for_zero(variances: Array) -> None:
    """Refuse forecast variances so small that statsmodels would skip their observations."""
    if (variances < _LEAST_VARIANCE).any():
        raise ValueError(
            f"s has a forecast variance of {variances.min():.3g}, which statsmodels takes "
            "for zero. Multiply the data by a large number, and s by the same with transform; or "
            "leave out a variable that has no noise."
        )
