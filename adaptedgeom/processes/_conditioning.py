"""The density of observed values, and the law of the others given them."""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE, row_basis
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._evidence import given_values
from adaptedgeom.storage._operations import cut, innovations, observe, with_errors
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage.columns._columns import combine

#: A function that names the entry of a time and a variable, for messages.
Describe = Callable[[int, int], str]

#: A value that the others determine may miss by this fraction of its variable's largest distance
#: from the mean, which allows for data printed to a few digits.
_ALLOWED_MISFIT = 1e-6
#: It may also miss by this fraction of the mean, since subtracting a large mean loses digits.
_MEAN_ROUNDING = 1e-11
#: Recovered noise above this size shows that the inverse system has diverged.
_LARGEST_NOISE = 1e100


def log_densities(storage: Storage, centered: Array, errors: Array, describe: Describe) -> Array:
    """Return the log densities ``(n,)`` of paths ``(n, T, d)`` less their mean, with gaps as NaN.

    ``errors`` ``(T, d)`` are the standard deviations of the observation errors. Paths with the same
    gaps share one Kalman filter.
    """
    storage = with_errors(storage, errors) if errors.any() else storage
    seen = ~np.isnan(centered)
    groups: dict[bytes, list[int]] = {}
    for k, pattern in enumerate(seen):
        groups.setdefault(pattern.tobytes(), []).append(k)
    result = np.zeros(len(centered))
    for members in groups.values():
        mask = seen[members[0]]
        if not mask.any():
            continue
        # The Cholesky factor of the observed entries alone gives their prediction errors.
        mask = mask[: np.flatnonzero(mask.any(axis=1))[-1] + 1]
        part = storage if len(mask) == storage.n_times else cut(storage, 0, len(mask))
        own = innovations(
            part if mask.all() else observe(part, mask[:, None] * np.eye(mask.shape[1]))
        )
        values = np.nan_to_num(centered[members, : len(mask)]).transpose(1, 2, 0)
        noise, pivots = _innovations_of(own, values, "paths")
        if not pivots[mask].all():
            entry = describe(*np.argwhere(mask & (pivots == 0))[0])
            raise ValueError(
                f"the law is singular, so paths has no density: {entry} is determined by the mean "
                "and the values before it. Set such entries to NaN, or leave them out with "
                "window() or select()."
            )
        constant = np.log(pivots[mask]).sum() + mask.sum() * np.log(2 * np.pi) / 2
        result[members] = -constant - np.einsum("tdn,tdn->n", noise, noise) / 2
    return result


def normal_crps(errors: Array, deviations: Array) -> Array:
    """Return the continuous ranked probability score of errors under centered normal laws."""
    from scipy.special import erf

    with np.errstate(over="ignore"):
        scaled = errors / np.maximum(deviations * np.sqrt(2), TINY)
        spread = (np.sqrt(2) * np.exp(-(scaled**2)) - 1) / np.sqrt(np.pi)
    return errors * erf(scaled) + deviations * spread


def conditional_law(
    storage: Storage, mean: Array, values: Array, errors: Array, describe: Describe
) -> tuple[Storage, Array]:
    """Return the factor, in its own filtration, and the mean, given values ``(T, d)`` with gaps.

    ``errors`` ``(T, d)`` are the standard deviations of the observation errors.
    """
    centered = values - mean
    exact = ~np.isnan(values) & (errors == 0)
    # The first times that are wholly and exactly known need no filter.
    n_first = int(np.append(exact.all(axis=1), False).argmin())
    has_other_values = not np.isnan(values[n_first:]).all()
    if has_other_values and isinstance(storage, DenseStorage):
        factor, shift = _condition_densely(storage, centered, errors)
    else:
        factor, shift = _condition_on_first_times(storage, centered, n_first)
        if has_other_values:
            assert isinstance(factor, StateSpaceStorage)
            factor, further = given_values(factor, centered - shift, errors, n_first)
            shift = shift + further
    return factor, checked_mean(mean, shift, values, errors, describe)


