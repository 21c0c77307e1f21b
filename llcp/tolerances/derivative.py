"""Tolerances of the derivative and its linear solves."""

#: A regularised solve that misses a right side of size 1 by this much may have a singular matrix.
SINGULAR = 1e-5
