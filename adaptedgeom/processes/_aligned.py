"""A family aligned to a reference, which makes its members vectors of a flat space.

Aligning rotates each member's noise onto the reference's. The differences from the reference are
then its logarithms, and their inner products come from the columns that distances already use.
Any signed combination of the aligned members is a process again, in their own storage.
"""

import functools
from collections.abc import Iterator
from typing import Generic, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_memory
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._rank import CLOSE
from adaptedgeom.processes._base import P
from adaptedgeom.processes._family import Family

#: Processes count as one if their squared distance is below this fraction of their squared size.
SAME_PROCESS_TOLERANCE = 1e-24


class Point(NamedTuple):
    """A process in the coordinates of one family's chunks, which is all that distances need."""

    #: The mean path, ``(T, d)``.
    mean: Array
    #: The transposed columns ``(n, q, m)`` for each chunk.
    columns: list[Array]

    def aligned_to(self, other: "Point") -> "Point":
        """Return the same process, with its noise rotated onto the other's."""
        width = max(self.columns[0].shape[1], other.columns[0].shape[1])
        pairs = (
            (pad_to(a, width, 1), pad_to(b, width, 1)) for a, b in zip(self.columns, other.columns)
        )
        return Point(self.mean, [polar(b @ transpose(a)) @ a for a, b in pairs])


