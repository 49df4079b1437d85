"""The x that a function is given to be differentiated, and all that is computed from it."""

import functools
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from fastellipsoid._autodiff.tape import Linear, Node, Tape
from fastellipsoid._autodiff.wide.elementwise import as_mpfr

# What stands in for each of NumPy's functions. A ufunc goes by its name, such as "add" or
# "add.reduce", so that SciPy's need no import.
RULES: dict[Any, Callable[..., Any]] = {}

_METHODS = (
    "all any argmax argmin argsort clip cumprod cumsum diagonal dot max mean min nonzero prod "
    "ravel repeat squeeze std sum swapaxes take trace var"
)
METHODS = {name: getattr(np, name) for name in _METHODS.split()}
_FULL_DTYPES = (None, float, np.float64, object)
_TAKE_LIKE = {np.array, np.asarray, np.asanyarray, np.zeros, np.ones, np.empty, np.full, np.eye}
_AS_FLOAT = (
    "A traced value is made a plain number, as by float(), the math module, dtype=float, an "
    "outside solver, or an array without like=x."
)


def rule(*keys: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make the decorated function stand in for these functions of NumPy's, or names of ufuncs."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        RULES.update(dict.fromkeys(keys, function))
        return function

    return register


def record(tape: Tape, node: Node) -> Any:
    """Put a node on the tape, and return it as the user's code sees it."""
    if tape.is_open:
        tape.nodes.append(node)
    if type(value := node.value) is np.ndarray:
        if value.ndim:
            tape.note_order(value)
            return TracedArray(tape, node)
        node.value = value[()]
    return Traced(tape, node)


def wrap(tape: Tape, node: Node) -> Any:
    """A node that is on the tape already, as the user's code sees it."""
    return (TracedArray if type(node.value) is np.ndarray else Traced)(tape, node)


def start(tape: Tape) -> Any:
    """The x of a new tape."""
    return wrap(tape, tape.nodes[0])


def name_of(key: Any) -> str:
    """What the user calls the operation that has this key in `RULES`."""
    return key if isinstance(key, str) else f"np{key.__module__[5:]}.{key.__name__}"


def is_known(ufunc: Any) -> bool:
    """Whether a ufunc has a rule, and is not just another library's with the same name."""
    name, special = ufunc.__name__, sys.modules.get("scipy.special")
    return name in RULES and ufunc in (getattr(np, name, None), getattr(special, name, None))


def has_labels(item: Any) -> bool:
    """Whether it is data of pandas or xarray, or stands for such."""
    return hasattr(item, "axes") or hasattr(item, "dims")


def _is_complex(item: Any) -> bool:
    if type(item) is list or type(item) is tuple:
        return any(map(_is_complex, item))
    return type(item) is complex or getattr(getattr(item, "dtype", None), "kind", "") == "c"


def _apply(key: Any, written: Callable[..., Any], *operands: Any, **options: Any) -> Any:
    """Carry out an operation. `written` would do so on any operands, as the user spelt it."""
    function = RULES[key]
    for item in operands:
        if type(item) in _PLAINLY_REAL:
            continue
        if has_labels(item):
            return RULES["with labels"](key, written, operands, options)
        if _is_complex(item):
            function = functools.partial(RULES["with complex numbers"], key, written)
    return function(*operands, **options)


def _method(name: str) -> Any:
    def written(a: Any, *more: Any, **options: Any) -> Any:
        return getattr(a, name)(*more, **options)

    return lambda a, *more, **options: a._call(METHODS[name], written, (a, *more), options)


def _operator(key: Any, written: Any) -> Any:
    return lambda *operands: _apply(key, written, *operands)


def _arithmetic(name: str, written: Any) -> tuple[Any, Any]:
    """A binary operator and its reflection."""

    def reflected(self: Any, other: Any) -> Any:
        if (tape := self.tape).offers and hasattr(other, "tocoo"):
            tape.offers, tape.conversions = tape.offers - 1, tape.conversions - 1
            tape.has_handed_over = True
        return _apply(name, written, other, self)

    return _operator(name, written), reflected


def _in_place(written: Any) -> Any:
    def method(self: Any, other: Any) -> Any:
        result = written(self, other)
        if self.shape:
            self[...] = result
        # As in NumPy, `array += series` gives the name a Series.
        gains_labels = has_labels(result) and not has_labels(self)
        return self if self.shape and not gains_labels else result

    return method


def _lacking(function: Callable[..., Any], name: str) -> Any:
    return lambda *operands: operands[0]._without_rule(function, name, operands, {})


def _untraced(item: Any) -> Any:
    """An argument, with the values of finished calls and passive tapes made plain."""
    if type(item) in (list, tuple):
        return type(item)(map(_untraced, item))
    return item.node.value if isinstance(item, Traced) and not item.tape.is_open else item


class Traced:
    """A number that depends on x. It is no sequence, so that NumPy can hold it as an object."""

    __slots__ = ("node", "tape")
    __pandas_priority__ = 5000  # above a DataFrame's, which then leaves arithmetic to this class
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, tape: Tape, node: Node) -> None:
        self.tape, self.node = tape, node

    __add__, __radd__ = _arithmetic("add", operator.add)
    __sub__, __rsub__ = _arithmetic("subtract", operator.sub)
    __mul__, __rmul__ = _arithmetic("*", operator.mul)
    __truediv__, __rtruediv__ = _arithmetic("divide", operator.truediv)
    __pow__, __rpow__ = _arithmetic("power", operator.pow)
    __matmul__, __rmatmul__ = _arithmetic("matmul", operator.matmul)
    __neg__, __pos__ = _operator("negative", operator.neg), _operator("positive", operator.pos)
    __abs__ = _operator("absolute", abs)
    __lt__, __le__ = _operator("less", operator.lt), _operator("less_equal", operator.le)
    __gt__, __ge__ = _operator("greater", operator.gt), _operator("greater_equal", operator.ge)
    __eq__, __ne__ = _operator("equal", operator.eq), _operator("not_equal", operator.ne)
    __floordiv__, __mod__ = _lacking(np.floor_divide, "//"), _lacking(np.mod, "%")
    __round__, __int__ = _lacking(round, "round()"), _lacking(int, "int()")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if method == "outer" and is_known(ufunc) and not options:
            first, second = (np.array(operand, like=self) for operand in operands)
            return ufunc(first.reshape(first.shape + (1,) * second.ndim), second)
        if name not in RULES or not is_known(ufunc):
            return self._without_rule(getattr(ufunc, method), name, operands, options)
        (out,) = options.pop("out", (None,))
        result = self._call(name, getattr(ufunc, method), operands, options)
        if out is None:
            return result
        is_lost = isinstance(result, Traced) and not isinstance(out, Traced) and out.dtype != object
        if is_lost and (self.tape.is_open or self.tape.written):
            return RULES["into a plain array"](out, result)
        out[...] = result
        return result if is_lost else out  # so `a += b` on a passive tape keeps its digits

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function not in RULES:
            return self._without_rule(function, name_of(function), operands, options)
        if function in _TAKE_LIKE:
            return RULES[function](self, *operands, **options)
        return self._call(function, function, operands, options)

    def _call(self, key: Any, written: Any, operands: Any, options: Any) -> Any:
        if options.get("out", self) is None:
            del options["out"]
        if options.get("dtype", int) in _FULL_DTYPES:
            del options["dtype"]
        try:
            return _apply(key, written, *operands, **options)
        except TypeError as error:
            if "keyword argument" not in str(error) and "positional argument" not in str(error):
                raise
        given = ", ".join(f"{option}=" for option in options) or "these arguments"
        self.refuse_operation(f"{name_of(key)} with {given}")

    def _without_rule(self, function: Any, name: str, operands: Any, options: Any) -> Any:
        if self.tape.is_open:
            self.refuse_operation(name)
        return function(*_untraced(operands), **{key: _untraced(v) for key, v in options.items()})

    def refuse_operation(self, name: str) -> NoReturn:
        """Raise for an operation that has no rule."""
        self.tape.refuse(f"There is no rule to differentiate {name}.")

    def plain(self) -> Any:
        """The value, which is to be had only once it can no longer hide from the subgradient."""
        if self.tape.is_open:
            self.tape.refuse(_AS_FLOAT)
        return self.node.value

    def __float__(self) -> float:
        return float(self.plain())

    @property
    def __mpfr__(self) -> Any:
        if self.shape or not self.tape.converts_to_mpfr:
            raise AttributeError("__mpfr__")
        return lambda: as_mpfr(self.node.value)

    @property
    def evalf(self) -> Any:
        """`exact` looks for this in what it cannot read, so an inner solve leaves a refusal."""
        self.plain()
        raise AttributeError("evalf")

    @property
    def __array_struct__(self) -> Any:
        """NumPy asks for this before it holds a number as an object."""
        self.tape.has_objects |= not isinstance(self, TracedArray)
        raise AttributeError("__array_struct__")

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __reduce__(self) -> Any:
        if self.tape.is_open:
            self.refuse_operation("a call in another process, or anything else that pickles x")
        return np.asarray(self.node.value).__reduce__()

    def __repr__(self) -> str:
        return f"Traced({self.node.value})"

    def __format__(self, specification: str) -> str:
        text = format(self.node.value, specification)
        return f"Traced({text})" if self.tape.is_open else text

    shape: Any = property(lambda self: getattr(self.node.value, "shape", ()))
    ndim: Any = property(lambda self: getattr(self.node.value, "ndim", 0))
    size: Any = property(lambda self: getattr(self.node.value, "size", 1))
    # np.mean of a list of numbers converts its result to the type that this names.
    dtype: Any = property(lambda self: self.node.value.dtype if self.shape else np.dtype(object))
    T: Any = property(_operator(np.transpose, operator.attrgetter("T")))
    mT: Any = property(np.matrix_transpose)
    real: Any = property(lambda self: self)
    imag: Any = property(np.zeros_like)

    def copy(self, order: Any = "C") -> Any:
        node = self.node
        if not self.shape:
            return Traced(self.tape, node)
        if order == "F" and self.ndim > 1:
            return self.T.copy().T
        if not node.value.flags.c_contiguous:
            node = record(
                self.tape, Linear(node.value.copy(), (node, np.positive, np.positive))
            ).node
        return (Copy if order == "C" else TracedArray)(self.tape, node)

    def __copy__(self, memo: Any = None) -> Any:
        return self.copy("K")

    def conjugate(self) -> Any:
        return self

    __deepcopy__, conj = __copy__, conjugate
    # What a Series has, since this stands where one would.
    abs, pow, values, to_numpy = __abs__, __pow__, real, conjugate

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return _apply(np.astype, lambda a, dtype, copy: a.astype(dtype), self, dtype, copy)

    def reshape(self, *shape: Any, order: Any = "C") -> Any:
        shape = shape[0] if len(shape) == 1 else shape
        return _apply(np.reshape, np.reshape, self, shape, order=order)

    def transpose(self: Any, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self: Any, order: Any = "C") -> Any:
        return np.ravel(self, order).copy()

    def item(self) -> Any:
        return self.reshape(())

    def tolist(self: Any) -> Any:
        return [entry.tolist() for entry in self] if self.shape else self


for _name in METHODS:
    setattr(Traced, _name, _method(_name))


class TracedArray(Traced):
    """An array that depends on x. Writing to it gives it a new node."""

    __slots__ = ()

    __iadd__, __isub__ = _in_place(operator.add), _in_place(operator.sub)
    __imul__, __itruediv__ = _in_place(operator.mul), _in_place(operator.truediv)
    __ipow__, __imatmul__ = _in_place(operator.pow), _in_place(operator.matmul)
    __getitem__ = _operator("getitem", operator.getitem)
    __setitem__ = _operator("setitem", operator.setitem)
    flat = property(lambda self: iter(np.ravel(self)))

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return RULES["to objects"](self, dtype, copy)


class Copy(TracedArray):
    """An array that NumPy would surely hold row by row."""

    __slots__ = ()


class Withheld(TracedArray):
    """A result that no rule can take. It is refused only if it is used."""

    __slots__ = ("name",)

    def __init__(self, tape: Tape, name: str) -> None:
        self.tape, self.name = tape, name

    node: Any = property(lambda self: self.refuse_operation(self.name))


_PLAINLY_REAL = {Traced, TracedArray, float, int, slice}
