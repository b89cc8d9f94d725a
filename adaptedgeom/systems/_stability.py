"""Whether a linear system is stable, so that it has a stationary law."""

import numpy as np

from adaptedgeom._arrays import EPS, Array, namespace

#: Rounding can move a unit root this far into the stable region.
_MARGIN = 1e-12
#: An error message calls an eigenvalue this close to the boundary a unit root.
_UNIT_ROOT = 1e-4
#: From this many states on, squaring a matrix a few times is much faster than its eigenvalues.
_FEWEST_STATES_TO_SQUARE = 32
#: A proof within this many squarings puts all roots below 0.999, far inside the margin.
_MOST_SQUARINGS = 10
#: A power of this norm has too much rounding to prove anything.
_LARGEST_NORM = 1e8


def is_stable(transitions: Array, continuous: bool, margin: float = _MARGIN) -> bool:
    """Whether all eigenvalues of the arrays or tensors ``(..., n, n)`` lie in the stable region.

    They must be further than ``margin`` from its boundary. In continuous time the margin is
    relative to the spectral radius, so the unit of time does not matter.
    """
    roots = namespace(transitions).linalg.eigvals(transitions)
    return bool((_excess(roots, continuous) < -margin).all())


def check_stable(transition: Array, continuous: bool, name: str) -> None:
    """Refuse a transition ``(n, n)`` that has no stationary law."""
    is_large = not continuous and len(transition) >= _FEWEST_STATES_TO_SQUARE
    if (is_large and _has_contracting_power(transition)) or is_stable(transition, continuous):
        return
    roots = np.linalg.eigvals(transition)
    fault = "has a unit root" if _excess(roots, continuous).max() < _UNIT_ROOT else "is unstable"
    measure = "real part" if continuous else "modulus"
    worst = (roots.real if continuous else np.abs(roots)).max()
    raise ValueError(
        f"{name} {fault} (a root of {measure} {worst:.8g}), so the model is not stationary. "
        "Model the differences instead, or use adaptedgeom.models, on a finite horizon."
    )


def _has_contracting_power(matrix: Array) -> bool:
    """Whether repeated squaring proves stability, since a norm bounds the spectral radius.

    A proof needs a bound on the rounding, which the squarings of the doubling sums do not keep.
    """
    error = 0.0  # This bounds the rounding in the current power.
    for _ in range(_MOST_SQUARINGS):
        with np.errstate(over="ignore"):
            norm = float(np.linalg.norm(matrix))
        if not norm + error < _LARGEST_NORM:
            return False
        if norm + error < 0.5:
            return True
        error = (2 * norm + error) * error + len(matrix) * EPS * norm**2
        matrix = matrix @ matrix
    return False


def _excess(roots: Array, continuous: bool) -> Array:
    """Return how far each eigenvalue ``(..., n)`` lies outside the stable region, relatively."""
    if not continuous:
        return abs(roots) - 1
    radius = namespace(roots).max(abs(roots), axis=-1, keepdims=True)
    return roots.real / (radius + (radius == 0))
