"""Linear constraints and bounds, and how far a point is outside them."""
