"""Tolerances of the rewriting, and of the atoms of square matrices."""

#: Exponents that cancel to this share of their sizes are zero. What rounding leaves of
#: x**0.1 * x**0.2 / x**0.3 would make a flat direction slope.
CANCELLED = 1e-15

#: The default of `Constraint.value`: the violation that still counts as holding.
HOLDS = 1e-8

#: The row of a term that is switched off. Its exponential, 2e-22, is lost in any sum that is held
#: to 1, even beside a million others like it.
DROPPED = -50.0
