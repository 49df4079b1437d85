"""Semidefinite programs: minimise cost·x where the largest eigenvalue of F0 + Σ xᵢ·F[i] is ≤ 0."""

import itertools
import math

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov
from scipy.optimize import linprog


def _unit(order, i, j):
    matrix = np.zeros((order, order))
    matrix[i, j] = matrix[j, i] = 1
    return matrix


def lyapunov(order, random, shift=-0.5):
    """The least trace of P ⪰ 0 with A'P + PA + I ⪯ 0. A's rightmost eigenvalue is at `shift`."""
    A = random.normal(size=(order, order))
    A += (shift - np.linalg.eigvals(A).real.max()) * np.eye(order)
    units = [_unit(order, i, j) for i, j in zip(*np.triu_indices(order), strict=True)]
    F = [block_diag(A.T @ P + P @ A, -P) for P in units]
    least = np.trace(solve_continuous_lyapunov(A.T, -np.eye(order))) if shift < 0 else math.inf
    return np.trace(units, axis1=1, axis2=2), block_diag(np.eye(order), 0 * A), F, least


def antistable(order, random):
    """The same with every eigenvalue in the right half-plane."""
    cost, F0, F, _ = lyapunov(order, random)
    flip = np.diag(np.repeat([-1, 1], order))
    return cost, F0, [flip @ block for block in F], math.inf


def lovasz(order, random):
    """The Lovász number of an odd cycle, whose vertices are shuffled."""
    order += 1 - order % 2
    cycle, cosine = random.permutation(order), math.cos(math.pi / order)
    F = [-np.eye(order)] + [_unit(order, cycle[i - 1], cycle[i]) for i in range(order)]
    return np.eye(order + 1)[0], np.ones((order, order)), F, order * cosine / (1 + cosine)


def max_cut(order, random):
    """The relaxation for a bipartite graph, all of whose edges can be cut."""
    weights, side = np.triu(random.integers(0, 3, (order, order))), np.arange(order) % 2
    weights = (weights + weights.T) * (side != side[:, None])
    laplacian = np.diag(weights.sum(axis=1)) - weights
    F = [-_unit(order, i, i) for i in range(order)]
    return np.ones(order), laplacian / 4, F, weights.sum() / 2


def truss(order, random):
    """The least volume for a compliance of 1: the square of that of the plastic design."""
    nodes = np.array(list(itertools.product(range(order), range(2))), float)
    bars = []
    for i, j in itertools.combinations(range(len(nodes)), 2):
        if j > 1 and (length := np.linalg.norm(way := nodes[j] - nodes[i])) < 2.5:
            bars.append(np.kron(np.eye(len(nodes))[j] - np.eye(len(nodes))[i], way)[4:] / length**2)
    load = np.append(np.zeros(len(bars[0]) - 2), random.integers(1, 4, 2))
    signed = np.transpose(bars + [-bar for bar in bars])
    least = linprog(np.ones(2 * len(bars)), A_eq=signed, b_eq=load).fun ** 2
    zero = np.zeros(len(bars))
    F0 = block_diag(
        -np.block([[np.ones((1, 1)), load[None]], [load[:, None], 0 * np.diag(load)]]),
        np.diag(zero),
    )
    F = [
        -block_diag(0, np.outer(bar, bar), np.diag(own))
        for bar, own in zip(bars, np.eye(len(bars)), strict=True)
    ]
    return np.ones(len(bars)), F0, F, least


def unbounded(order, random):
    cost, F0, F, _ = lyapunov(order, random)
    return -cost, F0, F, -math.inf


FAMILIES = lyapunov, antistable, lovasz, max_cut, truss, unbounded
