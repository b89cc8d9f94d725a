"""The sweeps of ``solvers/_alternating.py``, for one problem at a time so that it stays in cache.

A sweep aligns each input to a center, which is the *point*, and averages the aligned inputs to the
*image*. The *residual* is the image minus the point. The acceleration is the L-BFGS of
``solvers/_quasi_newton.py``.

The lanes run over the ``K`` inputs, whose number is padded to ``count``. All work arrays are flat:

- ``stacked`` is the problem's matrix ``B``, ``(height, p, count)``;
- ``transposed`` is ``B'``, ``(p, count, padded)``, with the height padded to whole lanes;
- ``cross`` is ``(r, p, count)``, and holds the cross products and then their polar factors;
- ``vectors`` has one row for each transposed center ``(r, padded)`` that is kept.
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import LEAST_CURVATURE, ROUNDING, SMALL_SQUARE
from adaptedgeom.linalg.compiled._jacobi import polar_block
from adaptedgeom.linalg.compiled._lanes import (
    LANES,
    helper,
    inlined,
    kernel,
    load,
    spread,
    store,
    total,
)

# These are the rows of `vectors`.
_POINT = 0
_IMAGE = 1
_RESIDUAL = 2
_LAST_POINT = 3
_LAST_RESIDUAL = 4
#: From this row on, each pair of L-BFGS has a move and then a change of gradient.
_PAIRS = 5


@helper
def _multiply(
    left: Array,
    start: int,
    step: int,
    n_rows: int,
    n_inner: int,
    right: Array,
    width: int,
    out: Array,
    at: int,
) -> None:
    """Set ``out[at:] = left @ right``, three rows by two vectors at a time, all in registers.

    ``left`` is ``(n_rows, n_inner)``, begins at ``start`` and has the row stride ``step``.
    ``right`` is ``(n_inner, width)``. A ragged edge repeats the last row or vector.
    """
    for i in range(0, n_rows, 3):
        j, k = min(i + 1, n_rows - 1), min(i + 2, n_rows - 1)
        for u in range(0, width, 2 * LANES):
            v = min(u + LANES, width - LANES)
            iu = iv = ju = jv = ku = kv = spread(0.0)
            for e in range(n_inner):
                first, second = load(right, e * width + u), load(right, e * width + v)
                a = spread(left[np.uintp(start + i * step + e)])
                b = spread(left[np.uintp(start + j * step + e)])
                c = spread(left[np.uintp(start + k * step + e)])
                iu, ju, ku = iu + a * first, ju + b * first, ku + c * first
                iv, jv, kv = iv + a * second, jv + b * second, kv + c * second
            store(out, at + i * width + u, iu)
            store(out, at + i * width + v, iv)
            store(out, at + j * width + u, ju)
            store(out, at + j * width + v, jv)
            store(out, at + k * width + u, ku)
            store(out, at + k * width + v, kv)


@helper
def _dot(vectors: Array, size: int, a: int, b: int) -> float:
    """Return the inner product of the rows ``a`` and ``b``, which have ``size`` entries."""
    result = spread(0.0)
    for e in range(0, size, LANES):
        result = result + load(vectors, a * size + e) * load(vectors, b * size + e)
    return total(result)


@helper
def _combine(vectors: Array, size: int, target: int, x: float, a: int, y: float, b: int) -> None:
    """Set the row ``target`` to ``x`` times the row ``a`` plus ``y`` times the row ``b``."""
    first, second = spread(x), spread(y)
    for e in range(0, size, LANES):
        store(
            vectors,
            target * size + e,
            first * load(vectors, a * size + e) + second * load(vectors, b * size + e),
        )


@helper
def _propose(
    vectors: Array, size: int, pairs: Array, newest: int, scale: float, longest: float
) -> None:
    """Set the point to the last point plus the step of L-BFGS, by the two-loop recursion.

    ``pairs[0]`` has the reciprocal curvature of each pair, or zero if the pair is not in use, and
    ``pairs[1]`` is scratch space. The step is built in the image's row, and is at most ``longest``.
    """
    memory = pairs.shape[1]
    step = np.intp(_IMAGE)  # a plain constant would make numba compile a helper for each value
    _combine(vectors, size, step, 1.0, np.intp(_LAST_RESIDUAL), 0.0, step)
    for age in range(memory):
        slot = (newest - age) % memory
        if pairs[0, slot] != 0:
            pairs[1, slot] = pairs[0, slot] * _dot(vectors, size, _PAIRS + 2 * slot, step)
            _combine(vectors, size, step, 1.0, step, -pairs[1, slot], _PAIRS + 2 * slot + 1)
    _combine(vectors, size, step, scale, step, 0.0, step)
    for age in range(memory - 1, -1, -1):
        slot = (newest - age) % memory
        if pairs[0, slot] != 0:
            weight = pairs[1, slot] - pairs[0, slot] * _dot(
                vectors, size, _PAIRS + 2 * slot + 1, step
            )
            _combine(vectors, size, step, 1.0, step, weight, _PAIRS + 2 * slot)
    shortening = longest / max(np.sqrt(_dot(vectors, size, step, step)), longest)
    _combine(vectors, size, np.intp(_POINT), 1.0, np.intp(_LAST_POINT), shortening, step)


@inlined
def _copy(vectors: Array, size: int, target: int, source: int) -> None:
    _combine(vectors, size, target, 1.0, source, 0.0, source)


@inlined
def _remember(vectors: Array, size: int, pairs: Array, slot: int) -> float:
    """Store the newest pair of L-BFGS, and return the scale of the initial inverse Hessian."""
    move = _PAIRS + 2 * slot
    change = move + 1
    _combine(vectors, size, move, 1.0, np.intp(_POINT), -1.0, np.intp(_LAST_POINT))
    _combine(vectors, size, change, 1.0, np.intp(_LAST_RESIDUAL), -1.0, np.intp(_RESIDUAL))
    curvature = _dot(vectors, size, move, change)
    pairs[0, slot] = 1 / curvature if curvature > LEAST_CURVATURE else 0.0
    return max(curvature / (_dot(vectors, size, change, change) + SMALL_SQUARE), 1.0)


@inlined
def _forget(pairs: Array) -> None:
    for slot in range(pairs.shape[1]):
        pairs[0, slot] = 0


@inlined
def _advance(
    vectors: Array,
    size: int,
    pairs: Array,
    sweep: int,
    cost: float,
    last_cost: float,
    longest: float,
) -> float:
    """Choose the next point after a sweep, and return the cost at the last point that was accepted.

    The first two sweeps are plain. The first brings the start to the size of an average, and the
    second begins the first pair of L-BFGS.
    """
    memory = pairs.shape[1]
    accelerated = memory > 0 and sweep > 2
    slot = 0
    scale = 1.0
    if not accelerated or cost <= last_cost + ROUNDING:
        if accelerated:
            slot = sweep % memory
            scale = _remember(vectors, size, pairs, slot)
        _copy(vectors, size, np.intp(_LAST_POINT), np.intp(_POINT))
        _copy(vectors, size, np.intp(_LAST_RESIDUAL), np.intp(_RESIDUAL))
        last_cost = cost
    else:  # the proposal raised the cost, so restart from the point before it
        _forget(pairs)
    if accelerated:
        _propose(vectors, size, pairs, slot, scale, longest)
    else:
        _copy(vectors, size, np.intp(_POINT), np.intp(_IMAGE))
    return last_cost


@inlined
def _leading_zeros(block: Array) -> int:
    """Count the zeros with which all rows of ``(K, p, m)`` begin, but leave at least one entry."""
    n_inputs, p, full_height = block.shape
    first = full_height - 1
    for k in range(n_inputs):
        for i in range(p):
            for e in range(first):
                if block[k, i, e] != 0:
                    first = e
                    break
    return first


@inlined
def _load_problem(
    block: Array, first: int, count: int, padded: int, stacked: Array, transposed: Array
) -> None:
    """Copy the entries of ``(K, p, m)`` from ``first`` on into the two layouts of ``B``."""
    n_inputs, p, full_height = block.shape
    width = p * count
    for e in range(0, width * padded, LANES):
        store(transposed, e, spread(0.0))
    for k in range(n_inputs):
        for i in range(p):
            for e in range(full_height - first):
                entry = block[k, i, first + e]
                stacked[e * width + i * count + k] = entry
                transposed[(i * count + k) * padded + e] = entry


@inlined
def _align(
    cross: Array, work: Array, p: int, rank: int, count: int, n_inputs: int, softness: Array
) -> float:
    """Replace the cross products by their polar factors, and return the entropic penalty."""
    # polar_block takes wide matrices, so tall ones are read and written transposed.
    rows, length = min(p, rank), max(p, rank)
    row_step, step = (count, p * count) if p <= rank else (p * count, count)
    for i in range(rows):
        for e in range(length):
            for k in range(0, count, LANES):
                entry = load(cross, i * row_step + e * step + k)
                store(work, (i * (length + rows) + e) * count + k, entry)
    return polar_block(work, rows, length, count, n_inputs, softness, cross, row_step, step)


@inlined
def _whole_lanes(number: int) -> int:
    return (number + LANES - 1) // LANES * LANES


@kernel
def sweeps(
    blocks: Array,
    softness: Array,
    which: Array,
    starts: Array,
    precision: float,
    budget: int,
    memory: int,
    longest: float,
    alignments: Array,
    centers: Array,
    steps: Array,
    iterations: Array,
    penalties: Array,
    gains: Array,
) -> None:
    """Sweep each start until a sweep moves it by at most ``precision``, or ``budget`` times.

    ``starts`` is ``(n, m, r)``, and start ``i`` belongs to the problem ``blocks[which[i]]``, which
    is ``(K, p, m)``. ``softness`` has a row ``(K,)`` for each entropic problem, or is empty. L-BFGS
    keeps ``memory`` pairs, or none for plain sweeps, and its steps are at most ``longest``.

    The next five arguments receive the fields of an ``Ascent``. Unless ``gains`` is empty, it
    receives the gain after each sweep, ``(n, budget)``.
    """
    _, n_inputs, p, full_height = blocks.shape
    rank = starts.shape[2]
    count = _whole_lanes(n_inputs)
    width = p * count
    tallest = _whole_lanes(full_height)
    stacked = np.zeros(tallest * width)
    transposed = np.zeros(width * tallest)
    cross = np.zeros(rank * width)
    work = np.zeros(min(p, rank) * (p + rank) * count)
    vectors = np.zeros((_PAIRS + 2 * memory) * rank * tallest)
    pairs = np.zeros((2, memory))
    soft = np.ones(count if len(softness) else 0)
    point, image, residual = np.intp(_POINT), np.intp(_IMAGE), np.intp(_RESIDUAL)
    origin = np.intp(0)
    height = first = padded = 0
    for n in range(len(starts)):
        if n == 0 or which[n] != which[n - 1]:
            # Load a new problem, without the zeros with which late times of a dense factor begin.
            first = _leading_zeros(blocks[which[n]])
            height = full_height - first
            padded = _whole_lanes(height)
            _load_problem(blocks[which[n]], first, count, padded, stacked, transposed)
            for k in range(min(len(soft), n_inputs)):
                soft[k] = softness[which[n], k]

        # Load the start as the point.
        size = rank * padded
        for j in range(rank):
            for e in range(padded):
                vectors[j * padded + e] = starts[n, first + e, j] if e < height else 0.0
        _forget(pairs)

        last_cost = squared_step = 0.0
        for sweep in range(1, budget + 1):
            # Form the cross products B^k' Y, take their polar factors M^k, and average to B M.
            _multiply(vectors, point * size, padded, rank, height, stacked, width, cross, origin)
            penalty = _align(cross, work, p, rank, count, n_inputs, soft)
            _multiply(cross, origin, width, rank, width, transposed, padded, vectors, image * size)

            _combine(vectors, size, residual, 1.0, image, -1.0, point)
            squared_step = _dot(vectors, size, residual, residual)
            gain = _dot(vectors, size, image, image) - penalty
            iterations[n] = sweep
            penalties[n] = penalty
            if len(gains):
                gains[n, sweep - 1] = gain
            if squared_step <= precision**2 or sweep == budget:
                break
            cost = squared_step - gain  # the Frechet function at the point, up to a constant
            last_cost = _advance(vectors, size, pairs, sweep, cost, last_cost, longest)

        # Write out the last image, and the blocks that average to it.
        steps[n] = np.sqrt(squared_step)
        for j in range(rank):
            for e in range(full_height):
                at = image * size + j * padded + e - first
                centers[n, e, j] = vectors[at] if e >= first else 0.0
            for i in range(p):
                for k in range(n_inputs):
                    alignments[n, k, i, j] = cross[j * width + i * count + k]
