"""Calling and checking the functions that users write."""
