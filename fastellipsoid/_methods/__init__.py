"""The methods, and the one outer loop that runs them."""
