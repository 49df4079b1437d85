"""The built-in functions, and their sums and maxima."""
