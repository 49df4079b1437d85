"""Solving a CVXPY model from its expression tree. Only `fastellipsoid.cvxpy` imports this."""
