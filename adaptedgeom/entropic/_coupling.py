"""The optimal entropic coupling of two processes."""

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen, transpose
from adaptedgeom.barycenters._coupling import MulticausalCoupling
from adaptedgeom.entropic._local import checked_epsilon, column_costs, correlations
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._family import Family


class EntropicCoupling:
    """Two processes whose noises are partly correlated at each time, made by :func:`couple`.

    Attributes
    ----------
    cost : float
        The entropic cost, ``transport_cost + epsilon * information``.
    cost_by_time : array of shape (T,)
        The part of it due to the means at each time and to the noise revealed then.
    transport_cost : float
        The expected squared distance between the paths.
    information : float
        The relative entropy of the coupling from independence, in nats.
    """

    def __init__(self, x: P, y: P, epsilon: float) -> None:
        pair = self._pair = Family([x, y])
        costs, information = np.empty((2, pair.n_times))
        # Both noises are mixtures of one common noise: that of x, and a second one for y alone.
        self._alignments = np.zeros((pair.n_times, 2, pair.noise_dim, 2 * pair.noise_dim))
        self._alignments[:, 0] = np.eye(*self._alignments.shape[2:])
        for times, columns, _ in pair.distinct_columns():
            a, b = transpose(columns).swapaxes(0, 1)
            left, values, right = np.linalg.svd(transpose(b) @ a)
            rho, nats = correlations(values, epsilon)
            parts = (left * rho[:, None]) @ right, left * np.exp(-nats)[:, None]
            self._alignments[times, 1] = np.concatenate(parts, axis=-1)
            costs[times], information[times] = column_costs(a, b, epsilon, False), nats.sum(axis=1)
        self.cost_by_time = frozen(costs + np.sum((pair.means[0] - pair.means[1]) ** 2, axis=1))
        self.cost, self.information = float(self.cost_by_time.sum()), float(information.sum())
        self.transport_cost = self.cost - epsilon * self.information

    @property
    def correlations(self) -> Array:
        """The correlation of ``x``'s noise with ``y``'s at each time, ``(T, r_x, r_y)``."""
        x, y = self._pair.processes
        return frozen(transpose(self._alignments[:, 1])[:, : x.noise_dim, : y.noise_dim])

    def sample(
        self,
        n_paths: int,
        rng: Seed = None,
        df: float | None = None,
        *,
        n_times: int | None = None,
        dt: float = 1.0,
    ) -> Array:
        """Draw pairs of paths, of shape ``(2, n_paths, T, d)``.

        With ``df``, the noises are Student's, which keeps ``transport_cost`` but not
        ``information``. Stationary processes need ``n_times`` and, in continuous time, take ``dt``.
        """
        joint = MulticausalCoupling(self._pair, self._alignments)
        return joint.sample(n_paths, rng, df, n_times=n_times, dt=dt)

    def __repr__(self) -> str:
        return f"EntropicCoupling(cost={self.cost:.6g}, information={self.information:.6g})"


def couple(x: P, y: P, epsilon: float) -> EntropicCoupling:
    """The bicausal coupling that attains :func:`cost`. Neither path determines the other.

    ``epsilon`` is positive and finite, in the units of a squared distance.

    Examples
    --------
    >>> x, y = ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2)
    >>> coupling = ag.entropic.couple(x, y, epsilon=1.0)
    >>> coupling.correlations.ravel().round(3), coupling.sample(100, rng=0).shape
    (array([0.721, 0.781]), (2, 100, 2, 1))
    """
    epsilon = checked_epsilon(epsilon)
    check_processes(Process, x=x, y=y)
    return EntropicCoupling(x, y, epsilon)
