"""The CPLEX LP format: text to tokens, tokens to expressions, and those to a program."""
