"""From a program as given to the smaller one that a method searches."""
