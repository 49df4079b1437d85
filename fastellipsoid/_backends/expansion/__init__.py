"""The double-double and quad-double tiers."""
