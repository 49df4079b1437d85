"""The ellipsoid method on a program."""
