"""Numbers, results and errors: what every other layer speaks in."""
