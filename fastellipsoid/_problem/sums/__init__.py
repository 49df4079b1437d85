"""Sums whose terms are called one by one, perhaps side by side, and whose cuts are kept apart."""
