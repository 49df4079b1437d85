"""Certificates: logging the cuts, weighting them, and checking the bound that they prove."""
