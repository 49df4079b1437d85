"""Linear and quadratic programs: reading, preparing, solving and proving."""
