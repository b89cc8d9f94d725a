"""From recordings to stationary processes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from adaptedgeom._arrays import Array
from adaptedgeom._checks import flag, is_auto, number, option
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import check_overflow
from adaptedgeom.estimation._gaps import impute_gaps, missing_fraction, percentage
from adaptedgeom.estimation._yule_walker import Recording, checked_order
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._keys import KeyedList, item_names, keyed_frame, listed_keys
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.series._collections import read_recordings
from adaptedgeom.inputs.tables._covariates import check_one_order
from adaptedgeom.learning._base import ObjectEstimator, read_family
from adaptedgeom.learning._preparation import Fits
from adaptedgeom.learning._search import Options, choose
from adaptedgeom.learning._separation import Targets, radius
from adaptedgeom.learning._targets import (
    as_routed,
    by_position,
    check_same_order,
    groups_of,
    read_targets,
)
from adaptedgeom.learning._validation import Validation, compared_series
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._stationary import StationaryGaussian, from_system

#: At this distance from their mean, features suit scikit-learn's default penalty of 1.
_SPREAD = 10.0
#: Many recordings of several channels overlap in many noisy features, and want a stronger penalty.
#: So beyond this many, the spread falls in proportion.
_MANY_SERIES = 300
#: It falls no lower than this, below which the penalty would flatten real differences too.
_LEAST_SPREAD = 2.5


class VARModels(TransformerMixin, ObjectEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Fits a stable vector autoregression to each series, and returns stationary processes.

    The fit is that of :func:`~adaptedgeom.stationary.fit_var`, in batch, gaps included. Series with
    several channels and few times are shrunk towards white noise, which after whitening is the
    training set's pooled model.

    The channels, frequencies and series of largest variance dominate the distance, and ``scale``,
    ``whiten`` and ``log_size`` even out each in turn. Given class labels, ``"auto"`` tries both
    settings of each, and keeps those that best separate the training set, leaving out each
    series or, given ``groups``, each group. Without labels it only scales several channels.

    Parameters
    ----------
    order : int or "auto", default "auto"
        The number of lags of every model. ``"auto"`` minimises Akaike's criterion, summed over the
        training set. Given targets, it also tries 0, 1, 2 and 4 with the other settings, and takes
        one if it separates better: by any margin where Akaike's order only guesses, and by up to
        two standard errors where that predicts well.
    channels_first : bool, default False
        Whether arrays are ``(n, d, T)``, as in aeon, sktime and pyRiemann, and not
        ``(n, T, d)``. Frames always have a row for each time.
    scale : bool or "auto", default "auto"
        Divide each channel by its standard deviation, pooled over the training set.
    whiten : bool or "auto", default "auto"
        First apply the one filter that makes the training set's average spectrum flat and its
        channels uncorrelated. This includes scaling. Where the order is chosen by targets, a filter
        that only mixes the channels is tried too.
    log_size : bool or "auto", default "auto"
        Bring each series to size one, and hold the logarithm of its size in a last, constant
        variable of its process. Its mean becomes ``arcsinh(mean / size)``.
    spread : float, None or "auto", default "auto"
        One factor for all models puts them about this far from their mean. It changes no nearest
        neighbour and no cluster. ``"auto"`` is 10 given class labels, which suits the default
        penalties of scikit-learn's linear classifiers, and down to 2.5 for over 300 series of
        several channels. Without labels it is ``None``: no factor.

    Attributes
    ----------
    order_ : int
    scale_, whiten_, log_size_ : bool
        The settings in use.
    filter_ : array of shape (q + 1, d, d), or None
        The taps of the whitening filter, the present value's first.
    n_channels_ : int
    missing_ : array of shape (n,)
        The fraction of each training series' values that was missing, between its two ends.

    Examples
    --------
    >>> X = ag.models.ar([0.5, 0.3], 1.0, n_times=500).sample(20, rng=0)
    >>> models = ag.learning.VARModels().fit_transform(X)
    >>> len(models), models[0]
    (20, StationaryGaussian(state_dim=1, noise_dim=1, n_states=2))
    """

    # Where scikit-learn routes groups to a splitter, they reach the search too, and are no error.
    __metadata_request__fit = {"groups": True}

    def __init__(
        self,
        order: int | str = "auto",
        channels_first: bool = False,
        *,
        scale: bool | str = "auto",
        whiten: bool | str = "auto",
        log_size: bool | str = "auto",
        spread: float | str | None = "auto",
        path: Hashable | None = None,
        time: Hashable | None = None,
    ) -> None:
        self.path, self.time = path, time
        self.order, self.channels_first = order, channels_first
        self.scale, self.whiten, self.log_size, self.spread = scale, whiten, log_size, spread

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "VARModels":
        """Choose the order and the preparation.

        ``X`` is an array ``(n, T)`` or ``(n, T, d)``, a list of arrays or frames of any lengths, or
        a frame indexed by series and time. NaN may pad either end of a series. Other missing values
        give one warning, which says how many there are.

        ``groups`` names the subject or session of each series, as for :func:`recenter`. The
        settings are then judged by how well they predict ``y`` in a group that is left out whole.
        Without ``y`` nothing is judged, so the groups have no effect. Under scikit-learn's metadata
        routing they are requested by default, and ``set_fit_request(groups=False)`` declines them.
        """
        series = self._read(X, axes := Axes(), None)
        check_one_order(series.labels, "X", y=y, groups=groups)
        self._fit(series, axes, y, groups)
        return self

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """``fit``, then ``transform``. If ``X`` and ``y`` have keys, their order must agree."""
        series = self._read(X, axes := Axes(), None)
        check_one_order(series.labels, "X", y=y, groups=groups)
        check_same_order(series, y)
        return self._output(self._fit(series, axes, by_position(y), groups), series.labels)

    def transform(self, X: Any) -> Any:
        """A list with a process for each series."""
        check_is_fitted(self)
        series = self._read(X, Axes(Labels(self._names)), self.n_channels_)
        self._warn_of_new_movement(series)
        recordings = _imputed(series, self.order_, Labels(self._names))
        return self._output(self._preparation.apply(recordings), series.labels)

    def inverse_transform(self, X: Any) -> Any:
        """Processes from this estimator, or centres of them, in the units of the recordings.

        It undoes the spread, the size, the scales and the whitening filter, whose states it adds.
        One process gives one process, and several give a list.

        Examples
        --------
        >>> X = ag.models.ar(0.5, 1e-6, n_times=2000).sample(20, rng=0)
        >>> fit = ag.learning.VARModels(whiten=True).fit(X)
        >>> centre = fit.inverse_transform(ag.barycenter(fit.transform(X)).process)
        >>> (1e6 * centre.impulse_response([0, 1])).ravel().round(1)
        array([1. , 0.5])
        """
        check_is_fitted(self)
        if isinstance(X, Process):
            return self.inverse_transform([X])[0]
        family = read_family(X)
        self._check_own(family)
        processes = []
        for x in family.processes:
            transition, loading, observation = x.state_space
            system, mean = [transition, loading, observation / self._gain], x.mean / self._gain
            with np.errstate(over="ignore", invalid="ignore"):
                system, mean = self._preparation.undo(system, mean)
            system = [check_overflow(matrix) for matrix in system]
            processes.append(from_system(system, check_overflow(mean), False, Labels(self._names)))
        return KeyedList(processes, family.keys)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The name of the one column, which holds the models."""
        check_is_fitted(self)
        return np.array(["model"], dtype=object)

    def set_output(self, *, transform: str | None = None) -> "VARModels":
        """Choose the container of the models: a list, or a ``"pandas"`` or ``"polars"`` frame.

        A frame has one column. That of pandas is indexed by the keys; polars has no index.
        """
        if transform is not None:
            form = option(transform, "transform", ("default", "pandas", "polars"))
            self._sklearn_output_config = {"transform": form}  # which clones keep
        return self

    def _read(self, X: Any, axes: Axes, n_channels: int | None) -> KeyedList:
        channels_first = flag(self.channels_first, "channels_first")
        return read_recordings(X, channels_first, axes, n_channels, self.path, self.time)

    def _output(self, fits: Fits, keys: Any) -> Any:
        models = KeyedList(self._processes(fits), keys)
        if self._output_form() == "pandas":
            return keyed_frame(keys, model=list(models))
        if self._output_form() == "polars":
            import polars

            return polars.Series("model", list(models), polars.Object).to_frame()
        return models

    def _check_own(self, family: Family) -> None:
        expected = self.n_channels_ + self.log_size_
        if (
            not family.is_stationary
            or family.processes[0].continuous
            or family.state_dim != expected
        ):
            raise ValueError(
                f"X holds {family.processes[0]!r}, but transform returns stationary processes in "
                f"discrete time with state_dim={expected}; pass those, or averages of them."
            )
        if family.labels.names not in (None, self._variables()):
            raise ValueError(
                f"X has the variables {family.labels.names}, but transform returns "
                f"{self._variables()}; pass its processes, or averages of them."
            )

    def _variables(self) -> Any:
        if self.log_size_:
            return (*Labels(self._names).variable_names(self.n_channels_), "log_size")
        return self._names

    def _warn_of_new_movement(self, series: KeyedList[Array]) -> None:
        left_out = self._preparation.left_out()
        moving = [i for i in left_out if any(np.nanstd(each[:, i]) > 0 for each in series)]
        if moving:
            names = Labels(self._names).variable_names(self.n_channels_)
            where = [k for k, each in enumerate(series) if np.nanstd(each[:, moving], axis=0).any()]
            warn(
                f"the channels {[names[i] for i in moving]} of X were flat in training, so they "
                "have no scale and are left out, though they move in the series "
                f"{listed_keys(series.labels, where)}. To use them, fit on series in which they "
                "move.",
                UserWarning,
            )

    def _fit(self, series: KeyedList, axes: Axes, y: Any, groups: Any) -> Fits:
        order, d, targets = checked_order(self.order), series[0].shape[1], _targets(y, series)
        labelled = targets is not None
        spread = _spread(self.spread, labelled, len(series) if d > 1 else 1)
        options = Options(
            order,
            _settings("whiten", self.whiten, False, labelled),
            _settings("scale", self.scale, d > 1, labelled and d > 1),
            _settings("log_size", self.log_size, False, labelled),
        )
        codes = (
            None if groups is None else groups_of(as_routed(groups, series.labels), series).codes
        )
        some, codes = compared_series(series, targets, codes)
        validation = None
        if targets is not None and options.has_choice:
            validation = Validation(targets, some, codes)
        preparation, fits = choose(_imputed(series, order, Labels(axes.names)), options, validation)
        self.missing_ = np.array([missing_fraction(each) for each in series])
        self._preparation, self._names, self.n_channels_ = preparation, axes.names, d
        self._gain = 1.0 if spread is None else spread / (radius(fits.features(some)) or spread)
        self.order_, self.filter_ = preparation.order, preparation.taps
        self.whiten_, self.log_size_ = self.filter_ is not None, preparation.typical is not None
        self.scale_ = self.whiten_ or preparation.factors is not None
        return fits

    def _processes(self, fits: Fits) -> list[StationaryGaussian]:
        fits, labels = fits.scaled(np.array([self._gain])), Labels(self._variables())
        return [from_system(parts[:3], parts[3], False, labels) for parts in zip(*fits)]


def _imputed(series: KeyedList, order: int | None, labels: Labels) -> list[Recording]:
    """Impute the gaps of all series, with one warning for them all."""
    missing = np.array([missing_fraction(each) for each in series])
    if not missing.any():
        return list(series)
    names = item_names("X", series.labels, len(series))
    channels = labels.variable_names(series[0].shape[1])
    recordings = [impute_gaps(x, order, name, channels) for x, name in zip(series, names)]
    overall = np.average(missing, weights=[each.size for each in series])
    warn(
        f"{percentage(overall)} of the values of X are missing, in gaps that the fits go through. "
        f"They are in {np.count_nonzero(missing)} of its {len(series)} series, and most in "
        f"{names[missing.argmax()]}, with {percentage(missing.max())}.",
        UserWarning,
    )
    return recordings


def _targets(y: Any, series: KeyedList) -> Targets | None:
    if y is None:
        return None
    return Targets.of(read_targets(y, series, len(series), several_columns=True))


def _settings(name: str, value: Any, default: bool, free: bool) -> list[bool]:
    """Return the settings to try. The first wins a tie."""
    if not is_auto(value, name):
        return [flag(value, name)]
    return [default, not default] if free else [default]


def _spread(value: Any, labelled: bool, n_series: int) -> float | None:
    if is_auto(value, "spread"):
        return max(_SPREAD * min(_MANY_SERIES / n_series, 1), _LEAST_SPREAD) if labelled else None
    return value if value is None else number(value, "spread", 0, strict=True)
