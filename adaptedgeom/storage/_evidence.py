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
    """Return the factor, in its own filtration, and the mean, given values from time ``first`` on.

    ``centered`` ``(T, d)`` has the values less their mean, with NaN for the unknown ones, and
    ``deviations`` ``(T, d)`` has the standard deviations of their errors. A backward information
    filter finds what the later values say about each step's noise. Given that, the state is a
    Markov chain again, with other transitions up to the last value.
    """
    n_times, size = own.n_times, own.state_size
    stop = int(np.flatnonzero(~np.isnan(centered).all(axis=1))[-1]) + 1
    remedy = "Take a window() first, or use a model with fewer states"
    check_memory("the conditional transitions", (2, n_times, size, size), remedy)
    system = stack(own.terms)
    part = slice(first, stop)
    # The filter updates these in place. The steps' last column is the state's drift.
    steps = np.zeros((n_times, size, size + 1))
    steps[..., :size] = system[0]
    loading = np.zeros((n_times, size, own.noise_dim))
    loading[:] = system[1]
    loading[part] = 0
    evidence = centered[:stop], deviations[:stop], first
    run_filter("backward", stop - first, *system, *evidence, steps[part], loading[part])
    transition = steps[..., :size].copy()
    drifts = steps[..., size].copy()
    with np.errstate(over="ignore", invalid="ignore"):
        mean = (system[2] @ linear_scan(transition, drifts[:, :, None]))[:, :, 0]
    # A value that is known exactly gets no variance at all, rather than rounding errors.
    exact = ~np.isnan(centered) & (deviations == 0)
    observation = system[2] * ~exact[:, :, None] if exact.any() else system[2]
    return innovations(own.with_terms([Term.of(transition, loading, observation)])), mean
