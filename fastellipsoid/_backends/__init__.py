"""The precision tiers. A backend owns the matrix and does the O(n²) work."""