def checked_mean(
    mean: Array, shift: Array, values: Array, errors: Array, describe: Describe
) -> Array:
    """Return the conditional mean ``(T, d)``, and refuse exact values that it does not meet."""
    exact = ~np.isnan(values) & (errors == 0)
    sizes = np.fmax(np.abs(values - mean), np.abs(shift)).max(axis=0)
    expected = check_overflow(mean + shift)
    ruled_out = exact & (
        np.abs(values - expected) > _ALLOWED_MISFIT * sizes + _MEAN_ROUNDING * np.abs(mean)
    )
    if ruled_out.any():
        t, i = np.argwhere(ruled_out)[0]
        raise ValueError(
            f"values cannot occur under this process: {describe(t, i)} is {values[t, i]:.10g}, but "
            f"the mean and the other values determine it as {expected[t, i]:.10g}. Set it to NaN, "
            "or allow for errors with noise=."
        )
    return np.where(exact, values, expected)


def _condition_on_first_times(
    storage: Storage, centered: Array, count: int
) -> tuple[Storage, Array]:
    """Return the factor and the shift of the mean, given all values of the first ``count`` times.

    Those reveal the first innovations, and tell nothing about the later ones.
    """
    own = innovations(storage)
    known = np.arange(storage.n_times) < count
    if not count:
        return own, np.zeros(centered.shape)
    noise, _ = _innovations_of(cut(own, 0, count), centered[known, :, None], "values")
    shift = own.apply(pad_to(noise, own.n_times, axis=0))[:, :, 0]
    return combine([own], ~known[:, None, None, None] * np.eye(own.state_dim)), shift


def _condition_densely(storage: Storage, centered: Array, errors: Array) -> tuple[Storage, Array]:
    """Return the factor and the shift of the mean, by projecting off the observed values' rows."""
    from scipy.linalg import solve_triangular

    size = centered.size
    observed = ~np.isnan(centered).ravel()
    noisy = np.flatnonzero(observed & (errors.ravel() > 0))
    factor = storage.transposed_columns().reshape(-1, size).T
    # Each observation error is a noise of its own, which moves what is seen but not the process.
    factor = pad_to(factor, factor.shape[1] + len(noisy))
    seen = factor.copy()
    seen[noisy, factor.shape[1] - len(noisy) + np.arange(len(noisy))] = errors.ravel()[noisy]
    unknown = ~observed | (errors.ravel() > 0)
    given, rest = seen[observed], factor[unknown]

    # The observed values fix the noise along an orthonormal basis of their rows.
    basis, _ = row_basis(given)
    new = basis.any(axis=1)
    basis = basis[new]
    noise = np.zeros(0)
    if new.any():
        noise = solve_triangular(given[new] @ basis.T, centered.ravel()[observed][new], lower=True)

    # The other rows lose their parts along that basis, by Gram-Schmidt with reorthogonalisation.
    # What is then left of a row is only rounding if it is below its floor.
    floors = DEPENDENCE_TOLERANCE * np.linalg.norm(rest, axis=1)
    for _ in range(2):
        rest = rest - (rest @ basis.T) @ basis
    rest[np.linalg.norm(rest, axis=1) <= floors] = 0
    result = np.zeros((size, size))
    result[np.ix_(unknown, unknown)] = np.tril(rest @ row_basis(rest, floors)[0].T)
    shift = (factor @ (noise @ basis)).reshape(centered.shape)
    return DenseStorage.from_factor(result, storage.state_dim), shift


def _innovations_of(own: Storage, centered: Array, name: str) -> tuple[Array, Array]:
    """Return the noise behind values ``(T, d, n)`` under a Cholesky factor, and its pivots.

    The pivots ``(T, d)`` are the factor's diagonal. Where one is zero, so is the noise.
    """
    blocks = np.tril(own.diagonal())
    pivots = np.einsum("tii->ti", blocks)
    inverses = np.linalg.inv(blocks + (pivots == 0)[:, None] * np.eye(own.state_dim))
    with np.errstate(over="ignore", invalid="ignore"):
        noise = own.solve((pivots != 0)[:, :, None] * inverses, centered)
    if not np.abs(noise).max() < _LARGEST_NOISE:
        raise ValueError(
            f"the noise behind {name} cannot be recovered in float64: the process is not "
            "invertible, so errors grow with time. Use fewer times, or a model with a stationary "
            "start or observation noise."
        )
    return noise, pivots
