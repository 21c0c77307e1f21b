"""The convex program as numbers, and the one linear system that is solved on it."""
