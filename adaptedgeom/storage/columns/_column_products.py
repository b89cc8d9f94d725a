"""Cross products of factors in any storage, from their chunks of block columns."""

from collections.abc import Iterator, Sequence
from typing import Any

from adaptedgeom._arrays import Array
from adaptedgeom.storage.columns._columns import distinct_chunks
from adaptedgeom.storage.columns._products import (
    NEGLIGIBLE,
    CrossProducts,
    cached_steps,
    products_of,
    strip_height,
    unit_columns,
)


def from_columns(
    storages: Sequence[Any], index: Array, n_first: int | None
) -> Iterator[CrossProducts]:
    """Yield the cross products among the factors at the positions ``index``.

    The first ``n_first`` of those meet the others or, if that is ``None``, all meet all.
    """
    for chunk in distinct_chunks([storages[k] for k in index], energy_tolerance=NEGLIGIBLE):
        units, norms = unit_columns(chunk.columns)
        norms = norms * chunk.repeats**0.5
        # A dense factor's columns are zero above the diagonal, and those rows are skipped.
        first_rows = units.any(axis=(1, 2)).argmax(axis=1)
        for rows, others, batch in _strips(len(index), n_first, units.shape[1]):
            for times in (slice(t, t + batch) for t in range(0, len(units), batch)):
                part = units[times, :, :, first_rows[times].min() :]
                products = products_of(part[:, :, rows], part[:, :, others])
                yield CrossProducts.of_units(
                    index[rows], index[others], products, norms[times, rows], norms[times, others]
                )


def _strips(count: int, n_first: int | None, noise_dim: int) -> Iterator[tuple[slice, slice, int]]:
    """Yield each strip of factors, the factors it meets, and the time steps that fit the cache."""
    n_rows = n_first or count
    height = strip_height(noise_dim)
    for start in range(0, n_rows, height):
        stop = min(start + height, n_rows)
        first_other = n_first or start
        n_pairs = (stop - start) * (count - first_other)
        yield slice(start, stop), slice(first_other, count), cached_steps(noise_dim, n_pairs)
