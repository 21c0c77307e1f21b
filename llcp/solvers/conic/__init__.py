"""The cone program, and the outside solvers that take it."""
