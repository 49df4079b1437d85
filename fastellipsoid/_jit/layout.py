"""How compiled code sees a `Struct`: as a pointer to a block of 8-byte words.

A scalar or a struct takes one word. An array takes its address and then its shape. A virtual
method takes the address of its code and then the first argument to pass to it. Above float64, each
of the tier's numbers is the address of an mpfr object.
"""

import functools
import importlib
import typing
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, ConcreteTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.intrinsics import instruction
from fastellipsoid._jit.mpfr_numbers.instructions import assign
from fastellipsoid._jit.mpfr_numbers.number_type import MpfrArray, mpfr_type
from fastellipsoid._jit.pointers import emit_call

_WORD = ir.IntType(64)
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, None: types.none}


def kind_of(annotation: Any, wide: bool = False) -> Any:
    """The Numba type that an annotation stands for, in float64 or above it."""
    if annotation is Real:
        return mpfr_type if wide else types.float64
    if typing.get_origin(annotation) is list:
        return types.Array(kind_of(typing.get_args(annotation)[0], wide), 1, "C")
    if typing.get_origin(annotation) is not Annotated:
        return _SCALARS.get(annotation) or type(annotation._layout).of(wide)
    kind, *marks = annotation.__metadata__
    if kind is float:  # a struct that holds float64 in every tier
        return annotation.__origin__._layout
    holds_reals = kind.dtype == types.float64 and float not in marks
    return MpfrArray(kind.ndim) if wide and holds_reals else kind


def signature_of(method: Callable[..., Any], wide: bool = False) -> Any:
    """The Numba signature of an annotated method, without self."""
    annotations = dict(method.__annotations__)
    result = kind_of(annotations.pop("return"), wide)
    return result(*(kind_of(annotation, wide) for annotation in annotations.values()))


class Layout(types.Type):
    """The Numba type of one `Struct` class. Its subclasses mirror the structs' own.

    A class with the tier's numbers in it has a second, `wide` one, whose words lie alike.

    Attributes:
        fields: For each name, its word and its Numba type.
        slots: For each virtual method, its word and its signature without self.
    """

    owner: ClassVar[tuple[str, str]] = ("", "")  # the struct's module and name
    methods: ClassVar[dict[str, list[Any]]] = defaultdict(list)  # of all structs, by name
    words: ClassVar[int] = 0
    annotations: ClassVar[dict[str, tuple[int, Any]]] = {}
    virtuals: ClassVar[dict[str, tuple[int, Any]]] = {}

    def __init__(self, wide: bool = False) -> None:
        super().__init__(name=".".join(self.owner) + ".wide" * wide)
        self.wide = wide
        self.fields = {name: (i, kind_of(a, wide)) for name, (i, a) in self.annotations.items()}
        self.slots = {name: (i, signature_of(f, wide)) for name, (i, f) in self.virtuals.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (*self.owner, self.wide)

    def can_convert_to(self, typing: Any, other: Any) -> Any:
        is_base = isinstance(other, Layout) and isinstance(self, type(other))
        return types.Conversion.safe if is_base and other is type(other).of(self.wide) else None

    @classmethod
    @functools.cache
    def of(cls, wide: bool) -> "Layout":
        """The class's layout in float64 or above it."""
        layout, narrow = cls(wide), cls(False)
        return layout if (layout.fields, layout.slots) != (narrow.fields, narrow.slots) else narrow

    @classmethod
    def extend(cls, owner: type, annotations: dict[str, Any], virtuals: dict[str, Any]) -> Any:
        """The layout of a subclass, which adds these fields and virtual methods."""
        layout: Any = type(owner.__name__, (cls,), {"owner": (owner.__module__, owner.__name__)})
        layout.annotations, layout.virtuals = dict(cls.annotations), dict(cls.virtuals)
        for name, annotation in annotations.items():
            if name not in layout.annotations:
                layout.annotations[name] = layout.words, annotation
                layout.words += 1 + getattr(kind_of(annotation), "ndim", 0)
        for name, method in virtuals.items():
            layout.virtuals[name] = layout.words, method
            _lower_virtual(name, layout)
            layout.words += 2
        register_model(layout)(_Model)
        return layout.of(False)


def _find(module: str, name: str, wide: bool = False) -> Layout:
    return type(getattr(importlib.import_module(module), name)._layout).of(wide)


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, layout: Layout) -> None:
        super().__init__(manager, layout, _WORD)


@unbox(Layout)
def _unbox(layout: Layout, struct: Any, boxing: Any) -> Any:
    """Take a compiled struct's address, or the struct itself, whose `__index__` is that."""
    return NativeValue(boxing.pyapi.long_as_longlong(struct), is_error=boxing.pyapi.c_api_error())


@lower_cast(Layout, Layout)
def _to_base(context: Any, builder: Any, layout: Layout, base: Layout, block: Any) -> Any:
    return block


@instruction(lambda value, kind: kind.instance_type(value, kind), lambda value, kind: value)
def reinterpret(builder: Any, value: Any, kind: Any) -> Any:
    """Turn a struct into its address, or back: a parallel loop can only capture plain types."""
    return value


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Layout

    def generic_resolve(self, layout: Layout, name: str) -> Any:
        if name in layout.fields:
            return layout.fields[name][1]
        if name in layout.slots:
            case = layout.slots[name][1].replace(recvr=layout)
            template = type(name, (ConcreteTemplate,), {"key": (Layout, name), "cases": [case]})
            return types.BoundFunction(template, layout)
        return None


def _word(builder: Any, block: Any, index: int, kind: Any = _WORD) -> Any:
    words = builder.inttoptr(block, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(index)]), kind.as_pointer())


@lower_getattr_generic(Layout)
def _get(context: Any, builder: Any, layout: Layout, block: Any, name: str) -> Any:
    index, kind = layout.fields[name]
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, _scalar(context, builder, block, index, kind))
    data, *shape = (builder.load(_word(builder, block, index + i)) for i in range(1 + kind.ndim))
    return array_at(context, builder, kind, data, *shape)


def array_at(context: Any, builder: Any, kind: Any, address: Any, *shape: Any) -> Any:
    """Emit a contiguous vector or table of words that lie at an address."""
    array = context.make_array(kind)(context, builder)
    strides = [builder.mul(length, _WORD(8)) for length in shape[1:]] + [_WORD(8)]
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=_WORD(8), meminfo=None
    )
    return array._getvalue()


@lower_setattr_generic(Layout)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (layout, given), (block, value) = signature.args, values
    index, kind = layout.fields[name]
    if not isinstance(kind, types.Number | types.Boolean) and kind != mpfr_type:
        raise TypeError(f"compiled code can assign only scalar fields, not {name}")
    value = context.cast(builder, value, given, kind)
    place = _scalar(context, builder, block, index, kind)
    if kind == mpfr_type:
        assign(builder, builder.load(place), value)
    else:
        context.pack_value(builder, kind, value, place)


def _scalar(context: Any, builder: Any, block: Any, index: int, kind: Any) -> Any:
    return _word(builder, block, index, context.get_data_type(kind))


def _lower_virtual(name: str, layout: type[Layout]) -> None:
    index = layout.virtuals[name][0]

    @lower_builtin((Layout, name), layout, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, first = (builder.load(_word(builder, values[0], index + i)) for i in range(2))
        arguments = [first, *values[1:]]
        return emit_call(context, builder, code, signature.return_type, signature.args, arguments)
