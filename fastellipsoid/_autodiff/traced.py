"""The x that a function is given to be differentiated, and all that is computed from it."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from fastellipsoid._autodiff import tables
from fastellipsoid._autodiff.errors import OWN_SUBGRADIENT
from fastellipsoid._autodiff.tape import Linear, Node, Tape
from fastellipsoid._autodiff.wide.elementwise import as_mpfr
from fastellipsoid._core.numbers import Array

# What stands in for each of NumPy's functions. A ufunc goes by its name, such as "add" or
# "add.reduce", so that SciPy's need no import.
RULES: dict[Any, Callable[..., Any]] = {}

_METHODS = (
    "all any argmax argmin argsort clip cumsum diagonal dot max mean min nonzero prod ravel "
    "repeat squeeze std sum swapaxes take trace var"
)
_AS_FLOAT = (
    "A value that depends on x was turned into a plain number, which would hide it from the "
    "subgradient. That is what float(), the math module, dtype=float, storing into a plain array "
    "and outside solvers do. Leave out float(), write np.exp for math.exp, make arrays with "
    f"np.zeros(shape, like=x) or np.array([...], like=x); {OWN_SUBGRADIENT}."
)


_IN_PLAIN_ARRAY = (
    "A value that depends on x was written into a plain array, by out= or an operator such as +=. "
    "Write a = a + b, or make the array with np.zeros(shape, like=x)."
)


def _references_of_sole_owner() -> Any:
    """The references that an array has during `a += b`, if `a` is its only name."""

    class Counter:
        def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> int:
            return sys.getrefcount(options["out"][0])

    array: Any = np.zeros(1)
    array += Counter()
    return array


_SOLE_OWNER = _references_of_sole_owner()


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
            return TracedArray(tape, node)
        node.value = value[()]
    return Traced(tape, node)


def wrap(tape: Tape, node: Node) -> Any:
    """A node that is on the tape already, as the user's code sees it."""
    return (TracedArray if type(node.value) is np.ndarray else Traced)(tape, node)


def start(tape: Tape) -> Any:
    """The x of a new tape."""
    tables.leave_products_to(Traced)
    return wrap(tape, tape.nodes[0])


def _name_of(key: Any) -> str:
    return (
        key if isinstance(key, str) else f"{key.__module__}.{key.__name__}".replace("numpy", "np")
    )


def _method(function: Callable[..., Any]) -> Any:
    def method(self: Any, *more: Any, **options: Any) -> Any:
        if self.tape.labels:
            tables.check_method(self, function, more, options)
        return self._call(function, (self, *more), options)

    return method


def _operator(name: str) -> Any:
    return lambda *operands: RULES[name](*operands)


def _reflected(name: str) -> Any:
    return lambda self, other: RULES[name](other, self)


