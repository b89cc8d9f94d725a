"""A number type for numba that holds eight floats, and the decorator of the kernels.

Small matrices have loops too short for a compiler to vectorise. With this type a kernel is written
for one matrix and runs on eight, in whatever vector instructions the processor has.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from adaptedgeom.linalg.compiled._cache import KernelCache

#: Eight floats fill the widest vector registers, and narrower processors split them.
LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("adaptedgeom.lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile at the first call, and keep the code on disk if any folder for that is writable."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)  # noqa: SLF001 (numba has no public way)
    return compiled


#: The decorator of functions that kernels call. They allocate nothing, so they count no references.
helper: Any = numba.njit(
    error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


#: The same for a step of an inner loop, where passing the arrays to a call would cost time.
inlined: Any = numba.njit(
    error_model="numpy",
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    inline="always",
)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Read ``LANES`` entries of a contiguous array, from the flat position ``start`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write the lanes into a contiguous array, from the flat position ``start`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Broadcast one number to every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(types.float64), generate


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return each lane's own index."""
    return _LANES(), lambda *_: _VECTOR([float(lane) for lane in range(LANES)])


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then`` in the lanes where ``a < b``, and ``otherwise`` in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _LANES(*[_LANES] * 4), generate


def _llvm_function(name: str) -> Any:
    """Return the elementwise function that LLVM knows by this name."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, arguments)

    return intrinsic(lambda _, a: (_LANES(_LANES), generate))


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Return a function that combines all lanes to one float, pair by pair."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [value], order = arguments, ir.VectorType(ir.IntType(32), LANES)
        for step in 4, 2, 1:
            swapped = builder.shuffle_vector(value, value, order([i ^ step for i in range(LANES)]))
            value = combine(builder, value, swapped)
        return builder.extract_element(value, ir.IntType(32)(0))

    return intrinsic(lambda _, a: (types.float64(_LANES), generate))


def _operation(instruction: str) -> Any:
    """Return an elementwise arithmetic instruction, which may fuse with its neighbours."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    return intrinsic(lambda _, a, b: (_LANES(_LANES, _LANES), generate))


def _define(symbol: Any, instruction: str) -> None:
    """Make a Python operator on lanes compile to this instruction."""
    operation = _operation(instruction)
    overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if a == b == _LANES else None)


sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
for _symbol in "add", "sub", "mul", "truediv":
    _define(getattr(operator, _symbol), "f" + _symbol[-3:])
