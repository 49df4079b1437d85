"""Reading an expression tree: affine parts become matrices, and other atoms NumPy code."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.expressions.leaf import Leaf
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array, Numbers, exact_array
from fastellipsoid._cvxpy.atoms import RULES, domain, schur_form
from fastellipsoid._cvxpy.black_box import BlackBox, BoxOperation
from fastellipsoid._cvxpy.edges import Edges, OutsideDomainError
from fastellipsoid._cvxpy.linear_atoms import (
    ADDITIVE,
    MULTIPLICATIVE,
    Operation,
    name_of,
    rule_for,
)
from fastellipsoid._cvxpy.tracing import evaluate
from fastellipsoid._cvxpy.variables import Coordinates, attribute_constraints

_OFFSET = -1  # the key of an affine form's constant term
_rational = np.frompyfunc(lambda x: mpq(x) if abs(x) < np.inf else x, 1, 1)


@dataclass(frozen=True, eq=False)
class Affine:
    """An affine expression: the array that multiplies each coordinate, and one for `_OFFSET`.

    Above float64 the entries are rationals, so that combining them rounds nothing.
    """

    terms: dict[int, Array]

    @property
    def offset(self) -> Array:
        """The value at the origin."""
        return self.terms[_OFFSET]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the expression."""
        return self.offset.shape

    @property
    def is_constant(self) -> bool:
        """Whether no coordinate has a term."""
        return len(self.terms) == 1

    def matrix(self, n: int) -> tuple[Array, Array]:
        """The exact A and b for which the flattened expression is A @ x + b."""
        table = np.zeros((self.offset.size, n + 1), self.offset.dtype)
        for key, term in self.terms.items():
            table[:, key] = term.ravel()
        matrix = exact_array(table[:, :n], "each coefficient of the model")
        return matrix, exact_array(table[:, n], "each constant of the model", finite=False)


@dataclass(frozen=True, eq=False)
class Step:
    """An atom that is applied to the values of other nodes."""

    operation: Operation
    arguments: list["Affine | Step"]
    shape: tuple[int, ...]


