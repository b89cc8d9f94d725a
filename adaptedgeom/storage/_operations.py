"""New factors from one factor, in its own storage."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_dense_size, check_memory, check_overflow
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import at_most_square, fewest_columns, triangularize
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import StationaryStorage
from adaptedgeom.storage._terms import Term, stack, with_loading
from adaptedgeom.systems._kalman import innovation_loadings

#: At most this many steps are merged at once, as their product may overflow before a state does.
_LONGEST_SPAN = 1024


def observe(storage: Storage | StationaryStorage, matrices: Array) -> Any:
    """Return the factor of ``matrices[t] @ X_t``, for matrices ``(T or 1, e, d)``."""
    if isinstance(storage, StateSpaceStorage | StationaryStorage):
        terms = (
            Term.of(transition, loading, check_overflow(matrices @ observation))
            for transition, loading, observation, _ in storage.terms
        )
        return storage.with_terms(terms)
    n_times = storage.n_times
    check_memory(
        "the factor", (n_times * matrices.shape[1], n_times * storage.noise_dim), "Use fewer rows"
    )
    by_time = storage.transposed_columns().reshape(-1, n_times, storage.state_dim).swapaxes(0, 1)
    columns = (by_time @ transpose(matrices)).swapaxes(0, 1).reshape(n_times, storage.noise_dim, -1)
    return DenseStorage(check_overflow(np.ascontiguousarray(columns)))


def with_errors(storage: Storage, deviations: Array) -> Storage:
    """Return the factor of the values plus independent errors of these deviations ``(T, d)``."""
    n_times, d = storage.n_times, storage.state_dim
    size = storage.noise_dim
    deviations = deviations[:1] if (deviations == deviations[0]).all() else deviations
    loading = deviations[:, :, None] * np.eye(d, size + d, size)
    errors = Term.of(np.zeros((1, d, d)), loading, np.eye(d)[None])
    if isinstance(storage, StateSpaceStorage):
        terms = [term._replace(loading=pad_to(term.loading, size + d)) for term in storage.terms]
        return storage.with_terms([*terms, errors])
    columns = pad_to(storage.transposed_columns(), size + d, axis=1)
    blocks = columns.reshape(n_times, size + d, n_times, d)
    blocks[range(n_times), :, range(n_times)] += transpose(loading)
    return DenseStorage(blocks.reshape(columns.shape))


def split_states(storage: Any) -> Any:
    """Return the same factor, with each diagonal block of a transition as a term of its own.

    Equal states then merge in a sum, even if one factor had them stacked with others.
    """
    if isinstance(storage, DenseStorage):
        return storage
    terms = []
    for term in storage.terms:
        blocks = _diagonal_blocks(term.transition)
        if len(blocks) == 1:
            terms.append(term)
            continue
        for part in blocks:
            transition, observation = term.transition[:, part, part], term.observation[:, :, part]
            terms.append(Term.of(transition.copy(), term.loading[:, part], observation.copy()))
    return storage if len(terms) == len(storage.terms) else storage.with_terms(terms)


def _diagonal_blocks(transition: Array) -> list[slice]:
    """Return the finest blocks in which transitions ``(T or 1, n, n)`` are block diagonal."""
    size = transition.shape[-1]
    if size == 1 or transition[0, 0, -1] or transition[0, -1, 0]:
        return [slice(0, size)]
    linked = transition.any(axis=0) | np.eye(size, dtype=bool)
    furthest = np.maximum.accumulate(((linked | linked.T) * np.arange(size)).max(axis=1))
    stops = np.flatnonzero(furthest == np.arange(size)) + 1
    return list(map(slice, [0, *stops], stops))


def accumulate(storage: Storage) -> Storage:
    """Return the factor of the running totals."""
    d = storage.state_dim
    if not isinstance(storage, StateSpaceStorage):
        columns = storage.transposed_columns()
        totals = columns.reshape(*columns.shape[:2], -1, d).cumsum(axis=2)
        return DenseStorage(check_overflow(totals.reshape(columns.shape)))
    terms = []
    for transition, loading, observation, _ in storage.terms:
        # The totals become d more states, to which each step adds the output H (F s + G noise).
        size = transition.shape[-1]
        carried = observation @ transition
        new = observation @ loading
        steps = np.zeros((len(carried), size + d, size + d))
        steps[:, :size, :size] = transition
        steps[:, size:, :size] = carried
        steps[:, size:, size:] = np.eye(d)
        loadings = np.concatenate(
            [np.broadcast_to(loading, (len(new), *loading.shape[1:])), new], axis=1
        )
        terms.append(Term.of(steps, loadings, np.eye(d, size + d, size)[None]))
    return StateSpaceStorage(terms, storage.n_times)


def cut(storage: Storage, start: int, stop: int) -> Storage:
    """Return the factor of the times from ``start`` to ``stop``.

    Its first time reveals all earlier noise, and so may have more noises than before.
    """
    length = stop - start
    d = storage.state_dim
    if not isinstance(storage, StateSpaceStorage):
        columns = storage.transposed_columns()[:stop, :, start * d : stop * d]
        if not start:
            return DenseStorage(columns.copy())
        first = fewest_columns(columns[: start + 1].reshape(-1, length * d).T, ROUNDING)
        width = max(first.shape[1], storage.noise_dim)
        check_dense_size("the window's factor", (length * d, length * width), "Use a shorter one")
        columns = np.array(pad_to(columns[start:], width, axis=1))
        columns[0] = pad_to(first, width).T
        return DenseStorage(columns)
    terms = [Term.of(*(_between(m, start, stop) for m in term[:3])) for term in storage.terms]
    if start:
        return started_from(_state_root(storage.terms, start + 1), terms, length)
    return StateSpaceStorage(terms, length)


def started_from(first: Array, terms: list[Term], n_times: int) -> StateSpaceStorage:
    """Return the terms' factor with another stacked loading ``(n, q)`` at the first time.

    That loading may have more noises than the terms.
    """
    noise_dim = terms[0].loading.shape[-1]
    shape = (n_times, len(first), max(first.shape[1], noise_dim))
    check_memory("the loadings", shape, "Use fewer times")
    loading = np.zeros(shape)
    row = 0
    for term in terms:
        rows = slice(row, row := row + term.loading.shape[1])
        loading[:, rows, :noise_dim] = term.loading
    loading[0] = pad_to(first, shape[2])
    return StateSpaceStorage(with_loading(terms, loading), n_times)


def innovations(storage: Storage) -> Storage:
    """Return the Cholesky factor of the same law, with a zero column where nothing is new."""
    if isinstance(storage, StateSpaceStorage):
        known = np.zeros((storage.state_size, 0))
        loading = innovation_loadings(*stack(storage.terms), known, storage.n_times)
        return StateSpaceStorage(with_loading(storage.terms, loading), storage.n_times)
    size = storage.n_times * storage.state_dim
    diagonal = storage.diagonal()
    square = storage.noise_dim == storage.state_dim
    if square and not np.triu(diagonal, 1).any() and (np.einsum("tii->ti", diagonal) > 0).all():
        return storage
    factor = storage.transposed_columns().reshape(-1, size).T
    return DenseStorage.from_factor(triangularize(factor), storage.state_dim)


def _between(matrices: Array, start: int, stop: int) -> Array:
    """Return the matrices of some times. Constant ones keep their time axis of length one."""
    return matrices if len(matrices) == 1 else matrices[start:stop].copy()


def _for_each_time(matrices: Array, start: int, length: int) -> Array:
    """Return the matrices of ``length`` times, repeating constant ones."""
    part = _between(matrices, start, start + length)
    return np.broadcast_to(part, (length, *matrices.shape[1:]))


def _state_root(terms: tuple[Term, ...], n_times: int) -> Array:
    """Return a square root ``(n, m)`` of the stacked state's covariance after ``n_times`` steps.

    Neighbouring spans of time are merged in pairs, all at once, as in a parallel scan.
    """
    stops = np.cumsum([term.transition.shape[-1] for term in terms])
    root = np.zeros((1, stops[-1], 0))
    start = 0

    def merge(steps: list[Array], earlier: Array, later: Array) -> Array:
        """Return the roots of two spans together, given the later span's transition by term."""
        moved = [step @ part for step, part in zip(steps, np.split(earlier, stops[:-1], axis=1))]
        both = check_overflow(np.concatenate([np.concatenate(moved, axis=1), later], axis=2))
        return at_most_square(both)

    with np.errstate(over="ignore", invalid="ignore"):
        while start < n_times:
            length = min(2 ** int(np.log2(n_times - start)), _LONGEST_SPAN)
            steps = [_for_each_time(term.transition, start, length) for term in terms]
            spans = np.concatenate(
                [_for_each_time(t.loading, start, length) for t in terms], axis=1
            )
            while len(spans) > 1:
                spans = merge([step[1::2] for step in steps], spans[::2], spans[1::2])
                steps = [step[1::2] @ step[::2] for step in steps]
            root = merge(steps, root, spans)
            start += length
    return fewest_columns(root[0], ROUNDING)
