"""The LLVM instructions behind the mpfr number type.

A *value* is an mpfr_t with its digits in it, which lives in registers. To call MPFR it is
*spilled* to a cell on the stack, and the result is fetched from another.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from fastellipsoid._jit.intrinsics import call_llvm
from fastellipsoid._jit.mpfr_numbers.api import (
    DIGITS,
    EXPONENT,
    NEAREST,
    PAYLOAD,
    PRECISION,
    SIGN,
    ZERO,
    symbol,
)

MOST_BITS = 512

_WORD, _INT, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_DIGITS = ir.VectorType(_WORD, MOST_BITS // 64)
VALUE = ir.LiteralStructType([_WORD, _WORD, _WORD, _DIGITS])  # an mpfr_t, with its digits in it
_CELL = ir.ArrayType(_WORD, DIGITS + 2 + _DIGITS.count)  # an mpfr_t, its digits, and a word more


def _word(builder: Any, number: Any, index: int, kind: Any = _WORD) -> Any:
    return builder.inttoptr(builder.add(number, _WORD(8 * index)), kind.as_pointer())


def payload(builder: Any, item: Any) -> Any:
    """The address of the mpfr_t in an object."""
    return builder.add(item, _WORD(8 * PAYLOAD))


def new_cell(builder: Any, precision: Any) -> Any:
    """The address of an mpfr_t on the stack, which has no value yet."""
    number = builder.ptrtoint(cgutils.alloca_once(builder, _CELL), _WORD)
    builder.store(precision, _word(builder, number, PRECISION))
    builder.store(builder.add(number, _WORD(8 * (DIGITS + 1))), _word(builder, number, DIGITS))
    return number


def spill(builder: Any, value: Any) -> Any:
    """The address of an mpfr_t on the stack that holds a value."""
    number = new_cell(builder, builder.extract_value(value, PRECISION))
    for index in (SIGN, EXPONENT):
        builder.store(builder.extract_value(value, index), _word(builder, number, index))
    digits = builder.extract_value(value, DIGITS)
    builder.store(digits, _word(builder, number, DIGITS + 1, _DIGITS), align=8)
    return number


def _value(builder: Any, *parts: Any) -> Any:
    value = VALUE(None)
    for index, part in enumerate(parts):
        value = builder.insert_value(value, part, index)
    return value


def fetch(builder: Any, number: Any, digits: Any = None) -> Any:
    """The value in a cell on the stack, or in any mpfr_t whose `digits` have been copied."""
    sign = builder.sext(builder.load(_word(builder, number, SIGN, _INT)), _WORD)
    precision, exponent = (builder.load(_word(builder, number, i)) for i in (PRECISION, EXPONENT))
    digits = _word(builder, number, DIGITS + 1, _DIGITS) if digits is None else digits
    return _value(builder, precision, sign, exponent, builder.load(digits, align=8))


def call_c(builder: Any, name: str, *values: Any, result: Any = _WORD) -> Any:
    return call_llvm(builder, symbol(name), result, *values)


def _subroutine(result: Any) -> Callable[..., Any]:
    """Emit a function's instructions once in each module, not at each use: that compiles faster.

    Its arguments are the builder, any strings that select a variant, and values.
    """

    def mark(emit: Callable[..., Any]) -> Callable[..., Any]:
        def call(builder: Any, *arguments: Any) -> Any:
            names = [item for item in arguments if isinstance(item, str)]
            values = arguments[len(names) :]
            kind = ir.FunctionType(result, [value.type for value in values])
            name = symbol(".".join([emit.__name__, *names]))
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            if function.is_declaration:
                function.linkage = "linkonce_odr"
                function.attributes.add("noinline")
                inner = ir.IRBuilder(function.append_basic_block())
                inner.ret(emit(inner, *names, *function.args))
            return builder.call(function, values)

        return call

    return mark


@_subroutine(VALUE)
def load(builder: Any, number: Any) -> Any:
    digits, bits = cgutils.alloca_once(builder, _DIGITS), builder.load(_word(builder, number, 0))
    source = builder.inttoptr(builder.load(_word(builder, number, DIGITS)), digits.type)
    count = builder.lshr(builder.add(bits, _WORD(63)), _WORD(6))
    cgutils.raw_memcpy(builder, digits, source, count, 8)
    return fetch(builder, number, digits)


@_subroutine(_WORD)
def assign(builder: Any, item: Any, value: Any) -> Any:
    """Emit code that overwrites the mpfr object at the address `item`."""
    return call_c(
        builder, "mpfr_set", payload(builder, item), spill(builder, value), _WORD(NEAREST)
    )


@_subroutine(VALUE)
def from_float(builder: Any, value: Any) -> Any:
    pattern = builder.bitcast(value, _WORD)
    biased = builder.and_(builder.lshr(pattern, _WORD(52)), _WORD(0x7FF))
    is_zero = builder.fcmp_ordered("==", value, _DOUBLE(0))
    is_normal = builder.icmp_unsigned("<", builder.sub(biased, _WORD(1)), _WORD(0x7FE))
    with builder.if_then(builder.or_(is_zero, is_normal)):
        sign = builder.or_(builder.ashr(pattern, _WORD(63)), _WORD(1))
        exponent = builder.select(is_zero, _WORD(ZERO), builder.sub(biased, _WORD(1022)))
        top = builder.or_(builder.shl(pattern, _WORD(11)), _WORD(-(2**63)))
        digits = builder.insert_element(_DIGITS(None), top, _INT(0))
        builder.ret(_value(builder, _WORD(53), sign, exponent, digits))
    number = new_cell(builder, _WORD(53))
    call_c(builder, "mpfr_set_d", number, value, _WORD(NEAREST))
    return fetch(builder, number)


@_subroutine(_DOUBLE)
def to_float(builder: Any, value: Any) -> Any:
    return call_c(builder, "mpfr_get_d", spill(builder, value), _WORD(NEAREST), result=_DOUBLE)


@_subroutine(VALUE)
def apply(builder: Any, name: str, *values: Any) -> Any:
    """One of MPFR's functions of numbers, and perhaps then of a word."""
    numbers = [value for value in values if value.type == VALUE]
    first, last = (builder.extract_value(numbers[i], PRECISION) for i in (0, -1))
    result = new_cell(builder, builder.select(builder.icmp_signed(">", first, last), first, last))
    operands = (spill(builder, value) if value.type == VALUE else value for value in values)
    call_c(builder, name, result, *operands, _WORD(NEAREST))
    return fetch(builder, result)


@_subroutine(ir.IntType(1))
def compare(builder: Any, name: str, a: Any, b: Any) -> Any:
    answer = call_c(builder, name, spill(builder, a), spill(builder, b))
    return builder.icmp_signed("!=", builder.trunc(answer, _INT), _INT(0))
