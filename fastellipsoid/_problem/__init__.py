"""User functions, built-in functions and constraints, joined into one oracle."""
