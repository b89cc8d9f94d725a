"""Whether a linear system is stable, so that it has a stationary law."""

import numpy as np

from adaptedgeom._arrays import Array, namespace

#: Rounding can move a unit root this far into the stable region.
_MARGIN = 1e-12
#: An error message calls an eigenvalue this close to the boundary a unit root.
_UNIT_ROOT = 1e-4


def is_stable(transitions: Array, continuous: bool, margin: float = _MARGIN) -> bool:
    """Whether all eigenvalues of the arrays or tensors ``(..., n, n)`` lie in the stable region.

    They must be further than ``margin`` from its boundary. In continuous time the margin is
    relative to the spectral radius, so the unit of time does not matter.
    """
    roots = namespace(transitions).linalg.eigvals(transitions)
    return bool((_excess(roots, continuous) < -margin).all())


def check_stable(transition: Array, continuous: bool, name: str) -> None:
    """Refuse a transition ``(n, n)`` that has no stationary law."""
    if is_stable(transition, continuous):
        return
    roots = np.linalg.eigvals(transition)
    fault = "has a unit root" if _excess(roots, continuous).max() < _UNIT_ROOT else "is unstable"
    measure = "real part" if continuous else "modulus"
    worst = (roots.real if continuous else np.abs(roots)).max()
    raise ValueError(
        f"{name} {fault} (a root of {measure} {worst:.8g}), so the model is not stationary. "
        "Model the differences instead, or use adaptedgeom.models, on a finite horizon."
    )


def _excess(roots: Array, continuous: bool) -> Array:
    """Return how far each eigenvalue ``(..., n)`` lies outside the stable region, relatively."""
    if not continuous:
        return abs(roots) - 1
    radius = namespace(roots).max(abs(roots), axis=-1, keepdims=True)
    return roots.real / (radius + (radius == 0))
