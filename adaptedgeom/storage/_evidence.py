"""A state-space factor given any of its values, in time and memory linear in the horizon."""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_memory
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._operations import innovations
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._terms import Term, stack
from adaptedgeom.systems._kernels import run_filter
from adaptedgeom.systems._scan import linear_scan


def given_values(
    own: StateSpaceStorage, centered: Array, deviations: Array, first: int
) -> tuple[Storage, Array]:
    """The factor in its own filtration and the mean, given values ``(T, d)`` from ``first`` on.

    A pass back in time finds what the later values say about each step's noise. Given that, the
    state is a Markov chain again, with other transitions up to the last value.
    """
    n_times, size = own.n_times, own.state_size
    stop = int(np.flatnonzero(~np.isnan(centered).all(axis=1))[-1]) + 1
    remedy = "Take a window() first, or use a model with fewer states"
    check_memory("the conditional transitions", (2, n_times, size, size), remedy)
    system = stack(own.terms)
    steps, loading = np.zeros((n_times, size, size + 1)), np.zeros((n_times, size, own.noise_dim))
    steps[..., :size], loading[:], part = system[0], system[1], slice(first, stop)
    loading[part] = 0
    evidence = centered[:stop], deviations[:stop], first
    run_filter("backward", stop - first, *system, *evidence, steps[part], loading[part])
    transition, drifts = steps[..., :size].copy(), -steps[..., size]
    with np.errstate(over="ignore", invalid="ignore"):
        mean = (system[2] @ linear_scan(transition, drifts[:, :, None]))[:, :, 0]
    exact = ~np.isnan(centered) & (deviations == 0)
    observation = system[2] * ~exact[:, :, None] if exact.any() else system[2]
    return innovations(own.with_terms([Term.of(transition, loading, observation)])), mean
