"""The float64 tier."""
