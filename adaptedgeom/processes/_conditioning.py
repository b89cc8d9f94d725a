"""The density of observed values, and the law of the others given them."""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_dense_size, check_overflow
from adaptedgeom.linalg._triangular import DEPENDENT, row_basis
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._columns import combine
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._operations import cut, innovations, observe

#: Names the entry of a time and a variable, for messages.
Describe = Callable[[int, int], str]


def log_densities(storage: Storage, centered: Array, describe: Describe) -> Array:
    """Of paths ``(n, T, d)`` less their mean. Those with the same gaps share one filter."""
    seen = ~np.isnan(centered)
    groups: dict[bytes, list[int]] = {}
    for k, pattern in enumerate(seen):
        groups.setdefault(pattern.tobytes(), []).append(k)
    result = np.zeros(len(centered))
    for members in groups.values():
        mask = seen[members[0]]
        if not mask.any():
            continue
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


def conditional_law(
    storage: Storage, mean: Array, values: Array, describe: Describe
) -> tuple[Storage, Array]:
    """The factor, in its own filtration, and the mean, given values ``(T, d)`` with gaps."""
    seen = ~np.isnan(values)
    n_first = int(np.append(seen.all(axis=1), False).argmin())
    condition = _on_any_entries if seen[n_first:].any() else _on_first_times
    factor, shift = condition(storage, values - mean, seen)
    sizes = np.abs(np.nan_to_num(values - mean)).max(axis=0)
    expected = check_overflow(mean + shift)
    ruled_out = np.abs(values - expected) > 1e-6 * sizes + 1e-11 * np.abs(mean)
    if ruled_out.any():
        t, i = np.argwhere(ruled_out)[0]
        raise ValueError(
            f"values cannot occur under this process: {describe(t, i)} is {values[t, i]:.10g}, but "
            f"the mean and the other values determine it as {expected[t, i]:.10g}. Set it to NaN, "
            "or give the model some observation noise."
        )
    return factor, np.where(seen, values, expected)


def _on_first_times(storage: Storage, centered: Array, seen: Array) -> tuple[Storage, Array]:
    """The first values reveal the first innovations, and tell nothing about the others."""
    own, known, d = innovations(storage), seen[:, 0], storage.state_dim
    if not known.any():
        return own, np.zeros(seen.shape)
    noise, _ = _innovations_of(cut(own, 0, int(known.sum())), centered[known, :, None], "values")
    shift = own.apply(pad_to(noise, own.n_times, axis=0))[:, :, 0]
    return combine([own], ~known[:, None, None, None] * np.eye(d)), shift


def _on_any_entries(storage: Storage, centered: Array, seen: Array) -> tuple[Storage, Array]:
    from scipy.linalg import solve_triangular

    size, observed = seen.size, seen.ravel()
    check_dense_size(
        "values has gaps before its last entry, so the conditional factor",
        (size, storage.n_times * max(storage.noise_dim, storage.state_dim)),
        "Observe all variables at the first times, which is linear in T, or take a window() first",
    )
    factor = storage.transposed_columns().reshape(-1, size).T
    given, rest = factor[observed], factor[~observed]
    basis, _ = row_basis(given)
    new = basis.any(axis=1)
    basis = basis[new]
    noise = solve_triangular(given[new] @ basis.T, centered[seen][new], lower=True)
    floors = DEPENDENT * np.linalg.norm(rest, axis=1)  # what is left below this is rounding
    for _ in range(2):
        rest = rest - (rest @ basis.T) @ basis
    rest[np.linalg.norm(rest, axis=1) <= floors] = 0
    result = np.zeros((size, size))
    result[np.ix_(~observed, ~observed)] = np.tril(rest @ row_basis(rest, floors)[0].T)
    shift = (factor @ (noise @ basis)).reshape(seen.shape)
    return DenseStorage.from_factor(result, storage.state_dim), shift


def _innovations_of(own: Storage, centered: Array, name: str) -> tuple[Array, Array]:
    """The noise behind values ``(T, d, n)`` of a Cholesky factor, and its pivots ``(T, d)``."""
    blocks = np.tril(own.diagonal())
    pivots = np.einsum("tii->ti", blocks)
    inverses = np.linalg.inv(blocks + (pivots == 0)[:, None] * np.eye(own.state_dim))
    with np.errstate(over="ignore", invalid="ignore"):
        noise = own.solve((pivots != 0)[:, :, None] * inverses, centered)
    if not np.abs(noise).max() < 1e100:
        raise ValueError(
            f"the noise behind {name} cannot be recovered in float64: the process is not "
            "invertible, so errors grow with time. Use fewer times, or a model with a stationary "
            "start or observation noise."
        )
    return noise, pivots
