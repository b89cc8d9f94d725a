"""Nuclear norms and polar factors of 3 x 3 matrices, from their invariants.

The sum ``x`` of the singular values solves ``x^2 = |A|^2 + 2 sqrt(|cof A|^2 + 2 |det A| x)``. The
right side hardly depends on ``x``, so Newton's method needs only a few steps, at any rank.
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg.compiled._lanes import (
    LANES,
    absolute,
    helper,
    if_less,
    kernel,
    lane_numbers,
    largest,
    load,
    spread,
    sqrt,
    store,
)

#: The start is within 2% of the root, and each step more than doubles its digits.
_NEWTON_STEPS = 3
#: This keeps the divisors of a zero matrix positive.
_TINY = 1e-200
#: A polar factor errs by eps over the two lesser singular values, and is then polished once. Where
#: those are below this fraction of the norm, it is left to Jacobi's method.
_UNRELIABLE = 1e-5

Row = tuple[Array, ...]


@helper
def _cross(a: Row, b: Row) -> Row:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def _dot(a: Row, b: Row) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _row(entries: Array, start: int, step: int) -> Row:
    return load(entries, start), load(entries, start + step), load(entries, start + 2 * step)


@helper
def _invariants(a: Row, b: Row, c: Row) -> tuple[Array, Array, Array]:
    """Return the singular values' sum, the sum of their pairwise products, and the determinant."""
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
    return x, sqrt(minors + twice * x), along / squares


@helper
def _norms(entries: Array, start: int, n: int) -> Array:
    """Return the nuclear norms from matrix ``start`` on, among ``n`` stored entry first."""
    a, b = _row(entries, start, n), _row(entries, start + 3 * n, n)
    return _invariants(a, b, _row(entries, start + 6 * n, n))[0]


@helper
def _combination(x: Array, a: Row, y: Array, b: Row) -> Row:
    return x * a[0] + y * b[0], x * a[1] + y * b[1], x * a[2] + y * b[2]


@helper
def _cubed(row: Row, a: Row, b: Row, c: Row) -> Row:
    """Return the row of ``A A' A`` for this ``row`` of ``A``, whose rows are ``a, b, c``."""
    return _combination(
        spread(1.0), _combination(_dot(row, a), a, _dot(row, b), b), _dot(row, c), c
    )


@helper
def _polar_row(row: Row, cofactors: Row, cubed: Row, weights: Row) -> Row:
    """Combine one row each of ``A``, ``cof A`` and ``A A' A`` to that of the polar factor."""
    return _combination(
        spread(1.0), _combination(weights[0], row, weights[1], cofactors), weights[2], cubed
    )


@helper
def polar_3x3(work: Array, count: int, used: int, out: Array, row_step: int, step: int) -> bool:
    """Do the work of ``polar_block`` for 3 x 3 matrices, and return whether it was reliable.

    The factor comes from the Cayley-Hamilton theorem, and is polished by one step of Newton-Schulz.
    """
    zero, one, failures = spread(0.0), spread(1.0), spread(0.0)
    for k in range(0, count, LANES):
        a, b = _row(work, k, count), _row(work, 6 * count + k, count)
        c = _row(work, 12 * count + k, count)
        squares = _dot(a, a) + _dot(b, b) + _dot(c, c)
        unit = one / sqrt(squares + spread(_TINY))
        a, b, c = (
            _combination(unit, a, zero, a),
            _combination(unit, b, zero, b),
            _combination(unit, c, zero, c),
        )
        total, pairs, determinant = _invariants(a, b, c)
        divisor = total * pairs - absolute(determinant)
        # Lanes beyond the last input hold zeros. Anything else that is tiny, or huge, is
        # unreliable.
        in_use = if_less(lane_numbers(), spread(float(used - k)), one, zero)
        reliable = if_less(
            spread(_TINY**0.5), squares, if_less(spread(_UNRELIABLE), divisor, one, zero), zero
        )
        failures = failures + in_use * (one - reliable)
        inverse = if_less(zero, reliable, one / divisor, zero)
        signed = if_less(determinant, zero, zero - total, total)
        weights = (total * total - pairs) * inverse, signed * inverse, zero - inverse
        p = _polar_row(a, _cross(b, c), _cubed(a, a, b, c), weights)
        q = _polar_row(b, _cross(c, a), _cubed(b, a, b, c), weights)
        r = _polar_row(c, _cross(a, b), _cubed(c, a, b, c), weights)
        for i, row in enumerate((p, q, r)):
            polished = _combination(spread(1.5), row, spread(-0.5), _cubed(row, p, q, r))
            for j in range(3):
                store(out, i * row_step + j * step + k, polished[j])
    return largest(failures) == 0


@kernel
def nuclear_norms_3x3(entries: Array, result: Array) -> None:
    """Write the nuclear norms of matrices of norm up to 1, stored entry first, ``(3, 3, n)``."""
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
