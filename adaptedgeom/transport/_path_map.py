"""The non-anticipating map between two factors that share a noise."""

import numpy as np

from adaptedgeom._arrays import Array, squared_norm
from adaptedgeom.linalg._triangular import row_basis
from adaptedgeom.processes._dense import DenseStorage
from adaptedgeom.processes._limits import check_dense_size
from adaptedgeom.processes._seam import column_chunks
from adaptedgeom.processes._storage import Storage
from adaptedgeom.processes._summaries import RANK_TOLERANCE

_NEGLIGIBLE = 1e-8


def map_paths(source: Storage, target: Storage, paths: Array, mean: Array) -> Array:
    """Recover the noise behind paths ``(n, T, d)`` of ``mean + source``, and apply ``target``."""
    inverses = _diagonal_inverses(source)
    if _hides_noise(source, target, inverses):
        source, target = _in_own_filtration(source, target)
        inverses = _diagonal_inverses(source)
    centered = (paths - mean).transpose(1, 2, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        noise = source.solve(inverses, centered)
    if not np.abs(noise).max() < 1e100:
        raise ValueError(
            "the noise behind paths cannot be recovered in float64: x is not invertible, so "
            "rounding errors grow with time. Use a shorter horizon, or sample() for joint paths."
        )
    errors = np.abs(source.apply(noise) - centered)
    allowed = 1e-6 * np.abs(centered).max(axis=(0, 1)) + 1e-12 * np.abs(mean).max()
    if (errors > allowed).any():
        t, _, path = np.argwhere(errors > allowed)[0]
        raise ValueError(
            f"paths[{path}] is not a path of x: at time {t} it differs from what its past "
            "determines. Pass paths that x can produce, or give x some observation noise."
        )
    return target.apply(noise).transpose(2, 0, 1)


def _diagonal_inverses(storage: Storage) -> Array:
    return np.linalg.pinv(storage.diagonal(), RANK_TOLERANCE)


def _hides_noise(source: Storage, target: Storage, inverses: Array) -> bool:
    """Whether either factor uses a noise that the source's value at that time does not show."""
    unseen = np.eye(source.noise_dim) - inverses @ source.diagonal()
    return any(
        (squared_norm(unseen[times, None] @ columns) > _NEGLIGIBLE**2 * squared_norm(columns)).any()
        for times, columns in column_chunks([source, target])
    )


def _in_own_filtration(source: Storage, target: Storage) -> tuple[Storage, Storage]:
    """Both factors in terms of the source's innovations, if the target is adapted to those."""
    n_times, state_dim = source.n_times, source.state_dim
    shape = (n_times * source.noise_dim, n_times * state_dim)
    check_dense_size(
        "x does not reveal all of its noise at once, so the search for a map", shape, "Use sample()"
    )
    given, wanted = (s.transposed_columns().reshape(shape).T for s in (source, target))
    basis, _ = row_basis(given)
    times = np.arange(n_times * state_dim) // state_dim
    past = times[:, None] >= times
    adapted = wanted @ basis.T * past
    missing = np.linalg.norm(wanted - adapted @ basis, axis=1)
    unknown = missing > _NEGLIGIBLE * np.linalg.norm(wanted, axis=1) + 1e-14 * np.abs(wanted).max()
    if unknown.any():
        raise ValueError(
            f"no transport map exists for this coupling: at time {times[unknown][0]}, y depends on "
            "noise that the path of x has not revealed. Use sample() for joint paths, or try "
            "couple(y, x)."
        )
    own = DenseStorage.from_factor(np.tril(given @ basis.T), state_dim)
    return own, DenseStorage.from_factor(adapted, state_dim)
