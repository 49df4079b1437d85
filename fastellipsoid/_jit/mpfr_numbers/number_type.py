"""`gmpy2.mpfr` as a number type of Numba's, so that portable code compiles above float64.

MPFR does the arithmetic, so kernels get the very bits, and the exponent range, that Python does.
A value carries its precision, and a result takes the larger of its operands'. A float joins in
with 53 bits. So one compiled kernel serves every precision up to `instructions.MOST_BITS`.

In an array or a field, a number is the address of an mpfr object, which a kernel overwrites in
place. `packing` first makes sure that nobody else holds that object.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from gmpy2 import mpfr
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import box, lower_builtin, lower_cast, models, register_model

from fastellipsoid._jit.intrinsics import define, instruction
from fastellipsoid._jit.mpfr_numbers import instructions
from fastellipsoid._jit.mpfr_numbers.api import EXPONENT, INFINITY, NEAREST, PRECISION, SIGN, ZERO

_WORD = ir.IntType(64)


class _Mpfr(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mpfr")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return types.Conversion.safe if _is_short(other) else None

    def unify(self, typing: Any, other: Any) -> Any:
        return self if _is_short(other) else None


mpfr_type = _Mpfr()
_SHORT = types.Float, types.Integer, types.Boolean


def _is_short(kind: Any) -> bool:
    return isinstance(kind, _SHORT)


@register_model(_Mpfr)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Mpfr) -> None:
        super().__init__(manager, kind, instructions.VALUE)

    def get_data_type(self) -> Any:
        return _WORD

    def from_data(self, builder: Any, item: Any) -> Any:
        return instructions.load(builder, instructions.payload(builder, item))

    def as_data(self, builder: Any, value: Any) -> Any:
        raise TypeError("compiled code can assign mpfr numbers only one at a time")


class MpfrArray(types.Array):
    """An array of mpfr. It is a class of its own so that `_set_item` takes its assignments."""

    def __init__(self, ndim: int, layout: str = "C") -> None:
        super().__init__(mpfr_type, ndim, layout)

    def copy(self, ndim: int | None = None, layout: str | None = None, **others: Any) -> Any:
        return MpfrArray(self.ndim if ndim is None else ndim, layout or self.layout)


register_model(MpfrArray)(models.ArrayModel)


def _cast(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return instructions.from_float(builder, context.cast(builder, value, given, types.float64))


for _kind in (*_SHORT, types.IntegerLiteral, types.BooleanLiteral):
    lower_cast(_kind, _Mpfr)(_cast)


@lower_cast(_Mpfr, types.Float)
def _round(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    """Only for an assignment to a float. Typing never picks it, so no call drops digits unseen."""
    return instructions.to_float(builder, value)


@box(_Mpfr)
def _box(kind: _Mpfr, value: Any, boxing: Any) -> Any:
    builder = boxing.builder
    bits = builder.extract_value(value, PRECISION)
    item = instructions.call_c(builder, "new_object", bits, _WORD(0))
    with builder.if_then(builder.icmp_unsigned("!=", item, _WORD(0))):
        instructions.assign(builder, item, value)
    return builder.inttoptr(item, boxing.pyapi.pyobj)


def _define(functions: tuple[Any, ...], result: Any, emit: Any, *counts: int) -> None:
    """Let these functions take so many numbers, of which one at least is an mpfr."""

    def signature(*kinds: Any) -> Any:
        fits = len(kinds) in counts and all(kind == mpfr_type or _is_short(kind) for kind in kinds)
        return result(*[mpfr_type] * len(kinds)) if fits and mpfr_type in kinds else None

    define(functions, signature, emit, [(_Mpfr,) * count for count in counts])


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: instructions.apply(builder, f"mpfr_{name}", *values)


def _relation(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: instructions.compare(builder, f"mpfr_{name}_p", a, b)


def _swapped(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda builder, a, b: emit(builder, b, a)


def _extreme(beats: Callable[..., Any]) -> Callable[..., Any]:
    """`min` or `max`, which keep the earlier number where a NaN is compared, as Python's do."""
    return lambda builder, *values: functools.reduce(
        lambda kept, new: builder.select(beats(builder, new, kept), new, kept), values
    )


def _negated(builder: Any, value: Any) -> Any:
    return builder.insert_value(value, builder.neg(builder.extract_value(value, SIGN)), SIGN)


