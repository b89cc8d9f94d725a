"""The library's own warnings and errors."""

import inspect
import os
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
#: These modules of PyTorch stand between a caller and an operation that must not be compiled.
_COMPILER_MODULES = ("torch._compile", "torch._dynamo.eval_frame")


class ConvergenceWarning(UserWarning):
    """A solver ran out of iterations, so its answer may be improved on."""


class SingularCovarianceWarning(UserWarning):
    """Rounding, or a shortage of paths, decides what a process learns at some time."""


class DenseSizeError(MemoryError, ValueError):
    """An array beyond the limit of :func:`set_dense_limit` was asked for."""


class ProcessOverflowError(OverflowError, ValueError):
    """A process grows beyond the range of float64 within its horizon."""

    def __init__(self, *args: object) -> None:
        default = (
            "a process overflows float64 within its horizon: its dynamics are explosive or its "
            "units are too large. Use a shorter horizon (n_times) or rescale it."
        )
        super().__init__(*(args or (default,)))


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the nearest caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and _is_internal(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(frame: FrameType) -> bool:
    is_ours = frame.f_code.co_filename.startswith(_PACKAGE)
    return is_ours or frame.f_globals.get("__name__") in _COMPILER_MODULES
