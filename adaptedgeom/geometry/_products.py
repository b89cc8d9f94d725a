"""The check that tensors come through a geomstats product only on its PyTorch backend."""

import inspect
from typing import Any

import geomstats.backend as gs
from geomstats.geometry import product_manifold

from adaptedgeom._arrays import is_tensor

#: Only functions of these packages stand between a product and a check of its factor's arguments.
_LIBRARIES = ("adaptedgeom.", "geomstats.", "torch.")


def check_backend_of_product(**arrays: Any) -> None:
    """Refuse a tensor that a ``ProductManifold`` has handed on without splitting it.

    A product splits only the arrays of its backend, and gives anything else whole to each factor.
    If the factors have one shape, that looks like a batch, and only the caller tells them apart.
    """
    backend = gs.__name__.rpartition(".")[-1]
    tensors = [name for name, array in arrays.items() if is_tensor(array)]
    if tensors and backend != "pytorch" and _is_called_by_product():
        raise ValueError(
            f"{tensors[0]} is a tensor, which a geomstats product cannot split among its factors "
            f"on the {backend} backend. Set GEOMSTATS_BACKEND=pytorch before importing geomstats, "
            "or pass NumPy arrays."
        )


def _is_called_by_product() -> bool:
    """Whether the call stack leads to a ``ProductManifold`` without passing the user's code."""
    frame = inspect.currentframe()
    while frame and (module := frame.f_globals.get("__name__", "")).startswith(_LIBRARIES):
        if module == product_manifold.__name__:
            return True
        frame = frame.f_back
    return False
