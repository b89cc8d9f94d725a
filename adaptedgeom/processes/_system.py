"""From a user's system matrices to a storage and a mean."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._checks import integer, real_array
from adaptedgeom._limits import check_overflow, count
from adaptedgeom.inputs.covariances._roots import square_roots
from adaptedgeom.inputs.labels._axes import Axes, matrix
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._terms import Term
from adaptedgeom.systems._kalman import innovation_loadings
from adaptedgeom.systems._scan import linear_scan


class System:
    """A user's matrices, checked and put in one order, each with a time axis of ``T`` or 1."""

    def __init__(
        self,
        transition: Any,
        loading: Any,
        observation: Any,
        observation_cov: Any,
        n_times: Any,
        names: Any,
        times: Any,
    ) -> None:
        self._n_times = None if n_times is None else integer(n_times, "n_times")
        self._states = Axes()
        self.transition = self._matrices(
            self._states.square(transition, "transition"), "transition"
        )
        size = self.transition.shape[1]
        self.loading = self._matrices(matrix(loading, "loading", self._states, None), "loading")
        self.observation = self._matrices(observation, "observation")
        state_dim = self.observation.shape[1]
        self.axes = Axes(Labels.checked(names, None, 1, state_dim))
        ordered = matrix(observation, "observation", self.axes, self._states)
        if ordered is not observation:
            self.observation = self._matrices(ordered, "observation")
        _expect(self.transition, "transition", (size, size), "be square")
        _expect(self.loading, "loading", (size, self.loading.shape[2]), "have a row for each state")
        _expect(self.observation, "observation", (state_dim, size), "have a column for each state")
        self.noise = None
        if observation_cov is not None:
            roots = square_roots(
                self.axes.square(observation_cov, "observation_cov"), "observation_cov"
            )
            self.noise = self._matrices(roots, "observation_cov")
            _expect(self.noise, "observation_cov", (state_dim,) * 2, "match the observations")
        if self._n_times is None:
            raise ValueError("n_times is needed, because none of the matrices has a time axis.")
        self.n_times = count(self._n_times, "n_times", state_dim + size)
        self.axes.times = Labels.checked(None, times, self.n_times, state_dim).times

    def mean(self, initial_mean: Any, state_intercept: Any) -> Array:
        """Return the mean path ``(T, d)`` that the start and the state's intercept cause."""
        size = self.transition.shape[1]
        if initial_mean is None and state_intercept is None:
            return np.zeros((self.n_times, self.observation.shape[1]))
        inputs = np.zeros((self.n_times, size))
        if state_intercept is not None:
            axes = Axes(Labels(self._states.names, self.axes.times))
            inputs += axes.path(state_intercept, "state_intercept", self.n_times, size)
        if initial_mean is not None:
            start = np.atleast_1d(real_array(initial_mean, "initial_mean"))
            if start.shape != (size,):
                raise ValueError(
                    f"initial_mean has shape {start.shape}; give one entry for each of the "
                    f"{size} states."
                )
            if is_table(initial_mean):
                start = start[self._states.variables(initial_mean.index, "initial_mean")]
            inputs[0] += self.transition[0] @ start
        with np.errstate(over="ignore", invalid="ignore"):
            path = self.observation @ linear_scan(self.transition, inputs[:, :, None])
        return check_overflow(path[:, :, 0])

    def storage(self, initial_cov: Any, own_filtration: bool) -> StateSpaceStorage:
        """Return the system in its observations' filtration, or else in that of its noise."""
        transition, loading, observation = self.transition, self.loading, self.observation
        size = transition.shape[1]
        if not own_filtration:
            if initial_cov is not None or self.noise is not None:
                raise ValueError(
                    "own_filtration=False allows neither initial_cov nor observation_cov; put "
                    "that noise into the state and its loading."
                )
            return StateSpaceStorage([Term.of(transition, loading, observation)], self.n_times)
        initial_root = np.zeros((size, 0))
        if initial_cov is not None:
            initial_root = square_roots(
                self._states.square(initial_cov, "initial_cov"), "initial_cov"
            )
            if initial_root.shape != (size, size):
                raise ValueError(
                    f"initial_cov has shape {initial_root.shape}; it must be ({size}, {size}), "
                    "one row and column for each state."
                )
        if self.noise is not None and self.noise.any():
            # The observation noise becomes d more states, which have no memory.
            state_dim = observation.shape[1]
            transition = _block_diagonal(transition, np.zeros((1, state_dim, state_dim)))
            loading = _block_diagonal(loading, self.noise)
            observation = pad_to(observation, size + state_dim)
            observation[:, :, size:] = np.eye(state_dim)
            initial_root = pad_to(initial_root, size + state_dim, axis=0)
        loading = innovation_loadings(transition, loading, observation, initial_root, self.n_times)
        return StateSpaceStorage([Term.of(transition, loading, observation)], self.n_times)

    def _matrices(self, value: Any, name: str) -> Array:
        """Read one matrix or one for each time. The first with a time axis sets the horizon."""
        array = real_array(without_blanks(value), name)
        if array.ndim not in (0, 2, 3) or not array.size:
            raise ValueError(
                f"{name} has shape {array.shape}; give a matrix, or one for each time along a "
                "leading axis."
            )
        if array.ndim < 3:
            return np.atleast_2d(array)[None]
        if self._n_times not in (None, len(array)):
            raise ValueError(
                f"{name} has {len(array)} times, but the horizon is {self._n_times}; give one "
                "matrix for each time."
            )
        self._n_times = len(array)
        return array[:1].copy() if (array == array[0]).all() else array


def _expect(matrices: Array, name: str, shape: tuple[int, int], rule: str) -> None:
    """Refuse matrices of another shape, quoting the ``rule`` that they break."""
    if matrices.shape[1:] != shape:
        raise ValueError(f"{name} has shape {matrices.shape[1:]}, not {shape}; it must {rule}.")


def _block_diagonal(first: Array, second: Array) -> Array:
    """Join two stacks of matrices, each with a time axis of ``T`` or 1, along the diagonal."""
    rows, columns = first.shape[1:]
    shape = (max(len(first), len(second)), rows + second.shape[1], columns + second.shape[2])
    result = np.zeros(shape)
    result[:, :rows, :columns] = first
    result[:, rows:, columns:] = second
    return result
