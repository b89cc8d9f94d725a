"""From a model's parameters to its response and its mean, differentiably and in batch."""

import math
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, namespace, transpose
from adaptedgeom._exceptions import ProcessOverflowError
from adaptedgeom.autodiff._arguments import real_arrays
from adaptedgeom.autodiff._derivatives import inverse, matmul
from adaptedgeom.autodiff._interface import broadcast, functions, like, value, zeros
from adaptedgeom.geometry._layout import batch_shape
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.systems._laguerre import Operations, laguerre
from adaptedgeom.systems._lyapunov import decaying_squarings, doubling_sum
from adaptedgeom.systems._stability import is_stable

#: An entry that must vanish may be this fraction of the largest, as rounding in float32 and the
#: steps of a gradient check leave it. It is then ignored.
SLACK = 1e-4
#: After this many squarings, even the largest float below 1 has decayed to zero.
_MOST_SQUARINGS = 64
#: The variance only decides on a warning, so its sum may end at powers of this size.
_DECAYED = 1e-4


def parameters(**arrays: Any) -> list[Array]:
    """Convert named arguments to real arrays. Tables are refused, as labels would be lost."""
    for name, array in arrays.items():
        if is_table(array):
            raise TypeError(
                f"{name} is a labelled table, and this method reads arrays by position; pass "
                f"{name}.to_numpy(), or build a process from it and use space.to_point."
            )
    if arrays.get("mean", 0.0) is None:  # The processes' constructors take None too.
        arrays["mean"] = 0.0
    return real_arrays(**arrays)


def checked_system(F: Array, G: Array, H: Array, state_dim: int, noise_dim: int) -> list[Array]:
    """Return the matrices with common leading axes, and ``G`` with ``noise_dim`` columns."""
    F, G, H = (m.reshape((1, 1)) if m.ndim == 0 else m for m in (F, G, H))
    n = F.shape[-1]
    G, H = (G[:, None] if G.ndim == 1 else G), (H[None] if H.ndim == 1 else H)
    shapes = (("F", F, (n, n)), ("G", G, (n, G.shape[-1])), ("H", H, (state_dim, n)))
    for name, matrix, shape in shapes:
        if matrix.shape[-2:] != shape:
            raise ValueError(
                f"{name} has shape {tuple(matrix.shape)}; for {n} states and state_dim="
                f"{state_dim}, give (..., {shape[0]}, {shape[1]}). Leading axes are batches."
            )
    batch = batch_shape(F=(F, 2), G=(G, 2), H=(H, 2))
    return [broadcast(m, (*batch, *m.shape[-2:])) for m in (F, padded(G, "G", noise_dim), H)]


def padded(loadings: Array, name: str, noise_dim: int) -> Array:
    """Append zeros along the last axis, for the noises of the space that are not used."""
    given = loadings.shape[-1]
    if given > noise_dim:
        raise ValueError(
            f"{name} needs {given} noises at each time, but the space has noise_dim={noise_dim}; "
            f"build it with noise_dim={given}."
        )
    if given == noise_dim:
        return loadings
    unused = zeros((*loadings.shape[:-1], noise_dim - given), loadings)
    return functions(loadings).concatenate([loadings, unused], axis=-1)


def response(F: Array, G: Array, H: Array, n_lags: int) -> Array:
    """Return the blocks ``H F^k G``, flat as in a point, by repeated squaring of ``F``."""
    xp = functions(F)
    length = n_lags * H.shape[-2]
    rows = H  # of the observability matrix, whose number doubles in each step
    power = F
    with np.errstate(all="ignore"):
        while rows.shape[-2] < length:
            later = matmul(rows[..., : length - rows.shape[-2], :], power)
            rows = xp.concatenate([rows, later], axis=-2)
            power = matmul(power, power) if rows.shape[-2] < length else power
        result = matmul(rows, G).reshape((*F.shape[:-2], length * G.shape[-1]))
    if not namespace(F).isfinite(value(result)).all():
        raise ProcessOverflowError(
            f"F is so explosive that its response overflows within {n_lags} steps; bound its "
            "eigenvalues, or shorten the horizon."
        )
    return result


def in_laguerre_functions(F: Array, G: Array, rate: float) -> tuple[Array, Array]:
    """Return the discrete system whose response lists a continuous one's Laguerre coefficients."""
    return laguerre(F, G, rate, operations=Operations(inverse, matmul, like))


def check_stable(F: Array, continuous: bool) -> None:
    """Refuse a transition that has no stationary state."""
    # A point holds finitely many lags, so it needs no margin, and `stable` leaves hardly any.
    if not is_stable(value(F), continuous, margin=0.0):
        where = "with a negative real part" if continuous else "inside the unit circle"
        raise ValueError(
            f"F is not stable, so the model has no stationary state; keep its eigenvalues {where}, "
            "or use a FilteredGaussianSpace."
        )


def stationary_variance(F: Array, G: Array, H: Array) -> Array | float:
    """Return the sum of the squares of each whole response, ``(...)``, without a derivative.

    The result is infinite if the sum does not converge in the precision of ``F``.
    """
    F, G, H = map(value, (F, G, H))
    powers = decaying_squarings(F, _DECAYED, _MOST_SQUARINGS)
    if powers is None:
        return math.inf
    covariance = doubling_sum(powers, G @ transpose(G), [transpose(power) for power in powers])
    return ((H @ covariance) * H).sum(axis=(-2, -1))


def checked_mean(mean: Array, n_times: int, state_dim: int) -> Array:
    """Return ``(..., T, d)``, from a number, ``(d,)``, ``(..., T, d)`` or ``(..., T d)``."""
    given, shape = tuple(mean.shape), (n_times, state_dim)
    if given[-1:] == (n_times * state_dim,) and n_times > 1:
        return mean.reshape((*given[:-1], *shape))
    if any(length not in (1, full) for length, full in zip(given[::-1], shape[::-1])):
        raise ValueError(
            f"mean has shape {given}; give a number, ({state_dim},) or (..., {n_times}, "
            f"{state_dim})."
        )
    return broadcast(mean, (*given[:-2], *shape))
