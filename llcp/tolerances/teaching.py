"""The limits of advice, explanations and the search for counterexamples."""

#: Like terms cancel if what is left of their coefficients is below this share of the larger.
CANCELLED = 1e-12

#: A breach of Jensen's inequality, in logarithms, that is too large to be rounding.
CLEAR_BREACH = 1e-7

#: The relative error put into every operation, to see how far rounding could move a value. It is
#: some hundreds of rounding errors.
JITTER = 1e-13

#: The most numbers that are evaluated in one round of trying random points.
SEARCH_ENTRIES = 2_000_000
