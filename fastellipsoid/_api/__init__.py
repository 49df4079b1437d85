"""The front doors: each checks its arguments, builds a problem and runs a method."""
