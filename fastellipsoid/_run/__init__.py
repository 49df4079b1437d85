"""The outer loop, the interface of a method, and what watches a run."""
