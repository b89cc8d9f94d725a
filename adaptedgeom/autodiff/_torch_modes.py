"""PyTorch's modes: autocast, compilation, inference mode and the transforms of ``torch.func``.

This is the only file that uses private functions of PyTorch, which has no public way to look
beneath a transform. ``tests/geometry/test_torch_modes.py`` shows whether a release still suits it.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch.autograd import forward_ad

from adaptedgeom.autodiff._guard import guarded
from adaptedgeom.autodiff._nested import map_leaves, special_leaves

_functorch = torch._C._functorch


def run(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call ``function`` uncompiled and without autocast. The caller may overwrite its results.

    The compiler cannot trace the geometry, whose branches depend on the values of the tensors.
    """
    # The compiler takes seconds to import, and nothing is being compiled before it is imported.
    if "torch._dynamo" in sys.modules:
        return _run_in_graph_break(function, args, kwargs)
    return _run_without_autocast(function, args, kwargs)


def _run_without_autocast(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    tensors = filter(torch.is_tensor, special_leaves([*args, *kwargs.values()]))
    if devices := {tensor.device.type for tensor in tensors if _is_under_autocast(tensor)}:
        args = map_leaves(_at_least_float32, args)
        kwargs = {name: map_leaves(_at_least_float32, given) for name, given in kwargs.items()}
        with contextlib.ExitStack() as stack:
            for device in devices:
                stack.enter_context(torch.autocast(device, enabled=False))
            result = function(*args, **kwargs)
    else:
        result = function(*args, **kwargs)
    # The backward pass may need the result itself, so `loss += 1` has to act on a copy.
    return map_leaves(lambda leaf: leaf.clone() if is_traced(leaf) else leaf, result)


@torch._disable_dynamo
def _run_in_graph_break(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    # All operations share these two frames. The compiler would compile them anew for each, to no
    # effect, and then warn of too many recompilations.
    for code in _SHARED_CODE:
        torch._dynamo.eval_frame.skip_code(code)
    return _run_without_autocast(function, args, kwargs)


_SHARED_CODE = guarded(run).__code__, run.__code__


def _is_under_autocast(tensor: Any) -> bool:
    device = tensor.device.type
    return torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device)


def _at_least_float32(leaf: Any) -> Any:
    """Widen a network's half-precision output, as PyTorch's own losses do under autocast."""
    is_half = torch.is_tensor(leaf) and leaf.dtype in (torch.float16, torch.bfloat16)
    return leaf.float() if is_half else leaf


def _levels(tensor: Any) -> Iterator[Any]:
    """Yield the tensor as each enclosing transform sees it, and last the plain tensor."""
    yield tensor
    while _functorch.is_functorch_wrapped_tensor(tensor):
        tensor = _functorch.get_unwrapped(tensor)
        yield tensor


def is_traced(array: Any) -> bool:
    """Whether a derivative is taken through ``array``, in either mode and at any level."""
    if not torch.is_tensor(array):
        return False
    if torch.is_grad_enabled() and any(level.requires_grad for level in _levels(array)):
        return True
    return is_in_forward_mode() and _has_tangent(array)


def is_in_forward_mode() -> bool:
    """Whether a dual level is open, as it also is under ``torch.func.jvp``."""
    return forward_ad._current_level >= 0


def _has_tangent(tensor: Any) -> bool:
    try:
        _TangentProbe.apply(tensor)
    except _TangentFoundError:
        return True
    return False


class _TangentFoundError(Exception):
    """This exception carries the answer of ``_TangentProbe`` out of PyTorch."""


class _TangentProbe(torch.autograd.Function):
    """PyTorch calls this ``jvp`` only if the tensor has a tangent at some level of nesting."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: Any) -> Any:
        return tensor.new_zeros(())

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.save_for_forward(*inputs)

    @staticmethod
    def jvp(context: Any, tangent: Any) -> Any:
        raise _TangentFoundError


def outer_tangents_enabled() -> Any:
    """Return a context that turns forward mode back on inside a custom ``jvp``.

    PyTorch turns it off there, so ``jacfwd(jacfwd(f))`` would silently lose terms.
    """
    return forward_ad._set_fwd_grad_enabled(True)


def is_vectorized(array: Any) -> bool:
    """Whether ``vectorize=True`` or ``is_grads_batched=True`` has batched this gradient."""
    return torch.is_tensor(array) and _functorch.is_legacy_batchedtensor(array)


def to_numpy(tensor: Any) -> Any:
    """Return the tensor's numbers, also inside a transform, where it has no storage of its own."""
    *_, plain = _levels(tensor)
    with torch._C._DisableFuncTorch():
        return plain.detach().cpu().numpy()


def savable(tensor: Any) -> Any:
    """Copy a tensor that was made in inference mode, since no backward pass may save it."""
    if torch.is_grad_enabled() and any(level.is_inference() for level in _levels(tensor)):
        return tensor.clone()
    return tensor


def refuse_unsupported_modes(tensor: Any, name: str) -> None:
    """Raise if ``vmap`` maps over the tensor, at any level of nesting, or a graph is recorded."""
    if torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY) is not None:
        raise NotImplementedError(
            f"{name} is being traced into a graph, as by torch.func.linearize, which adaptedgeom "
            "does not support because its checks depend on the values. Use torch.func.jvp."
        )
    if any(map(_functorch.is_batchedtensor, _levels(tensor))):
        raise NotImplementedError(
            f"{name} is batched by torch.vmap, which adaptedgeom does not support because its "
            "checks depend on the values. Pass the whole batch instead: leading axes are batches."
        )
