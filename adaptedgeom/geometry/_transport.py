"""Parallel transport of block columns along a horizontal line."""

import numpy as np
from scipy.integrate import solve_ivp

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._sylvester import solve_sylvester


def transport_correction(vector: Array, base: Array, direction: Array) -> Array:
    """What transport from ``L`` to ``L + V`` subtracts from ``W``, for columns ``(..., m, r)``.

    The equation ``W' = -(L + s V) O``, with ``O = S_s(V'W - W'V)``, moves ``W`` by ``-L A - V B``
    where ``A' = O`` and ``B' = s O``. So only ``r x r`` matrices are integrated.
    """
    base_size, vector_size = (np.sqrt(squared_norm(a))[..., None, None] for a in (base, vector))
    base, direction = base / base_size, direction / base_size
    start = transpose(direction) @ vector / np.where(vector_size > 0, vector_size, 1.0)
    gram, mixed = transpose(base) @ base, transpose(direction) @ base
    speed = transpose(direction) @ direction

    def rate(s: float, state: Array) -> Array:
        a, b = state.reshape(2, *start.shape)
        product = start - mixed @ a - speed @ b
        moved_gram = gram + s * (mixed + transpose(mixed)) + s * s * speed
        spin = solve_sylvester(moved_gram, product - transpose(product)).ravel()
        return np.concatenate([spin, s * spin])

    solution = solve_ivp(
        rate, (0, 1), np.zeros(2 * start.size), "DOP853", t_eval=[1], rtol=1e-11, atol=1e-13
    )
    if not solution.success:
        raise ValueError(
            "parallel transport is undefined along direction, which runs into a singular point; "
            "shorten it."
        )
    a, b = solution.y.reshape(2, *start.shape)
    return vector_size * (base @ a + direction @ b)
