"""A stationary factor at some times, given its values at any others.

The pass runs backward over chunks of time. It keeps a conditional step of the state only for each
*node*, which is a time that is wanted or whose value must be checked. The values between nodes are
condensed, so they leave no matrices behind.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_memory
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE, fewest_columns
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._operations import innovations
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import StationaryStorage, state_roots
from adaptedgeom.storage._stationary_operations import discretized
from adaptedgeom.storage._terms import Term, stack
from adaptedgeom.systems._scan import linear_scan
from adaptedgeom.systems._spans import Spans, concatenated, condensed, conditioned, repeated

#: The transitions of a chunk of times have about this many entries, which keeps them in the cache.
_CHUNK_ENTRIES = 2**19
#: A chunk has at least this many times, so that it condenses well however large the state is.
_SHORTEST_CHUNK = 64
#: The result is built from about this many square matrices for each node.
_WORKING_COPIES = 8


class Prediction(NamedTuple):
    """The outcome of :func:`predicted`."""

    #: The factor on the wanted times, in its own filtration.
    storage: Storage
    #: Which of all the times are nodes, ``(T,)``.
    is_node: Array
    #: The mean at each node, less that of the process, ``(nodes, d)``.
    shift: Array


def predicted(
    storage: StationaryStorage, times: Array, centered: Array, deviations: Array, is_wanted: Array
) -> Prediction:
    """Condition on values at increasing ``times`` ``(T,)``, and keep the wanted ones of those.

    ``centered`` ``(T, d)`` has the values less their mean, with NaN for the unknown ones, and
    ``deviations`` ``(T, d)`` has the standard deviations of their errors.
    """
    size = storage.state_size
    [observation] = stack(storage.terms)[2]
    root = fewest_columns(state_roots(storage), ROUNDING)
    scales = np.linalg.norm(observation @ root, axis=1)
    is_exact = ~np.isnan(centered) & (deviations == 0)
    # Exact values can contradict each other only among several variables, or a constant one.
    may_conflict = len(scales) > 1 or not scales.all()
    is_node = is_wanted | (may_conflict & is_exact.any(axis=1))
    check_memory(
        "the matrices of the result",
        (int(is_node.sum()), _WORKING_COPIES, size, size),
        "Ask for fewer times, or use a model with fewer states",
    )

    # Evidence divides by the error, so an exact value gets one that is just above rounding.
    errors = np.maximum(deviations, DEPENDENCE_TOLERANCE * np.where(scales > 0, scales, 1.0))
    chain = _chain_of_nodes(storage, root, times, centered, errors, is_node)
    states = linear_scan(chain.step[:, :size, :size], chain.step[:, :size, size:])
    shift = states[..., 0] @ observation.T

    step, noise, _ = condensed(chain, is_wanted[is_node])
    # A value that is known exactly gets no variance at all.
    known = is_exact[is_wanted]
    output = observation * ~known[:, :, None] if known.any() else observation[None]
    term = Term.of(step[:, :size, :size].copy(), noise[:, :size].copy(), output)
    return Prediction(innovations(StateSpaceStorage([term], len(step))), is_node, shift)


def _chain_of_nodes(
    storage: StationaryStorage,
    root: Array,
    times: Array,
    values: Array,
    errors: Array,
    is_node: Array,
) -> Spans:
    """Return the step of the state that leads up to each node, given all values.

    The first starts from nothing, and draws a state whose stationary covariance has this ``root``.
    """
    size = len(root)
    [observation] = stack(storage.terms)[2]
    length = max(_CHUNK_ENTRIES // size**2, _SHORTEST_CHUNK)
    is_end = is_node.copy()  # A span ends at each node, and at each edge of a chunk.
    parts = []
    evidence = _as_evidence(observation, values[-1:], errors[-1:])
    for stop in range(len(times) - 1, 0, -length):
        start = max(stop - length, 0)
        # Each value belongs to the step that leaves its time.
        steps = _over_gaps(storage, np.diff(times[start : stop + 1]))._replace(
            evidence=_as_evidence(observation, values[start:stop], errors[start:stop])
        )
        is_end[stop] = True
        spans = conditioned(condensed(steps, is_end[start + 1 : stop + 1]), evidence)
        evidence = spans.evidence[:1]
        parts.append(spans.without_evidence())
    # One more span draws the first state. Then those that a chunk's edge has cut are joined again.
    is_end[0] = True
    first = Spans.without_values(np.zeros((1, size, size)), pad_to(root, size)[None])
    parts.append(conditioned(first, evidence).without_evidence())
    return condensed(concatenated(parts[::-1]), is_node[is_end])


def _over_gaps(storage: StationaryStorage, gaps: Array) -> Spans:
    """Return the exact step of the state over each gap."""
    distinct, which = np.unique(gaps, return_inverse=True)
    if not storage.continuous:
        one_step = Spans.without_values(*stack(storage.terms)[:2])
        return repeated(one_step, distinct.astype(np.int64)).take(which)
    blocks, roots = discretized(storage, distinct)
    terms = [term._replace(transition=block) for term, block in zip(storage.terms, blocks)]
    return Spans.without_values(stack(terms)[0], roots).take(which)


def _as_evidence(observation: Array, values: Array, errors: Array) -> Array:
    """Return a row ``[h, -value] / error`` for each value ``(k, d)``, or zeros for a NaN."""
    weights = 1 / np.where(np.isnan(values), np.inf, errors)
    rows = np.broadcast_to(observation, (len(values), *observation.shape))
    return weights[..., None] * np.concatenate([rows, -np.nan_to_num(values)[..., None]], axis=2)
