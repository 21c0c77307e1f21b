"""Tolerances of the rewriting, and of the atoms of square matrices."""

#: Exponents that cancel to this share of their sizes are zero. What rounding leaves of
#: x**0.1 * x**0.2 / x**0.3 would make a flat direction slope.
CANCELLED = 1e-15

#: The default of `Constraint.value`: the violation that still counts as holding.
HOLDS = 1e-8