class Reader:
    """Reads the expressions of one model.

    Attributes:
        implied: The constraints of the attributes and the domains that it has met.
    """

    def __init__(self, numbers: Numbers) -> None:
        self.numbers, self.coordinates, self.edges = numbers, Coordinates(), Edges(numbers)
        self.implied: list[Any] = []
        self._nodes: dict[int, tuple[Any, Affine | Step]] = {}  # holds each, so no id is reused

    def read(self, expression: Any) -> Affine | Step:
        """The node of an expression, which is the same each time that it occurs."""
        if id(expression) not in self._nodes:
            read = self._leaf if isinstance(expression, Leaf) else self._atom
            self._nodes[id(expression)] = expression, read(expression)
        return self._nodes[id(expression)][1]

    def affine(self, expression: Any) -> Affine:
        """The node of an expression that CVXPY takes for affine."""
        if not isinstance(node := self.read(expression), Affine):
            raise cp.SolverError(f"fastellipsoid needs {expression} written with linear atoms")
        return node

    def _leaf(self, leaf: Any) -> Affine:
        if not isinstance(leaf, cp.Variable):
            return self._constant(_value_of(leaf), leaf.shape)
        if leaf.id not in self.coordinates.index:
            self.implied += attribute_constraints(leaf)
        index = self.coordinates.add(leaf)
        terms = {int(key): self._data(index == key) for key in np.unique(index[index >= 0])}
        return Affine(terms | {_OFFSET: self._data(np.zeros(leaf.shape))})

    def _atom(self, atom: Any) -> Affine | Step:
        if not isinstance(atom, cp.atoms.atom.Atom):
            raise _unsupported(atom)
        arguments = [self.read(argument) for argument in atom.args]
        is_power = rule_for(atom, RULES) is RULES["Power"]
        if atom.size == 0 or (is_power and _value_of(atom.p) == 0):
            return self._constant(np.ones(atom.shape), atom.shape)
        if is_power and atom.p.value == 1:
            return arguments[0]
        forms = [node for node in arguments if isinstance(node, Affine)]
        is_affine = len(forms) == len(arguments)
        if rule := rule_for(atom, ADDITIVE):
            if is_affine:
                return self._sum(rule(atom), forms, atom.shape)
            if isinstance(atom, AddExpression) and forms:
                steps = (node for node in arguments if isinstance(node, Step))
                arguments = [*steps, self._sum(rule(atom), forms, atom.shape)]
            return Step(rule(atom), arguments, atom.shape)
        if rule := rule_for(atom, MULTIPLICATIVE):
            if is_affine:
                return self._product(rule(atom), forms, atom.shape)
            if atom.is_zero():
                return self._constant(np.zeros(atom.shape), atom.shape)
            return Step(rule(atom), arguments, atom.shape)
        if is_affine and all(form.is_constant for form in forms):
            if not atom.variables():
                return self._constant(self._constant_value(atom, forms), atom.shape)
            # The variables have cancelled, but the atom's code needs an argument that is traced.
            arguments[0] = Affine(forms[0].terms | {0: np.zeros_like(forms[0].offset)})
        if isinstance(atom, MatrixFrac):
            total, constraints = schur_form(atom)
            self.implied += constraints
            return self.read(total)
        self.implied += domain(atom)
        return Step(self._operation(atom, self.edges), arguments, atom.shape)

    def _operation(self, atom: Any, edges: Edges) -> Operation:
        if isinstance(atom, BlackBox):
            return BoxOperation(atom, self.numbers)
        if (rule := rule_for(atom, RULES)) is None:
            raise _unsupported(atom)
        return rule(atom, edges)

    def _constant_value(self, atom: Any, forms: list[Affine]) -> Any:
        """Such as `cp.sqrt(2)`, in all the digits of the solve if the atom is one of ours."""
        if not self.numbers.wide or not (rule_for(atom, RULES) or isinstance(atom, BlackBox)):
            return atom.value
        operation = self._operation(atom, Edges(self.numbers))
        first, *others = (self.numbers.array(form.offset) for form in forms)
        try:
            return evaluate(lambda x: operation(x, *others), first, self.numbers)
        except OutsideDomainError:
            return atom.value

    def _constant(self, value: Any, shape: tuple[int, ...]) -> Affine:
        data = exact_array(value, "each constant of the model", finite=False)
        return Affine({_OFFSET: self._data(data).reshape(shape)})

    def _data(self, values: Any) -> Array:
        values = np.asarray(values)
        if not self.numbers.wide:
            return self.numbers.array(values)
        return np.asarray(_rational(values.astype(object)), object)

    def _sum(self, operation: Operation, forms: list[Affine], shape: tuple[int, ...]) -> Affine:
        zeros = [np.zeros_like(form.offset) for form in forms]
        keys = dict.fromkeys(key for form in forms for key in form.terms)
        return self._form(
            {
                key: operation(*(f.terms.get(key, z) for f, z in zip(forms, zeros, strict=True)))
                for key in keys
            },
            shape,
        )

    def _product(self, operation: Operation, forms: list[Affine], shape: tuple[int, ...]) -> Affine:
        left, right = forms
        if right.is_constant:
            terms = {key: operation(term, right.offset) for key, term in left.terms.items()}
        else:
            terms = {key: operation(left.offset, term) for key, term in right.terms.items()}
        return self._form(terms, shape)

    def _form(self, terms: dict[int, Any], shape: tuple[int, ...]) -> Affine:
        dtype = object if self.numbers.wide else np.float64
        arrays = {key: _fitted(np.asarray(term, dtype), shape) for key, term in terms.items()}
        return Affine({key: term for key, term in arrays.items() if key == _OFFSET or term.any()})


def _fitted(array: Array, shape: tuple[int, ...]) -> Array:
    return array.reshape(shape) if array.size == math.prod(shape) else np.broadcast_to(array, shape)


def _value_of(leaf: Any) -> Any:
    if leaf.is_complex():
        raise cp.SolverError(f"fastellipsoid has no complex numbers, and {leaf} is complex")
    value = leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse
    if value is None:
        raise cp.error.ParameterError(f"the parameter {leaf} has no value")
    return value


def _unsupported(atom: Any) -> Exception:
    return cp.SolverError(
        f"fastellipsoid lacks the atom {name_of(type(atom))}, in {atom}. Write it with other "
        "atoms, or as a function of your own with fastellipsoid.cvxpy.convex or concave."
    )