def _is_nonzero(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("!=", builder.extract_value(value, EXPONENT), _WORD(ZERO))


_less, _at_most, _equal = map(_relation, ("less", "lessequal", "equal"))
_define((operator.add, operator.iadd), mpfr_type, _arithmetic("add"), 2)
_define((operator.sub, operator.isub), mpfr_type, _arithmetic("sub"), 2)
_define((operator.mul, operator.imul), mpfr_type, _arithmetic("mul"), 2)
_define((operator.truediv, operator.itruediv), mpfr_type, _arithmetic("div"), 2)
_define((operator.pow, operator.ipow), mpfr_type, _arithmetic("pow"), 2)
_define((operator.neg,), mpfr_type, _negated, 1)
_define((abs,), mpfr_type, lambda builder, x: builder.insert_value(x, _WORD(1), SIGN), 1)
_define((operator.lt,), types.boolean, _less, 2)
_define((operator.gt,), types.boolean, _swapped(_less), 2)
_define((operator.le,), types.boolean, _at_most, 2)
_define((operator.ge,), types.boolean, _swapped(_at_most), 2)
_define((operator.eq,), types.boolean, _equal, 2)
_define((operator.ne,), types.boolean, lambda builder, a, b: builder.not_(_equal(builder, a, b)), 2)
_define((bool,), types.boolean, _is_nonzero, 1)
_define((min,), mpfr_type, _extreme(_less), 2, 3, 4)
_define((max,), mpfr_type, _extreme(_swapped(_less)), 2, 3, 4)
_define((float,), types.float64, instructions.to_float, 1)


@infer_global(operator.setitem)
class _RoundedItem(AbstractTemplate):
    """An mpfr may be assigned to an entry of a float64 array, as in NumPy."""

    def generic(self, kinds: Any, keywords: Any) -> Any:
        array, index, value = kinds
        if value == mpfr_type and getattr(array, "dtype", None) == types.float64:
            plain = array, index, types.float64
            return self.context.resolve_function_type(operator.setitem, plain, {})
        return None


@lower_builtin(operator.setitem, MpfrArray, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> None:
    (kind, index_kind, value_kind), (array, index, value) = signature.args, values
    is_one = isinstance(index_kind, types.Integer)
    kinds = [index_kind] if is_one else list(index_kind)
    if len(kinds) != kind.ndim or not all(isinstance(item, types.Integer) for item in kinds):
        raise TypeError("compiled code can assign mpfr numbers only one at a time")
    given = [index] if is_one else cgutils.unpack_tuple(builder, index)
    indices = [context.cast(builder, *pair, types.intp) for pair in zip(given, kinds, strict=True)]
    array = context.make_array(kind)(context, builder, array)
    place = cgutils.get_item_pointer(context, builder, kind, array, indices, wraparound=True)
    instructions.assign(
        builder, builder.load(place), context.cast(builder, value, value_kind, mpfr_type)
    )


@instruction(mpfr_type(mpfr_type))
def mpfr_sqrt(builder: Any, value: Any) -> Any:
    """The square root."""
    return instructions.apply(builder, "mpfr_sqrt", value)


@instruction(mpfr_type(mpfr_type, types.int64))
def mpfr_shifted(builder: Any, value: Any, power: Any) -> Any:
    """value·2^power."""
    return instructions.apply(builder, "mpfr_mul_2si", value, power)


@instruction(types.int64(mpfr_type))
def mpfr_exponent(builder: Any, value: Any) -> Any:
    """The exponent, which is 0 for a number that is zero or not finite."""
    exponent = builder.extract_value(value, EXPONENT)
    return builder.select(builder.icmp_signed(">", exponent, _WORD(INFINITY)), exponent, _WORD(0))


@instruction(
    lambda value, other: mpfr_type(mpfr_type, other) if other == mpfr_type else value(value, other),
    lambda value, other: mpfr(value) if type(other) is mpfr else value,
)
def as_long_as(builder: Any, value: Any, other: Any) -> Any:
    """`value` with the precision of `other`, if that is an mpfr."""
    if other.type != instructions.VALUE:
        return value
    number = instructions.new_cell(builder, builder.extract_value(other, PRECISION))
    source = instructions.spill(builder, value)
    instructions.call_c(builder, "mpfr_set", number, source, _WORD(NEAREST))
    return instructions.fetch(builder, number)


# The rest serves loops over vectors, which save the copies by working on addresses.


def _holds_numbers(kind: Any) -> bool:
    return (kind.dtype, kind.ndim) in ((mpfr_type, 1), (types.int64, 2))


@instruction(lambda vector, _: types.int64(vector, types.intp) if _holds_numbers(vector) else None)
def number_at(builder: Any, vector: Any, index: Any) -> Any:
    """The address of the mpfr_t in an entry of a vector of mpfr, or in a row of a `Cells` table."""
    offset = builder.mul(index, builder.extract_value(vector.strides, 0))
    place = builder.add(builder.ptrtoint(vector.data, _WORD), offset)
    if len(vector.strides.type) == 2:
        return place
    return instructions.payload(builder, builder.load(builder.inttoptr(place, _WORD.as_pointer())))


# The addresses that the first two give last until the caller returns.
number_of = instruction(types.int64(mpfr_type))(instructions.spill)
new_number = instruction(types.int64(types.int64))(instructions.new_cell)
value_of = instruction(mpfr_type(types.int64))(lambda builder, at: instructions.load(builder, at))


def c_function(name: str) -> Any:
    """One of `api.addresses`, as a function of a tuple of words for kernels to call."""

    @instruction(lambda given: types.int64(types.UniTuple(types.int64, len(given))))
    def call(builder: Any, arguments: Any) -> Any:
        return instructions.call_c(builder, name, *arguments)

    return call
