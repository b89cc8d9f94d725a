"""Nuclear norms of 3 x 3 matrices, from their invariants.

The sum ``x`` of the singular values solves ``x^2 = |A|^2 + 2 sqrt(|cof A|^2 + 2 |det A| x)``. The
right side hardly depends on ``x``, so Newton's method needs only a few steps, at any rank.
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg.compiled._lanes import (
    LANES,
    absolute,
    helper,
    kernel,
    load,
    spread,
    sqrt,
    store,
)

#: The start is within 2% of the root, and each step more than doubles its digits.
_NEWTON_STEPS = 3
#: Keeps the divisors of a zero matrix positive.
_TINY = 1e-200


@helper
def _cross(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def _dot(a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _row(entries: Array, start: int, step: int) -> tuple[Array, ...]:
    return load(entries, start), load(entries, start + step), load(entries, start + 2 * step)


@helper
def _norms(entries: Array, start: int, n: int) -> Array:
    a, b, c = (
        _row(entries, start, n),
        _row(entries, start + 3 * n, n),
        _row(entries, start + 6 * n, n),
    )
    u, v, w = _cross(b, c), _cross(c, a), _cross(a, b)
    squares = _dot(a, a) + _dot(b, b) + _dot(c, c) + spread(_TINY)
    minors = _dot(u, u) + _dot(v, v) + _dot(w, w) + spread(_TINY)
    # cof(cof A) = det(A) A. Unlike a row expansion, this stays accurate near rank one.
    along = _dot(_cross(v, w), a) + _dot(_cross(w, u), b) + _dot(_cross(u, v), c)
    twice, two = absolute(along + along) / squares, spread(2.0)
    x = sqrt(squares + two * sqrt(minors + twice * sqrt(spread(3.0) * squares)))
    for _ in range(_NEWTON_STEPS):
        pairs = sqrt(minors + twice * x)
        x = x - (x * x - squares - two * pairs) * pairs / (two * x * pairs - twice)
    return x


@kernel
def nuclear_norms_3x3(entries: Array, result: Array) -> None:
    """Of matrices of norm up to 1, stored entry first, ``(3, 3, n)``."""
    n = len(result)
    whole = n - n % LANES
    for start in range(0, whole, LANES):
        store(result, start, _norms(entries, start, n))
    rest, norms = np.zeros((3, 3, LANES)), np.zeros(LANES)
    for k in range(whole, n):
        for e in range(9):
            rest[e // 3, e % 3, k - whole] = entries[e // 3, e % 3, k]
    store(norms, 0, _norms(rest, np.intp(0), np.intp(LANES)))
    for k in range(whole, n):
        result[k] = norms[k - whole]
