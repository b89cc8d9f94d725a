"""Decorators that make a public operation independent of PyTorch's autocast and compiler."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Class = TypeVar("Class", bound=type)


def guarded(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Run ``function`` through :func:`_torch_modes.run` in any program that has imported PyTorch.

    Calls without tensors need this too, because ``torch.compile`` also traces NumPy code.
    """

    @functools.wraps(function)
    def wrapper(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        if sys.modules.get("torch") is None:
            return function(*args, **kwargs)
        from adaptedgeom.autodiff import _torch_modes

        return _torch_modes.run(function, args, kwargs)

    return wrapper


def guarded_methods(cls: Class) -> Class:
    """Apply :func:`guarded` to the constructor and the public methods that a class defines."""
    for name, member in list(vars(cls).items()):
        is_public = not name.startswith("_") or name in ("__init__", "__call__")
        if is_public and inspect.isfunction(member):
            setattr(cls, name, guarded(member))
    return cls
