"""The non-anticipating map between two factors that share a noise."""

import numpy as np

from adaptedgeom._arrays import Array, squared_norm
from adaptedgeom._limits import check_dense_size
from adaptedgeom.linalg._rank import RANK_TOLERANCE, ROUNDING
from adaptedgeom.linalg._triangular import row_basis
from adaptedgeom.processes._factor import (
    apply_factor,
    block_columns,
    deviations,
    impacts,
    paths_from_noise,
    recover_noise,
)
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian

#: A noise that carries less than this fraction of a column is left from a rotation's rounding.
_NEGLIGIBLE = 1e-8
#: A standard noise beyond this has grown out of rounding errors, and could soon overflow.
_LARGEST_NOISE = 1e100
#: A path may miss what its past determines by this fraction of its size, as single precision does.
_PATH_TOLERANCE = 1e-6
#: Subtracting the mean adds an error of up to this fraction of the mean.
_MEAN_TOLERANCE = 1e-12


def map_paths(source: FilteredGaussian, target: FilteredGaussian, paths: Array) -> Array:
    """Recover the noise behind paths ``(n, T, d)`` of ``source``, and drive ``target`` with it."""
    if _hides_noise(source, target, _diagonal_inverses(source)):
        source, target = _in_own_filtration(source, target)
    return paths_from_noise(target, noise_behind(source, paths))


def noise_behind(source: FilteredGaussian, paths: Array) -> Array:
    """Return the noise ``(T, r, n)`` of paths ``(n, T, d)``, where each value shows its own.

    A path may end in NaN, and its noise is zero from there on.
    """
    mean = source.mean
    has_ended = np.isnan(paths.sum(axis=2)).T[:, None]
    centered = np.nan_to_num(paths - mean).transpose(1, 2, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        noise = np.where(
            has_ended, 0.0, recover_noise(source, _diagonal_inverses(source), centered)
        )
    if not np.abs(noise).max() < _LARGEST_NOISE:
        raise ValueError(
            "the noise behind paths cannot be recovered in float64: x is not invertible, so "
            "rounding errors grow with time. Use a shorter horizon, or sample() for joint paths."
        )
    errors = np.abs(apply_factor(source, noise) - centered) * ~has_ended
    allowed = _PATH_TOLERANCE * np.abs(centered).max(axis=(0, 1))
    allowed += _MEAN_TOLERANCE * np.abs(mean).max()
    if (errors > allowed).any():
        t, _, path = np.argwhere(errors > allowed)[0]
        raise ValueError(
            f"paths[{path}] is not a path of x: at time {t} it differs from what its past "
            "determines. Pass paths that x can produce, or give x some observation noise."
        )
    return noise


def _diagonal_inverses(x: FilteredGaussian) -> Array:
    """Invert the diagonal blocks, with each variable on its own scale, whatever its unit."""
    scales = deviations(x).max(axis=0)
    scales = np.where(scales > 0, scales, 1.0)
    return np.linalg.pinv(impacts(x) / scales[:, None], RANK_TOLERANCE) / scales


def _hides_noise(source: FilteredGaussian, target: FilteredGaussian, inverses: Array) -> bool:
    """Whether either factor uses a noise that the source's value at that time does not show."""
    unseen = np.eye(source.noise_dim) - inverses @ impacts(source)
    return any(
        (squared_norm(unseen[times, None] @ columns) > _NEGLIGIBLE**2 * squared_norm(columns)).any()
        for times, columns in Family([source, target]).columns()
    )


def _in_own_filtration(
    source: FilteredGaussian, target: FilteredGaussian
) -> tuple[FilteredGaussian, FilteredGaussian]:
    """Express both factors in the source's innovations, if the target is adapted to those."""
    n_times, state_dim = source.n_times, source.state_dim
    shape = (n_times * source.noise_dim, n_times * state_dim)
    check_dense_size(
        "x does not reveal all of its noise at once, so the search for a map", shape, "Use sample()"
    )
    given, wanted = (block_columns(s).reshape(shape).T for s in (source, target))
    basis, _ = row_basis(given)
    times = np.arange(n_times * state_dim) // state_dim
    past = times[:, None] >= times
    adapted = wanted @ basis.T * past
    missing = np.linalg.norm(wanted - adapted @ basis, axis=1)
    allowed = _NEGLIGIBLE * np.linalg.norm(wanted, axis=1) + ROUNDING * np.abs(wanted).max()
    unknown = missing > allowed
    if unknown.any():
        raise ValueError(
            f"no transport map exists for this coupling: at time {times[unknown][0]}, y depends on "
            "noise that the path of x has not revealed. Use sample() for joint paths, or try "
            "couple(y, x)."
        )
    own = FilteredGaussian(np.tril(given @ basis.T), source.mean, state_dim)
    return own, FilteredGaussian(adapted, target.mean, state_dim)
