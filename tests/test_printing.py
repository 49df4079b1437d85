"""`print(result)`."""

import dataclasses
from fractions import Fraction

import gmpy2
import numpy as np

import fastellipsoid as fe

RESULT = fe.Result(
    status=fe.Status.OPTIMAL,
    message="No feasible point is better by more than 0.25.",
    x=np.array([1.5, -2.0]),
    fun=3.0,
    lower_bound=2.75,
    gap=0.25,
    nit=12,
    nfev=13,
    precision="float64",
    radius=np.inf,
    method="level",
    certificate="not shown",
)


def cells(result):
    rows = (line.strip().partition(": ") for line in str(result).splitlines())
    return {name: text for name, _, text in rows}


def test_the_table():
    assert str(RESULT).splitlines() == [
        "     status: optimal",
        "    success: True",
        "    message: No feasible point is better by more than 0.25.",
        "        fun: 3.0",
        "lower_bound: 2.75",
        "        gap: 0.25",
        "          x: [ 1.5 -2. ]",
        "        nit: 12",
        "       nfev: 13",
        "  precision: float64",
        "     radius: inf",
        "     method: level",
    ]


def test_long_numbers_arrays_and_messages_stay_short_and_the_bound_still_holds():
    value = gmpy2.mpfr(Fraction(2, 3), 20_000)
    x = np.full((100, 100), value)
    result = dataclasses.replace(RESULT, x=x, fun=value, lower_bound=value, message="word " * 40)
    lines = str(result).splitlines()
    assert len(lines) < 25 and max(map(len, lines)) <= 88
    assert cells(result)["fun"] == "0." + "6" * 59 + "7"
    assert cells(result)["lower_bound"] == "0." + "6" * 60


def test_other_results_show_their_own_fields():
    shown = cells(fe.linprog([-1], A_ub=[[3]], b_ub=[1], exact=True))
    assert shown["fun"] == shown["upper_bound"] == "-1/3"
