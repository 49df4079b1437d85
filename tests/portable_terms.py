"""Terms that any pool can import. As a program, it solves their sum on `mpi4py.futures`."""

from functools import partial

import numpy as np

import fastellipsoid as fe

RANDOM = np.random.default_rng(0)
A, B, X0 = RANDOM.normal(size=(5, 4, 3)), RANDOM.normal(size=(5, 4)), np.zeros(3)


def by_hand(k, x):
    signs = np.sign(A[k] @ x - B[k])
    return signs @ (A[k] @ x - B[k]), signs @ A[k], signs


def traced(k, x):
    return np.log(np.exp(A[k] @ x - B[k]).sum())


def misfit(k):
    return partial(by_hand, k)


def terms():
    return [misfit(0), partial(traced, 1), fe.Norm(A[2], B[2]), misfit(3), misfit(4)]


class Picky(ValueError):
    def __init__(self, found, wanted):
        super().__init__(f"{found} of {wanted}")


def raising(kind, *arguments):
    raise kind(*arguments[:-1])


def fingerprint(result):
    primals = [None if primal is None else primal.tolist() for primal in result.primal]
    return result.status, result.x.tolist(), result.lower_bound, result.nit, result.nfev, primals


if __name__ == "__main__":
    from mpi4py.futures import MPIPoolExecutor

    from tests import portable_terms

    with MPIPoolExecutor() as pool:
        print(fingerprint(fe.minimize(fe.Sum(portable_terms.terms(), pool), X0)))
