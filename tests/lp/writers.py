"""One model, built in each modelling tool and written by it to a file."""

from dataclasses import dataclass
from math import inf

import numpy as np
import pytest


@dataclass
class Model:
    """Optimise x'Qx/2 + c·x + constant, within `limits` on Ax and `bounds` on x."""

    c: list
    Q: np.ndarray
    constant: float
    maximize: bool
    A: list
    limits: list
    bounds: list
    names: list

    @classmethod
    def random(cls, seed, quadratic):
        """Feasible and bounded, with every kind of row and bound, and lines long enough to wrap."""
        rng, n = np.random.default_rng(seed), 14
        A = np.vstack([rng.integers(-40, 41, (6, n)) / 8, np.eye(n)[:4]])
        x, sense = rng.integers(0, 2, n), -1 if seed % 2 else 1
        widths = [(inf, 1), (1, inf), (0, 0), (1, 2), (inf, 0), (0, inf), *[(3, 3)] * 4]
        kinds = [(-inf, inf), (-inf, 2), (0, inf), (-1.5, inf), (0, 2.5), (-2, 1), *[(0, 1)] * 7]
        root = rng.integers(-2, 3, (2, n)) * quadratic
        return cls(
            c=(rng.integers(-40, 41, n) / 4).tolist(),
            Q=sense * root.T @ root,
            constant=7.25,
            maximize=sense < 0,
            A=A.tolist(),
            limits=[(a - w[0], a + w[1]) for a, w in zip((A @ x).tolist(), widths, strict=True)],
            bounds=[*kinds, (float(x[-1]),) * 2],
            names=[f"amount[{j},e{j}]" for j in range(n)],
        )

    def objective(self, x):
        products = sum(q / 2 * x[i] * x[j] for (i, j), q in np.ndenumerate(self.Q) if q)
        return _dot(self.c, x) + products + self.constant

    def relations(self, x):
        """Each row as one or two comparisons."""
        for row, (low, high) in zip(self.A, self.limits, strict=True):
            if low == high:
                yield _dot(row, x) == low
            else:
                yield from [_dot(row, x) >= low] if low > -inf else []
                yield from [_dot(row, x) <= high] if high < inf else []


def _dot(row, x):
    return sum(entry * variable for entry, variable in zip(row, x, strict=True) if entry)


def _or_none(limits):
    return tuple(None if abs(limit) == inf else limit for limit in limits)


def highs_of(model):
    highspy = pytest.importorskip("highspy")
    highs, n = highspy.Highs(), len(model.c)
    highs.silent()
    for cost, bounds, name in zip(model.c, model.bounds, model.names, strict=True):
        highs.addVariable(*bounds, cost, name=name.replace("[", "(").replace("]", ")"))
    for row, limits in zip(model.A, model.limits, strict=True):
        highs.addRow(*limits, n, np.arange(n), np.array(row))
    if model.Q.any():
        j, i = np.nonzero(np.triu(model.Q))
        starts = np.searchsorted(j, np.arange(n + 1))
        highs.passHessian(n, len(i), 1, starts, i, model.Q[i, j].astype(float))
    highs.changeObjectiveOffset(model.constant)
    if model.maximize:
        highs.setMaximize()
    return highs


def highs(model, path):
    highs_of(model).writeModel(str(path))


def pulp(model, path):
    pulp = pytest.importorskip("pulp")
    problem = pulp.LpProblem("plan", pulp.LpMaximize if model.maximize else pulp.LpMinimize)
    x = [
        problem.add_variable(n, *_or_none(b))
        for n, b in zip(model.names, model.bounds, strict=True)
    ]
    problem += model.objective(x)
    for relation in model.relations(x):
        problem += relation
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))


def pyomo(model, path):
    pyomo = pytest.importorskip("pyomo.environ")
    problem = pyomo.ConcreteModel()
    problem.amount = pyomo.Var(range(len(model.c)), bounds=lambda _, j: _or_none(model.bounds[j]))
    x, sense = list(problem.amount.values()), pyomo.maximize if model.maximize else pyomo.minimize
    problem.gain = pyomo.Objective(expr=model.objective(x), sense=sense)
    problem.rows = pyomo.ConstraintList()
    for row, (low, high) in zip(model.A, map(_or_none, model.limits), strict=True):
        problem.rows.add((low, _dot(row, x), high))
    problem.write(str(path), io_options={"symbolic_solver_labels": True})


def glpk(model, path):
    glpk = pytest.importorskip("swiglpk")
    problem, n = glpk.glp_create_prob(), len(model.c)

    def typed(low, high):
        kinds = [[glpk.GLP_FR, glpk.GLP_UP], [glpk.GLP_LO, glpk.GLP_DB]]
        return glpk.GLP_FX if low == high else kinds[low > -inf][high < inf], low, high

    glpk.glp_set_obj_dir(problem, glpk.GLP_MAX if model.maximize else glpk.GLP_MIN)
    glpk.glp_set_obj_coef(problem, 0, model.constant)
    for cost, bounds, name in zip(model.c, model.bounds, model.names, strict=True):
        j = glpk.glp_add_cols(problem, 1)
        glpk.glp_set_col_name(problem, j, name)
        glpk.glp_set_col_bnds(problem, j, *typed(*bounds))
        glpk.glp_set_obj_coef(problem, j, cost)
    for row, limits in zip(model.A, model.limits, strict=True):
        i = glpk.glp_add_rows(problem, 1)
        glpk.glp_set_row_bnds(problem, i, *typed(*limits))
        columns, entries = glpk.intArray(n + 1), glpk.doubleArray(n + 1)  # which count from 1
        for j, entry in enumerate(row, 1):
            columns[j], entries[j] = j, entry
        glpk.glp_set_mat_row(problem, i, n, columns, entries)
    if path.suffix == ".lp":
        glpk.glp_write_lp(problem, None, str(path))
    else:
        glpk.glp_write_mps(problem, glpk.GLP_MPS_DECK, None, str(path))
    glpk.glp_delete_prob(problem)


def gurobi(model, path):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model("plan", env) as problem:
        x = [problem.addVar(*b, name=n) for b, n in zip(model.bounds, model.names, strict=True)]
        problem.setObjective(model.objective(x), -1 if model.maximize else 1)
        for row, (low, high) in zip(model.A, model.limits, strict=True):
            if -inf < low < high < inf:
                problem.addRange(_dot(row, x), low, high)
        for relation in model.relations(x):
            problem.addConstr(relation)
        problem.write(str(path))
