"""How far the answers of a function can be trusted."""
