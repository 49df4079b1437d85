"""Calls through an address, to compiled code or back to Python.

A kernel that takes its callee as an address is compiled once and stays cached, whatever it
calls. The calls use Numba's own convention, so exceptions pass through them.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastellipsoid._jit.mpfr_numbers.instructions import load, payload
from fastellipsoid._jit.mpfr_numbers.number_type import mpfr_type


def address_of(dispatcher: Any, arguments: tuple[Any, ...]) -> int:
    """The address of the code that `dispatcher` has compiled for these argument types."""
    compiled = dispatcher.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def emit_call(
    context: Any, builder: Any, address: Any, result: Any, kinds: Sequence[Any], values: Any
) -> Any:
    """Emit a call to `address`, passing on any exception that it raises."""
    convention = context.call_conv
    callee = builder.inttoptr(address, convention.get_function_type(result, kinds).as_pointer())
    status, value = convention.call_function(builder, callee, result, kinds, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


@intrinsic
def call(typing: Any, address: Any, result: Any, argument: Any) -> Any:
    """Call the compiled function at `address`, whose return type is `result`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_call(context, builder, values[0], signature.return_type, [argument], values[2:])

    return result.instance_type(types.intp, result, argument), emit


def call_python(callable_address: int, arguments: tuple[Any, ...]) -> float:
    """Call a Python object that returns a float or None. Arrays reach it as views."""
    return _call_python(callable_address, arguments, 0.0)


def call_python_for_mpfr(callable_address: int, arguments: tuple[Any, ...]) -> Any:
    """The same for one that is sure to return an mpfr, of no more bits than kernels hold."""
    return _call_python(callable_address, arguments, None)


@intrinsic
def _call_python(typing: Any, address: Any, arguments: Any, default: Any) -> Any:
    is_mpfr = default == types.none

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        boxed = python.from_native_value(arguments, values[1], context.get_env_manager(builder))
        returned = python.call(builder.inttoptr(values[0], python.pyobj), boxed)
        python.decref(boxed)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, returned)):
            python.gil_release(gil)
            context.call_conv.return_exc(builder)
        if is_mpfr:
            item = builder.ptrtoint(returned, ir.IntType(64))
            number = cgutils.alloca_once_value(builder, load(builder, payload(builder, item)))
        else:
            number = cgutils.alloca_once_value(builder, values[2])
            with builder.if_then(builder.icmp_unsigned("!=", returned, python.borrow_none())):
                builder.store(python.float_as_double(returned), number)
        python.decref(returned)
        python.gil_release(gil)
        return builder.load(number)

    return (mpfr_type if is_mpfr else types.float64)(types.intp, arguments, default), emit
