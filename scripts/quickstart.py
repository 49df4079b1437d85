"""Solve a real nonsmooth problem, with a proved gap: a minimax polynomial fit.

Which polynomial of degree 5 is nearest to x⁶ on [−1, 1], in the largest error? Chebyshev showed
that the answer misses by exactly 1/32.
"""

import time

import numpy as np

import fastellipsoid as fe

DEGREE = 5


def main() -> None:
    """Fit, and compare the answer with Chebyshev's."""
    # The grid holds the points where the best polynomial's error peaks.
    points = np.cos(np.linspace(0, np.pi, 50 * (DEGREE + 1) + 1))
    powers = np.vander(points, DEGREE + 1, increasing=True)
    largest_error = fe.Norm(powers, points ** (DEGREE + 1), np.inf)
    start = np.zeros(DEGREE + 1)

    print("Loading the kernels. The very first run compiles them, which takes some seconds.")
    fe.minimize(largest_error, start, radius=10, max_iter=1)
    began = time.perf_counter()
    result = fe.minimize(largest_error, start, radius=10)
    seconds = time.perf_counter() - began

    print(f"status        {result.status}, after {result.nit} cuts in {1000 * seconds:.1f} ms")
    print(f"coefficients  {result.x.round(6) + 0}")
    print(f"largest error {result.fun:.12f}")
    print(f"Chebyshev's   {2.0**-DEGREE:.12f}")
    print(f"lower bound   {result.lower_bound:.12f}")
    print(f"proved gap    {result.gap:.1e}")
    raise SystemExit(0 if result.success else 1)


if __name__ == "__main__":
    main()
