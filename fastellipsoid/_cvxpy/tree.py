"""Reading an expression tree: linear atoms are folded into forms, and the others become steps."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.expressions.leaf import Leaf
from gmpy2 import mpq

from fastellipsoid._autodiff.operands import places
from fastellipsoid._core.numbers import Array, Numbers, exact_array
from fastellipsoid._cvxpy.atoms import BY_COLUMNS, RULES, domain, known, schur_form, settings
from fastellipsoid._cvxpy.black_box import BlackBox, BoxOperation
from fastellipsoid._cvxpy.code import Code, Step, evaluate
from fastellipsoid._cvxpy.edges import Edges, Operation, OutsideDomainError
from fastellipsoid._cvxpy.forms import FIRST_OUTPUT, ZERO, Form
from fastellipsoid._cvxpy.linear_atoms import LINEAR, name_of, reduced_first, rule_for

_rational = np.frompyfunc(lambda x: mpq(x) if abs(x) < np.inf else x, 1, 1)


class Reader:
    """Reads the expressions of one model.

    Attributes:
        count: The number of coordinates that it has given to the variables' free entries.
        implied: The constraints of the attributes and the domains that it has met.
    """

    def __init__(self, numbers: Numbers) -> None:
        self.numbers, self.edges, self.count = numbers, Edges(numbers), 0
        self.implied: list[Any] = []
        self.steps: list[Step] = []
        self._variables: dict[int, Form] = {}
        self._forms: dict[int, tuple[Any, Form]] = {}  # holds each, so no id is reused
        self._operations: dict[Hashable, Operation] = {}

    def read(self, expression: Any) -> Form:
        """The form of an expression, which is the same each time that it occurs."""
        if id(expression) not in self._forms:
            form = (self._leaf if isinstance(expression, Leaf) else self._atom)(expression)
            if form.shape != expression.shape:
                form = dataclasses.replace(form, offset=form.offset.reshape(expression.shape))
            self._forms[id(expression)] = expression, form
        return self._forms[id(expression)][1]

    def affine(self, expression: Any) -> Form:
        """The form of an expression that CVXPY takes for affine."""
        if not (form := self.read(expression)).is_affine:
            raise cp.SolverError(f"fastellipsoid needs {expression} written with linear atoms")
        return form

    def _leaf(self, leaf: Any) -> Form:
        if not isinstance(leaf, cp.Variable):
            return self._constant(known(leaf))
        if leaf.id not in self._variables:
            self.implied += leaf.domain
            entries = _entries(leaf).ravel()
            free = np.unique(entries[entries != ZERO])
            columns = np.where(entries == ZERO, ZERO, self.count + np.searchsorted(free, entries))
            self._variables[leaf.id], self.count = self._columns(columns), self.count + len(free)
        return self._variables[leaf.id]

    def _atom(self, atom: Any) -> Form:
        if not isinstance(atom, cp.atoms.atom.Atom):
            raise _unsupported(atom)
        forms = [self.read(argument) for argument in atom.args]
        is_power = rule_for(atom, RULES) is RULES["Power"]
        if atom.size == 0 or (is_power and known(atom.p) == 0):
            return self._constant(np.ones(atom.shape))
        if is_power and atom.p.value == 1:
            return forms[0]
        if rule := rule_for(atom, LINEAR):
            return rule(atom, forms)
        if all(form.is_constant for form in forms) and not atom.variables():
            return self._constant(self._constant_value(atom, forms))
        if isinstance(atom, MatrixFrac):
            total, constraints = schur_form(atom)
            self.implied += constraints
            return self.read(total)
        self.implied += domain(atom)
        return self._step(atom, forms)

    def _step(self, atom: Any, forms: list[Form]) -> Form:
        if (rule := rule_for(atom, RULES)) is None and not isinstance(atom, BlackBox):
            raise _unsupported(atom)
        own: list[Form] = []
        if isinstance(atom, Elementwise):
            own = [f.take(np.broadcast_to(places(f.shape), atom.shape).ravel()) for f in forms]
        elif rule_for(atom, BY_COLUMNS):
            own = [forms[0].take(reduced_first(atom))]
        shared, kind = forms[len(own) :], object()
        if own:
            data = (tuple(form.offset.flat) if form.is_constant else form for form in shared)
            kind = (rule, len(own), own[0].shape[:-1], settings(atom), *data)
        if kind not in self._operations:
            operation = rule(atom, self.edges) if rule else BoxOperation(atom, self.numbers)
            self._operations[kind] = operation
        first = self.steps[-1].first + self.steps[-1].size if self.steps else FIRST_OUTPUT
        self.steps.append(Step(self._operations[kind], own, shared, kind, first, atom.size))
        return self._columns(first + np.arange(atom.size))

    def _constant_value(self, atom: Any, forms: list[Form]) -> Any:
        """Such as `cp.sqrt(2)`, in all the digits of the solve if the atom is one of ours."""
        if not self.numbers.wide or not (rule_for(atom, RULES) or isinstance(atom, BlackBox)):
            return atom.value
        alone = Reader(self.numbers)
        code = Code(alone._step(atom, forms), alone.steps, 1, self.numbers)
        try:
            return evaluate(code, self.numbers.zeros(1), self.numbers)
        except OutsideDomainError:
            return atom.value

    def _constant(self, value: Any) -> Form:
        data = self._data(exact_array(value, "each constant of the model", finite=False))
        return Form(data, np.zeros(0, int), np.zeros(0, int), data.ravel()[:0])

    def _columns(self, columns: Array) -> Form:
        rows = np.flatnonzero(columns != ZERO)
        return Form(self._data(0 * columns), rows, columns[rows], self._data(np.ones_like(rows)))

    def _data(self, values: Array) -> Array:
        if not self.numbers.wide:
            return self.numbers.array(values)
        return np.asarray(_rational(values.astype(object)), object)


def _entries(variable: Any) -> Array:
    """A number for each entry, or `ZERO`, which is the same for entries that must be equal."""
    entries, attributes = places(variable.shape), variable.attributes
    if any(attributes[name] for name in ("symmetric", "PSD", "NSD")):
        return np.minimum(entries, entries.mT)
    if attributes["diag"]:
        return np.where(np.eye(variable.shape[-1], dtype=bool), entries, ZERO)
    if variable.sparse_idx is not None:
        return np.where(np.isin(entries, entries[variable.sparse_idx]), entries, ZERO)
    return entries


def _unsupported(atom: Any) -> Exception:
    return cp.SolverError(
        f"fastellipsoid lacks the atom {name_of(type(atom))}, in {atom}. Write it with other "
        "atoms, or as a function of your own with fastellipsoid.cvxpy.convex or concave."
    )
