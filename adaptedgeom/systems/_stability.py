"""Whether a linear system is stable, so that it has a stationary law."""

import numpy as np

from adaptedgeom._arrays import Array

_MARGIN = 1e-12


def is_stable(transition: Array, continuous: bool) -> bool:
    """Whether all roots lie clearly inside the stable region."""
    return _excess(transition, continuous)[0] < -_MARGIN


def check_stable(transition: Array, continuous: bool, name: str) -> None:
    """Refuse a model that has no stationary law."""
    if not is_stable(transition, continuous):
        excess, root = _excess(transition, continuous)
        fault = "has a unit root" if excess < 1e-4 else "is unstable"
        measure = "real part" if continuous else "modulus"
        raise ValueError(
            f"{name} {fault} (a root of {measure} {root:.8g}), so the model is not stationary. "
            "Model the differences instead, or use adaptedgeom.models, on a finite horizon."
        )


def _excess(transition: Array, continuous: bool) -> tuple[float, float]:
    """How far the worst root lies outside the stable region, relatively, and its own size."""
    roots = np.linalg.eigvals(transition)
    radius = float(np.abs(roots).max())
    return (
        (float(roots.real.max()) / (radius or 1.0), float(roots.real.max()))
        if continuous
        else (radius - 1, radius)
    )
