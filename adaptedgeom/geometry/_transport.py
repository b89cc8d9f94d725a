"""Parallel transport of block columns along a horizontal line."""

import numpy as np
from scipy.integrate import solve_ivp

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._sylvester import solve_sylvester


def transport_correction(vector: Array, base: Array, direction: Array) -> Array:
    """Return what transport from ``L`` to ``L + V`` subtracts from ``W``; all are ``(..., m, r)``.

    The transport equation is ``dW/ds = -(L + s V) O``, where the skew ``O`` solves the Sylvester
    equation at ``L + s V`` with the right side ``V'W - W'V``. It moves ``W`` by ``-L A - V B``,
    with ``dA/ds = O`` and ``dB/ds = s O``. So only ``r x r`` matrices are integrated.
    """
    # Columns of unit size make the integrator's tolerances independent of the units.
    base_size, vector_size = (np.sqrt(squared_norm(a))[..., None, None] for a in (base, vector))
    base, direction = base / base_size, direction / base_size
    start = transpose(direction) @ vector / np.where(vector_size > 0, vector_size, 1.0)
    gram, mixed = transpose(base) @ base, transpose(direction) @ base
    direction_gram = transpose(direction) @ direction

    def derivative(s: float, state: Array) -> Array:
        a, b = state.reshape(2, *start.shape)
        product = start - mixed @ a - direction_gram @ b
        moved_gram = gram + s * (mixed + transpose(mixed)) + s * s * direction_gram
        generator = solve_sylvester(moved_gram, product - transpose(product)).ravel()
        return np.concatenate([generator, s * generator])

    solution = solve_ivp(
        derivative, (0, 1), np.zeros(2 * start.size), "DOP853", t_eval=[1], rtol=1e-11, atol=1e-13
    )
    if not solution.success:
        raise ValueError(
            "parallel transport is undefined along direction, which runs into a singular point; "
            "shorten it."
        )
    a, b = solution.y.reshape(2, *start.shape)
    return vector_size * (base @ a + direction @ b)
