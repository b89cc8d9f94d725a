"""What every kind of process is made of: a factor, a mean and labels."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_overflow
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._maps import read_map, read_selection
from adaptedgeom.storage._operations import observe

P = TypeVar("P", bound="Process")


class Process:
    """An immutable process. Its mean has a row for each block column of its factor."""

    __slots__ = ("_labels", "_mean", "_storage")
    _labels: Labels
    _mean: Array
    _storage: Any

    @classmethod
    def _from_parts(cls: type[P], storage: Any, mean: Array, labels: Labels) -> P:
        process = object.__new__(cls)
        process._storage, process._mean, process._labels = storage, mean, labels
        return process

    @property
    def state_dim(self) -> int:
        """The number of variables ``d``."""
        return self._storage.state_dim

    @property
    def noise_dim(self) -> int:
        """The number ``r`` of noises revealed at each time."""
        return self._storage.noise_dim

    @property
    def names(self) -> tuple[str, ...] | None:
        """The variables' names, if known."""
        return self._labels.names

    def select(self: P, variables: str | int | Iterable[str | int]) -> P:
        """Some of the variables, by name or position, in the order given.

        What the others revealed stays known, so the result may be an ensemble. To forget it, go on
        with :meth:`in_own_filtration`.

        Examples
        --------
        >>> x = ag.models.var(np.eye(2), np.eye(2), n_times=3, names=["gdp", "cpi"])
        >>> x.select("cpi")
        FilteredGaussian(n_times=3, state_dim=1, noise_dim=2, names=('cpi',))
        """
        positions, labels = read_selection(variables, self._labels, self.state_dim)
        storage = observe(self._storage, np.eye(self.state_dim)[None, positions])
        return self._from_parts(storage, self._mean.take(positions, axis=1), labels)

    def transform(self: P, matrix: ArrayLike, offset: ArrayLike = 0.0) -> P:
        """The process :math:`A X_t + b`, in the same filtration.

        Use it to put the variables on one scale before you measure distances.

        Parameters
        ----------
        matrix : float or array of shape (d,), (e, d) or (T, e, d)
            :math:`A`. A vector scales each variable. A dict, a series or a frame's columns are
            matched by name. Names are kept if :math:`A` is diagonal; a frame's rows give new ones.
        offset : float or array of shape (e,) or (T, e), default 0
            :math:`b`.

        Examples
        --------
        >>> x = ag.models.var(np.eye(2), np.eye(2), n_times=1, names=["gdp", "cpi"])
        >>> x.transform({"cpi": 10, "gdp": 2}).marginal_covariances()
        array([[[  4.,   0.],
                [  0., 100.]]])
        """
        matrices, labels = read_map(matrix, self._labels, *self._mean.shape)
        axes = Axes(labels)
        mean = axes.path(offset, "offset", len(self._mean), matrices.shape[1])
        mean = check_overflow(mean + (matrices @ self._mean[:, :, None])[:, :, 0])
        return self._from_parts(observe(self._storage, matrices), mean, labels)