class Aligned(Generic[P]):
    """The members of a :meth:`~Family.cached` family, expressed in the noise of a reference.

    ``alignments`` has the rotations ``(n, K, p, q)`` for each chunk. By default they are the
    optimal ones, which solve an orthogonal Procrustes problem.
    """

    def __init__(
        self, family: Family[P], reference: Point, alignments: list[Array] | None = None
    ) -> None:
        width = max(family.noise_dim, *(columns.shape[1] for columns in reference.columns))
        self.family = family
        self.reference = Point(reference.mean, [pad_to(c, width, 1) for c in reference.columns])
        #: Each member's inner product with the reference, if the alignments were found here.
        self._inner_products: Array | None = None
        if alignments is None:
            alignments, self._inner_products = [], np.zeros(len(family))
            for chunk, own in zip(family.distinct_columns(), self.reference.columns):
                cross = cross_with(chunk.columns, own)
                alignments.append(polar(cross))
                self._inner_products += chunk.repeats * np.einsum(
                    "nkpq,nkpq->k", cross, alignments[-1]
                )
        self.alignments = [pad_to(each, width) for each in alignments]

    @classmethod
    def to_member(cls, family: Family[P], index: int) -> "Aligned[P]":
        """Align the family to one of its own members."""
        columns = [chunk.columns[:, index] for chunk in family.distinct_columns()]
        return cls(family, Point(family.means[index], columns))

    def logarithms(self, of: Point | None = None) -> Iterator[Array]:
        """Yield pieces ``(K, n)`` of the members' differences from the reference.

        Given a point in the reference's noise, its difference comes as one more row.
        """
        means = self.family.means if of is None else np.vstack([self.family.means, of.mean[None]])
        yield (means - self.reference.mean).reshape(len(means), -1)
        for i, chunk in enumerate(self.family.distinct_columns()):
            own = self.reference.columns[i]
            aligned = transpose(self.alignments[i]).swapaxes(0, 1) @ chunk.columns.swapaxes(0, 1)
            if of is not None:
                width = max(own.shape[1], of.columns[i].shape[1])
                own = pad_to(own, width, 1)
                extra = pad_to(of.columns[i], width, 1)
                aligned = np.concatenate([pad_to(aligned, width, 2), extra[None]])
            aligned -= own
            if chunk.repeats > 1:
                aligned *= np.sqrt(chunk.repeats)
            yield aligned.reshape(len(aligned), -1)

    @functools.cached_property
    def squared_distances(self) -> Array:
        """The squared distance from each member to the reference, ``(K,)``."""
        if self._inner_products is not None:
            columns = self.flat(self.reference)[self.reference.mean.size :]
            offsets = self.family.means - self.reference.mean
            energies = self.family.energies + columns @ columns
            # This difference is cheap, but it loses its digits for a member near the reference.
            if ((squares := energies - 2 * self._inner_products) > CLOSE * energies).all():
                return squares + np.einsum("ktd,ktd->k", offsets, offsets)
        return np.sum([np.einsum("kn,kn->k", part, part) for part in self.logarithms()], axis=0)

    def has_no_spread(self) -> bool:
        """Return whether the members differ only by rounding."""
        sizes = self.family.energies + np.sum(self.family.means**2, axis=(1, 2))
        return bool(
            self.family.weights @ (self.squared_distances - SAME_PROCESS_TOLERANCE * sizes) <= 0
        )

    def flat(self, point: Point) -> Array:
        """Return a point as one vector, whose squared norm is the process's second moment."""
        parts = (root * columns.ravel() for root, columns in zip(self._chunk_scales, point.columns))
        return np.concatenate([point.mean.ravel(), *parts])

    def unflat(self, vector: Array) -> Point:
        """Invert :meth:`flat`, for points with as many noises as the reference."""
        mean, own = self.reference
        first, *parts = np.split(vector, np.cumsum([mean.size, *(c.size for c in own[:-1])]))
        columns = [
            part.reshape(c.shape) / root for part, c, root in zip(parts, own, self._chunk_scales)
        ]
        return Point(first.reshape(mean.shape), columns)

    @functools.cached_property
    def _chunk_scales(self) -> list[float]:
        """The square root of the number of times that each chunk's steps stand for."""
        return [chunk.repeats**0.5 for chunk in self.family.distinct_columns()]

    @functools.cached_property
    def gram(self) -> Array:
        """The inner products of the logarithms, ``(K, K)``."""
        count = len(self.family)
        check_memory("the Gram matrix", (count, count), "Use fewer processes")
        gram = np.zeros((count, count))
        for part in self.logarithms():
            if part.any():
                gram += part @ part.T
        self.squared_distances = np.diagonal(gram)
        return gram

    def combination(self, coefficients: Array) -> Point:
        """Return the sum of the aligned members, each multiplied by its coefficient ``(K,)``."""
        pairs = zip(self.family.distinct_columns(), self.alignments)
        columns = [
            aligned_sum(chunk.columns, alignments * coefficients[:, None, None])
            for chunk, alignments in pairs
        ]
        return Point(self._mean(coefficients), columns)

    def process(self, coefficients: Array) -> P:
        """Return the same :meth:`combination` as a process, in the members' storage."""
        used = np.flatnonzero(coefficients) if coefficients.any() else np.zeros(1, dtype=int)
        members = Family([self.family.processes[k] for k in used], coefficients[used])
        alignments = np.empty(
            (members.n_times, len(used), members.noise_dim, self.alignments[0].shape[-1])
        )
        for chunk, part in zip(self.family.distinct_columns(), self.alignments):
            alignments[chunk.times] = part[:, used, : members.noise_dim]
        return members.combine(alignments, self._mean(coefficients), self.family.labels)

    def _mean(self, coefficients: Array) -> Array:
        """Combine the means. Working with offsets keeps the digits of a large common mean."""
        offsets = self.family.means - self.reference.mean
        return coefficients.sum() * self.reference.mean + np.einsum(
            "k,ktd->td", coefficients, offsets
        )


def cross_with(columns: Array, reference: Array) -> Array:
    """Return the cross products ``(n, K, p, q)`` of ``(n, K, p, m)`` with ``(n, q, m)``."""
    rows = columns.reshape(len(columns), -1, columns.shape[-1])
    return (rows @ transpose(reference)).reshape(*columns.shape[:3], -1)


def aligned_sum(columns: Array, alignments: Array) -> Array:
    """Return the sum ``(n, q, m)`` of columns ``(n, K, p, m)`` aligned by ``(n, K, p, q)``."""
    stacked = alignments.reshape(len(alignments), -1, alignments.shape[-1])
    rows = columns.reshape(len(columns), -1, columns.shape[-1])
    return transpose(stacked) @ rows
