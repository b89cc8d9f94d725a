"""Solutions of discrete Lyapunov and Stein equations, by Smith's doubling.

The equation ``X = A X B + M`` is solved by the series ``sum_j A^j M B^j``. The squarings
``A, A^2, A^4, ...`` and those of ``B`` each double the number of terms that have been summed. The
series has converged once the squarings have decayed, so they must come from a function that checks
this: :func:`decaying_squarings`, or the more accurate ``squarings`` of ``_powers.py``.

The functions take batches of NumPy arrays or of tensors.
"""

import math
from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array


def decaying_squarings(
    matrices: Array, negligible: float, most: int, largest: float = math.inf
) -> list[Array] | None:
    """Return ``F, F^2, F^4, ...`` for ``(..., n, n)``, until no entry exceeds ``negligible``.

    The result is ``None`` if that takes more than ``most`` powers, or if an entry reaches
    ``largest`` on the way.
    """
    powers = [matrices]
    if 0 in matrices.shape:
        return powers
    with np.errstate(over="ignore", invalid="ignore"):
        while negligible < (size := float(abs(powers[-1]).max())) < largest and len(powers) < most:
            powers.append(powers[-1] @ powers[-1])
    return powers if size <= negligible else None


def doubling_sum(left: Sequence[Array], middle: Array, right: Sequence[Array]) -> Array:
    """Return ``sum_j A^j M B^j``, from the squarings of ``A`` on the left and ``B`` on the right.

    The shorter list ends the sum, since the terms decay as soon as one of their factors does.
    """
    total = middle
    for left_power, right_power in zip(left, right):
        total = total + left_power @ total @ right_power
    return total
