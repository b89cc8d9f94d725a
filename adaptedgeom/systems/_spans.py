"""Spans of time of a linear system, each condensed into one step and what its values say.

Neighbouring spans are joined in pairs, all pairs at once. That is the parallel scan of the Kalman
filter, in square-root form. The state carries a constant 1 as its last entry, so that intercepts
and observed values are columns of the matrices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.linalg._triangular import at_most_square, shorten


class Spans(NamedTuple):
    """``k`` spans of a system with ``n`` states, given the values that were seen within each."""

    #: With the state ``s`` at a span's start, that at its end is ``step s + noise e``, for standard
    #: normal ``e``. The shapes are ``(k, n + 1, n + 1)`` and ``(k, n + 1, any)``.
    step: Array
    noise: Array
    #: The values have the likelihood ``exp(-|evidence s|² / 2)``. It is ``(k, any, n + 1)``.
    evidence: Array

    @classmethod
    def without_values(cls, transition: Array, loading: Array) -> "Spans":
        """The spans of transitions ``(k, n, n)`` and loadings ``(k, n, any)``."""
        count, size = loading.shape[:2]
        step = np.zeros((count, size + 1, size + 1))
        step[:, :size, :size] = transition
        step[:, size, size] = 1
        return cls(step, pad_to(loading, size + 1, axis=1), np.zeros((count, 0, size + 1)))

    def without_evidence(self) -> "Spans":
        """The same steps and noises alone."""
        return self._replace(evidence=self.evidence[:, :0].copy())

    def take(self, which: Array | slice) -> "Spans":
        """Some of the spans."""
        return Spans(*(matrices[which] for matrices in self))


def composed(earlier: Spans, later: Spans) -> Spans:
    """Return each of the ``earlier`` spans followed by its ``later`` one."""
    step, noise, evidence = _given(earlier, later.evidence)
    noise = np.concatenate([later.step @ noise, later.noise], axis=2)
    return Spans(later.step @ step, at_most_square(noise), evidence)


def condensed(spans: Spans, is_end: Array) -> Spans:
    """Join each run of spans into one.

    ``is_end`` marks the last span of each run. Any spans after the last run are dropped.
    """
    count = int(np.flatnonzero(is_end)[-1]) + 1
    spans, is_end = spans.take(slice(count)), is_end[:count]
    while not is_end.all():
        # Within a run, each span at an even position takes the next one, if there is one.
        positions = np.arange(len(is_end))
        is_start = np.append(True, is_end[:-1])
        within_run = positions - np.maximum.accumulate(np.where(is_start, positions, 0))
        firsts = positions[within_run % 2 == 0]
        pairs, singles = firsts[~is_end[firsts]], firsts[is_end[firsts]]
        spans = concatenated(
            [composed(spans.take(pairs), spans.take(pairs + 1)), spans.take(singles)]
        ).take(np.argsort(np.append(pairs, singles)))
        is_end = is_end[np.where(is_end[firsts], firsts, firsts + 1)]
    return spans


def conditioned(spans: Spans, evidence: Array) -> Spans:
    """Condition successive spans on each other's values, and on ``evidence`` after the last one.

    That is ``(1, any, n + 1)``. Each resulting span holds the evidence of all later values too.
    """
    return _given(spans, _evidence_after(spans, evidence))


def _evidence_after(spans: Spans, last: Array) -> Array:
    """Return what all later values say about the state at the end of each span."""
    count, size, _ = spans.step.shape
    if count == 1:
        return last
    # The spans pair up from the end. What follows a pair follows its second span, which in turn
    # passes it back to the first.
    is_second = (count - np.arange(count)) % 2 == 1
    after_second = _evidence_after(condensed(spans, is_second), last)
    seconds = spans.take(is_second)
    after_first = _given(seconds, after_second).evidence[count % 2 :]
    result = np.zeros((count, max(after_first.shape[1], after_second.shape[1]), size))
    result[is_second, : after_second.shape[1]] = after_second
    result[~is_second, : after_first.shape[1]] = after_first
    return result


def repeated(span: Spans, counts: Array) -> Spans:
    """Return one span repeated so many times, for each of the ``counts``, by binary powering."""
    size = span.step.shape[-1]
    result = Spans.without_values(
        np.tile(np.eye(size - 1), (len(counts), 1, 1)), np.zeros((len(counts), size - 1, 0))
    )
    for bit in range(int(counts.max()).bit_length()):
        longer = composed(result, span.take(np.zeros(len(counts), dtype=int)))
        has_bit = (counts >> bit) % 2
        result = concatenated([result, longer]).take(np.arange(len(counts)) + has_bit * len(counts))
        span = composed(span, span)
    return result


def concatenated(parts: Sequence[Spans]) -> Spans:
    """Return the spans of several parts in one batch, padded with zeros."""
    width = max(part.noise.shape[2] for part in parts)
    height = max(part.evidence.shape[1] for part in parts)
    return Spans(
        np.concatenate([part.step for part in parts]),
        np.concatenate([pad_to(part.noise, width) for part in parts]),
        np.concatenate([pad_to(part.evidence, height, axis=1) for part in parts]),
    )


def _given(spans: Spans, evidence: Array) -> Spans:
    """Condition spans on ``evidence`` about the state at their end.

    This is the array form of Kalman's update. As equations about the state at the start, the rows
    have errors from two sources: the span's noise and their own. A QR factorisation rotates all of
    those into combinations that the equations determine, and combinations that are independent of
    them. The first kind corrects the step, and the second is the noise that remains.
    """
    count, n_rows, _ = evidence.shape
    if not n_rows:
        return spans
    width = spans.noise.shape[2]
    own_errors = np.broadcast_to(np.eye(n_rows), (count, n_rows, n_rows))
    errors = np.concatenate([transpose(evidence @ spans.noise), own_errors], axis=1)
    rotation = np.linalg.qr(errors, mode="complete")[0]
    # This block of the rotation is the inverse of the triangular factor, which whitens the errors.
    whitened = transpose(rotation[:, width:, :n_rows]) @ evidence @ spans.step
    rotated = spans.noise @ rotation[:, :width]
    all_rows = np.concatenate([spans.evidence, whitened], axis=1)
    return Spans(
        spans.step - rotated[..., :n_rows] @ whitened,
        rotated[..., n_rows:],
        _fewest_rows(all_rows),
    )


def _fewest_rows(evidence: Array) -> Array:
    """Return the same evidence in no more rows than it has columns."""
    if evidence.shape[1] <= evidence.shape[2]:
        return evidence
    # Householder's QR keeps the digits of weak rows only if the strong ones come first.
    order = np.argsort(-np.linalg.norm(evidence[..., :-1], axis=2), axis=1)
    return transpose(shorten(transpose(np.take_along_axis(evidence, order[..., None], axis=1))))
