"""Solve a real nonsmooth problem, with a proved gap: a minimax polynomial fit.

Which polynomial of degree 5 is nearest to x⁶ on [−1, 1], in the largest error? Chebyshev showed
that the answer misses by exactly 1/32.
"""

import numpy as np

import fastellipsoid as fe

DEGREE = 5


def main() -> None:
    """Fit, and compare the answer with Chebyshev's."""
    # The grid holds the points where the best polynomial's error peaks.
    points = np.cos(np.linspace(0, np.pi, 50 * (DEGREE + 1) + 1))
    powers, target = np.vander(points, DEGREE + 1, increasing=True), points ** (DEGREE + 1)

    result = fe.minimize(lambda x: abs(powers @ x - target).max(), np.zeros(DEGREE + 1))

    least = 2.0**-DEGREE
    print(f"status        {result.status}, after {result.nfev} calls of the function")
    print(f"coefficients  {result.x.round(6) + 0}")
    print(f"largest error {result.fun:.12f}")
    print(f"Chebyshev's   {least:.12f}")
    print(f"lower bound   {result.lower_bound:.12f}")
    print(f"proved gap    {result.gap:.1e}")
    raise SystemExit(0 if result.success and result.lower_bound <= least else 1)


if __name__ == "__main__":
    main()
