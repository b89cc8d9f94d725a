"""Linear recursions, batched over blocks of time."""

import math

import numpy as np

from adaptedgeom._arrays import Array, pad_to

#: Blocks are no longer than this, since products of transitions may overflow before the states do.
_LONGEST_BLOCK = 64


def linear_scan(transitions: Array, inputs: Array) -> Array:
    """Return all ``s[t] = transitions[t] @ s[t - 1] + inputs[t]``, from ``s[-1] = 0``.

    ``inputs`` is ``(T, n, c)``; ``transitions`` is ``(T, n, n)`` or, if constant, ``(1, n, n)``.
    Blocks of time advance together from zero; a second pass carries the state across them.
    """
    n_times, size, width = inputs.shape
    length = min(_LONGEST_BLOCK, math.isqrt(n_times))
    n_blocks = -(-n_times // length)
    states = np.array(pad_to(inputs, n_blocks * length, axis=0), order="C")
    states = states.reshape(n_blocks, length, size, width)
    if len(transitions) == 1:
        steps = np.broadcast_to(transitions, (1, length, size, size))
    else:
        steps = pad_to(transitions, n_blocks * length, axis=0).reshape(-1, length, size, size)
    products = steps.copy()
    for j in range(1, length):
        states[:, j] += steps[:, j] @ states[:, j - 1]
        products[:, j] = steps[:, j] @ products[:, j - 1]
    for block in range(1, n_blocks):
        states[block] += products[block % len(products)] @ states[block - 1, -1]
    return states.reshape(-1, size, width)[:n_times]