def _in_place(name: str) -> Any:
    def method(self: Any, other: Any) -> Any:
        self[...] = RULES[name](self, other)
        return self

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

    __add__, __radd__ = _operator("add"), _reflected("add")
    __sub__, __rsub__ = _operator("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _operator("*"), _reflected("*")
    __truediv__, __rtruediv__ = _operator("divide"), _reflected("divide")
    __pow__, __rpow__ = _operator("power"), _reflected("power")
    __matmul__, __rmatmul__ = _operator("matmul"), _reflected("matmul")
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __floordiv__, __mod__ = _lacking(np.floor_divide, "//"), _lacking(np.mod, "%")
    __round__, __int__ = _lacking(round, "round()"), _lacking(int, "int()")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if method == "outer" and ufunc.__name__ in RULES and not options:
            first, second = (np.array(operand, like=self) for operand in operands)
            return ufunc(first.reshape(first.shape + (1,) * second.ndim), second)
        if name not in RULES:
            return self._without_rule(getattr(ufunc, method), name, operands, options)
        if not options:
            return RULES[name](*operands)
        is_private = "out" in options and sys.getrefcount(options["out"][0]) <= _SOLE_OWNER
        (out,) = options.pop("out", (None,))
        result = self._call(name, operands, options)
        if out is None:
            return result
        if isinstance(out, Traced) or out.dtype == object or not isinstance(result, Traced):
            out[...] = result
            return out
        # After `a += traced` the name holds what is returned, so no other may hold the array.
        if not (is_private and out is operands[0] and out.base is None):
            self.tape.refuse(_IN_PLAIN_ARRAY)
        return result

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function not in RULES:
            return self._without_rule(function, _name_of(function), operands, options)
        if function in _TAKE_LIKE:
            operands = (self, *operands)
        return self._call(function, operands, options)

    def _call(self, key: Any, operands: Any, options: Any) -> Any:
        if options:
            if options.get("out", self) is None:
                del options["out"]
            if key not in _TAKE_LIKE and options.get("dtype", int) in _FULL_DTYPES:
                del options["dtype"]
        try:
            return RULES[key](*operands, **options)
        except TypeError as error:
            if error.__traceback__ is None or error.__traceback__.tb_next is not None:
                raise
        # The rule was not entered, so its signature lacks one of the arguments.
        given = ", ".join(f"{option}=" for option in options) or "these arguments"
        self.refuse_operation(f"{_name_of(key)} with {given}")

    def _without_rule(self, function: Any, name: str, operands: Any, options: Any) -> Any:
        if self.tape.is_open:
            self.refuse_operation(name)
        return function(*_untraced(operands), **{key: _untraced(v) for key, v in options.items()})

    def refuse_operation(self, name: str) -> NoReturn:
        """Raise for an operation that has no rule."""
        self.tape.refuse(
            f"There is no rule to differentiate {name}. Write it with other NumPy operations, "
            f"such as @, abs, maximum, where, exp, log and norm; {OWN_SUBGRADIENT}."
        )

    def __getattr__(self, name: str) -> Any:
        if name in RULES and not self.shape:  # NumPy's loops over objects call, say, entry.exp()
            return lambda *more: RULES[name](self, *more)
        if name == "__mpfr__" and self.tape.converts_to_mpfr and not self.shape:
            return lambda: as_mpfr(self.node.value)
        raise AttributeError(f"a Traced value has no attribute {name!r}")

    def _plain(self) -> Any:
        if self.tape.is_open:
            self.tape.refuse(_AS_FLOAT)
        return self.node.value

    def __float__(self) -> float:
        return float(self._plain())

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

    @property
    def shape(self) -> tuple[int, ...]:
        return getattr(self.node.value, "shape", ())

    @property
    def ndim(self) -> int:
        return getattr(self.node.value, "ndim", 0)

    @property
    def size(self) -> int:
        return getattr(self.node.value, "size", 1)

    @property
    def dtype(self) -> np.dtype[Any]:
        # np.mean of a list of numbers converts its result to the type that this names.
        return self.node.value.dtype if self.shape else np.dtype(object)

    @property
    def T(self) -> Any:
        return np.transpose(self)

    @property
    def mT(self) -> Any:
        return np.swapaxes(self, -1, -2)

    @property
    def real(self) -> Any:
        return self

    def copy(self, order: Any = None) -> Any:
        node = self.node
        if not self.shape or node.value.flags.c_contiguous:
            return wrap(self.tape, node)
        # The order in memory decides whether a later reshape is a view.
        return record(self.tape, Linear(node.value.copy(), (node, np.positive, np.positive)))

    __copy__ = __deepcopy__ = copy

    def conjugate(self) -> Any:
        return self

    conj = conjugate
    # What a Series has, since this stands where one would.
    abs, pow, values, to_numpy = __abs__, __pow__, real, conjugate

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return RULES[np.astype](self, dtype, copy=copy)

    def reshape(self, *shape: Any, order: Any = "C") -> Any:
        return RULES[np.reshape](self, shape[0] if len(shape) == 1 else shape, order=order)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self, order: Any = "C") -> Any:
        return np.ravel(self, order).copy()

    def item(self) -> Any:
        return self.reshape(())

    def tolist(self) -> Any:
        return [entry.tolist() for entry in self] if isinstance(self, TracedArray) else self


for _name in _METHODS.split():
    setattr(Traced, _name, _method(getattr(np, _name)))


class TracedArray(Traced):
    """An array that depends on x. Writing to it gives it a new node."""

    __slots__ = ()

    __iadd__, __isub__ = _in_place("add"), _in_place("subtract")
    __imul__, __itruediv__ = _in_place("multiply"), _in_place("divide")
    __ipow__ = _in_place("power")
    __getitem__, __setitem__ = _operator("getitem"), _operator("setitem")

    def __len__(self) -> int:
        return len(self.node.value)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    @property
    def flat(self) -> Iterator[Any]:
        return iter(np.ravel(self))

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """An object array of the traced entries, on which NumPy is slow but right."""
        caller = sys._getframe(1)
        module, function = caller.f_globals.get("__name__", ""), caller.f_code.co_name
        if module.startswith("scipy.sparse._") and "mul" in function:
            # A sparse matrix leaves a product to its operand only if that looks like no array.
            return np.array(None)
        if not self.tape.is_open and not self.tape.is_wide:
            return np.array(self.node.value, dtype)
        if dtype is not None and dtype != np.dtype(object):
            return np.array(self._plain(), dtype)
        self.tape.has_made_objects = True
        entries = np.fromiter(self.flat, object, self.size).reshape(self.shape)
        # np.asarray promises the same memory, but a write to this would not reach the original.
        entries.flags.writeable = bool(copy)
        return entries


_FULL_DTYPES = (None, float, np.float64, object)
_TAKE_LIKE = {np.array, np.asarray, np.asanyarray, np.zeros, np.ones, np.empty, np.full, np.eye}
