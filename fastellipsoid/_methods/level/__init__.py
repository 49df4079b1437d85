"""The level method, in the metric of the ellipsoid that its cuts leave."""
