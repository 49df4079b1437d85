"""Saddle points of convex-concave functions."""

# Stored pickles look for the class here.
from fastellipsoid._methods.saddle.result import SaddleResult

__all__ = ["SaddleResult"]
