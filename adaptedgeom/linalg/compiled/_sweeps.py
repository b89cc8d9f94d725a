"""Align and average, one problem at a time, so that each stays in the processor's cache.

The lanes run over the inputs. The acceleration is the L-BFGS of ``solvers/_quasi_newton.py``.
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import LEAST_CURVATURE, ROUNDING, SMALL_SQUARE
from adaptedgeom.linalg.compiled._jacobi import polar_block
from adaptedgeom.linalg.compiled._lanes import LANES, helper, kernel, load, spread, store, total

# The vectors of one problem, by their rows in one array. Then come the remembered pairs.
_POINT, _IMAGE, _RESIDUAL, _LAST_POINT, _LAST_RESIDUAL, _PAIRS = range(6)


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
    """``out[at:] = left @ right``, three rows by two vectors at a time, all in registers."""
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
    result = spread(0.0)
    for e in range(0, size, LANES):
        result = result + load(vectors, a * size + e) * load(vectors, b * size + e)
    return total(result)


@helper
def _combine(vectors: Array, size: int, target: int, x: float, a: int, y: float, b: int) -> None:
    """``target = x * a + y * b``."""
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
    """Move the point by the two-loop recursion. ``pairs`` has reciprocal curvatures, and room."""
    memory, step = pairs.shape[1], np.intp(_IMAGE)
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
    share = longest / max(np.sqrt(_dot(vectors, size, step, step)), longest)
    _combine(vectors, size, np.intp(_POINT), 1.0, np.intp(_LAST_POINT), share, step)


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
    """From each of ``starts`` ``(n, m, r)``, on the problem ``blocks[which]`` ``(K, p, m)``.

    ``memory`` is 0 for plain sweeps. The last six arguments receive the results; ``gains``
    ``(n, budget)`` may be empty, and so may the problems' ``softness`` ``(K,)``.
    """
    _, n_inputs, p, full_height = blocks.shape
    rank, count = starts.shape[2], (n_inputs + LANES - 1) // LANES * LANES
    width, most = p * count, (full_height + LANES - 1) // LANES * LANES
    rows, length = min(p, rank), max(p, rank)
    row_step, step = (count, width) if p <= rank else (width, count)
    across, down = np.zeros(most * width), np.zeros(width * most)
    cross, work = np.zeros(rank * width), np.zeros(rows * (length + rows) * count)
    vectors, pairs = np.zeros((_PAIRS + 2 * memory) * rank * most), np.zeros((2, memory))
    point, image, residual = np.intp(_POINT), np.intp(_IMAGE), np.intp(_RESIDUAL)
    last_point, last_residual = np.intp(_LAST_POINT), np.intp(_LAST_RESIDUAL)
    soft = np.ones(count if len(softness) else 0)
    height = first = padded = 0
    for n in range(len(starts)):
        if n == 0 or which[n] != which[n - 1]:
            # Late time steps of a dense factor begin with zeros, which are left out.
            block, first = blocks[which[n]], full_height - 1
            for k in range(n_inputs):
                for i in range(p):
                    for e in range(first):
                        if block[k, i, e] != 0:
                            first = e
                            break
            height = full_height - first
            for k in range(min(len(soft), n_inputs)):
                soft[k] = softness[which[n], k]
            padded = (height + LANES - 1) // LANES * LANES
            for e in range(0, width * padded, LANES):
                store(down, e, spread(0.0))
            for k in range(n_inputs):
                for i in range(p):
                    for e in range(height):
                        entry = block[k, i, first + e]
                        across[e * width + i * count + k] = down[(i * count + k) * padded + e] = (
                            entry
                        )
        size = rank * padded
        for j in range(rank):
            for e in range(padded):
                vectors[j * padded + e] = starts[n, first + e, j] if e < height else 0.0
        for slot in range(memory):
            pairs[0, slot] = 0
        last_cost = moves = 0.0
        for sweep in range(1, budget + 1):
            _multiply(
                vectors, point * size, padded, rank, height, across, width, cross, point * size
            )
            for i in range(rows):
                for e in range(length):
                    for k in range(0, count, LANES):
                        store(
                            work,
                            (i * (length + rows) + e) * count + k,
                            load(cross, i * row_step + e * step + k),
                        )
            penalty = polar_block(work, rows, length, count, n_inputs, soft, cross, row_step, step)
            _multiply(cross, point * size, width, rank, width, down, padded, vectors, image * size)
            _combine(vectors, size, residual, 1.0, image, -1.0, point)
            moves, gain = _dot(vectors, size, residual, residual), _dot(vectors, size, image, image)
            iterations[n], penalties[n], gain = sweep, penalty, gain - penalty
            if len(gains):
                gains[n, sweep - 1] = gain
            if moves <= precision**2 or sweep == budget:
                break
            if memory == 0 or sweep <= 2 or moves - gain <= last_cost + ROUNDING:
                slot, scale = sweep % max(memory, 1), 1.0
                move, change = _PAIRS + 2 * slot, _PAIRS + 2 * slot + 1
                if memory and sweep > 2:
                    _combine(vectors, size, move, 1.0, point, -1.0, last_point)
                    _combine(vectors, size, change, 1.0, last_residual, -1.0, residual)
                    curvature = _dot(vectors, size, move, change)
                    pairs[0, slot] = 1 / curvature if curvature > LEAST_CURVATURE else 0.0
                    scale = max(
                        curvature / (_dot(vectors, size, change, change) + SMALL_SQUARE), 1.0
                    )
                _combine(vectors, size, last_point, 1.0, point, 0.0, point)
                _combine(vectors, size, last_residual, 1.0, residual, 0.0, residual)
                last_cost = moves - gain
            else:  # the proposal did harm: go back, and forget
                slot, scale = 0, 1.0
                for each in range(memory):
                    pairs[0, each] = 0
            if memory and sweep > 2:
                _propose(vectors, size, pairs, slot, scale, longest)
            else:
                _combine(vectors, size, point, 1.0, image, 0.0, image)
        steps[n] = np.sqrt(moves)
        for j in range(rank):
            for e in range(full_height):
                centers[n, e, j] = vectors[size + j * padded + e - first] if e >= first else 0.0
            for i in range(p):
                for k in range(n_inputs):
                    alignments[n, k, i, j] = cross[j * width + i * count + k]
