"""Strongin's global search, by the nested scheme."""
