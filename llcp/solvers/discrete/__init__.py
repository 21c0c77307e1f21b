"""Branch and bound, for programs with integers or choices from a list."""
