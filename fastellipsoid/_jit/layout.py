"""How compiled code sees a `Struct`: as a pointer to a block of 8-byte words.

A scalar or a struct takes one word. An array takes its address and then its shape. A virtual
method takes the address of its code and then the first argument to pass to it.
"""

import importlib
import typing
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, ConcreteTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from fastellipsoid._jit.pointers import emit_call

_WORD = ir.IntType(64)
_SCALARS = {
    float: types.float64,
    Any: types.float64,  # `Real`
    int: types.int64,
    bool: types.boolean,
    None: types.none,
}


def kind_of(annotation: Any) -> Any:
    """The Numba type that an annotation stands for."""
    if typing.get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    if typing.get_origin(annotation) is list:
        return types.Array(kind_of(typing.get_args(annotation)[0]), 1, "C")
    return _SCALARS.get(annotation) or annotation._layout


def signature_of(method: Callable[..., Any]) -> Any:
    """The Numba signature of an annotated method, without self."""
    annotations = dict(method.__annotations__)
    return kind_of(annotations.pop("return"))(*map(kind_of, annotations.values()))


class Layout(types.Type):
    """The Numba type of one `Struct` class. Its subclasses mirror the structs' own."""

    owner: ClassVar[tuple[str, str]] = ("", "")  # the struct's module and name
    words: ClassVar[int] = 0
    fields: ClassVar[dict[str, tuple[int, Any]]] = {}  # name: word, Numba type
    slots: ClassVar[dict[str, tuple[int, Any]]] = {}  # name: word, signature without self

    def __init__(self) -> None:
        super().__init__(name=".".join(self.owner))

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, self.owner

    def can_convert_to(self, typing: Any, other: Any) -> Any:
        is_base = isinstance(other, Layout) and isinstance(self, type(other))
        return types.Conversion.safe if is_base else None

    @classmethod
    def extend(cls, owner: type, fields: dict[str, Any], slots: dict[str, Any]) -> Any:
        """The layout of a subclass, which adds these fields and virtual methods."""
        layout: Any = type(owner.__name__, (cls,), {"owner": (owner.__module__, owner.__name__)})
        layout.fields, layout.slots = dict(cls.fields), dict(cls.slots)
        for name, kind in fields.items():
            if name not in layout.fields:
                layout.fields[name] = layout.words, kind
                layout.words += 1 + getattr(kind, "ndim", 0)
        for name, signature in slots.items():
            layout.slots[name] = layout.words, signature
            _lower_virtual(name, layout)
            layout.words += 2
        register_model(layout)(_Model)
        return layout()


def _find(module: str, name: str) -> Layout:
    return getattr(importlib.import_module(module), name)._layout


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


@intrinsic
def reinterpret(typing: Any, value: Any, kind: Any) -> Any:
    """Turn a struct into its address, or back: a parallel loop can only capture plain types."""
    return kind.instance_type(value, kind), lambda context, builder, signature, values: values[0]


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
    array = context.make_array(kind)(context, builder)
    shape = [builder.load(_word(builder, block, index + 1 + axis)) for axis in range(kind.ndim)]
    strides = [builder.mul(length, _WORD(8)) for length in shape[1:]] + [_WORD(8)]
    data = builder.load(_word(builder, block, index, array.data.type))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=_WORD(8), meminfo=None
    )
    return array._getvalue()


@lower_setattr_generic(Layout)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (layout, given), (block, value) = signature.args, values
    index, kind = layout.fields[name]
    if not isinstance(kind, types.Number | types.Boolean):
        raise TypeError(f"compiled code can assign only scalar fields, not {name}")
    value = context.cast(builder, value, given, kind)
    context.pack_value(builder, kind, value, _scalar(context, builder, block, index, kind))


def _scalar(context: Any, builder: Any, block: Any, index: int, kind: Any) -> Any:
    return _word(builder, block, index, context.get_data_type(kind))


def _lower_virtual(name: str, layout: type[Layout]) -> None:
    index = layout.slots[name][0]

    @lower_builtin((Layout, name), layout, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, first = (builder.load(_word(builder, values[0], index + i)) for i in range(2))
        arguments = [first, *values[1:]]
        return emit_call(context, builder, code, signature.return_type, signature.args, arguments)
