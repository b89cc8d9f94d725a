"""Products of a large matrix with a thin one.

BLAS first copies a large operand into its own layout, which here costs more than the product. It
skips that for small matrices, so the rows go to it in strips.
"""

import numpy as np

from adaptedgeom._arrays import Array, transpose

#: The multiplications in a strip, well below where OpenBLAS starts to copy.
_STRIP_WORK = 2**18
#: With more columns than this, the copy pays.
_THIN = 8


def times_thin(rows: Array, thin: Array) -> Array:
    """``rows @ thin`` for ``(n or 1, a, m)`` and ``(n, m, r)``."""
    strips = _strips(rows, thin.shape[-1])
    if len(strips) == 1:
        return rows @ thin
    thin = np.ascontiguousarray(thin)
    return np.concatenate([rows[:, strip] @ thin for strip in strips], axis=1)


def transposed_times_thin(rows: Array, thin: Array) -> Array:
    """``rows' @ thin`` for ``(n or 1, a, m)`` and ``(n, a, r)``."""
    strips = _strips(rows, thin.shape[-1])
    if len(strips) == 1:
        return transpose(rows) @ thin
    total = transpose(thin[:, strips[0]]) @ rows[:, strips[0]]
    for strip in strips[1:]:
        total += transpose(thin[:, strip]) @ rows[:, strip]
    return np.ascontiguousarray(transpose(total))


def _strips(rows: Array, width: int) -> list[slice]:
    height, length = rows.shape[1:]
    if width == 1 or width > _THIN or height * length * width <= 2 * _STRIP_WORK:
        return [slice(None)]
    step = max(_STRIP_WORK // (length * width), _THIN)
    return [slice(start, start + step) for start in range(0, height, step)]
