"""The tolerances of fitting. Data is in logarithms, so a small difference is a relative one."""

#: A column whose logarithms spread by less than this is constant but for rounding.
CONSTANT_SPREAD = 1e-12
#: A column is a monomial of the earlier ones if they explain all but this part of its spread.
#: It allows for a table that was written with seven digits.
DEPENDENT_SPREAD = 1e-6

#: A descent stops when a step gains less than this part of the squared error. The first is for
#: comparing starts, and the second for the answer.
ROUGH_GAIN, FINAL_GAIN = 1e-4, 1e-7
#: A root-mean-square error, as a part of the output's spread, that only rounding leaves.
EXACT_ERROR = 1e-12
#: Two fits whose errors differ by less than this part are taken to be in the same minimum.
SAME_MINIMUM = 1e-3
#: The weight of a penalty on the parameters, which keeps the steps finite along a direction that
#: the data leaves open. It is too small to move an exact fit in its tenth digit.
RIDGE = 1e-9
#: The limits of a sharpness α times the output's spread. Beyond them a fit hardly changes, but its
#: exponents grow until a model that holds it is hard to solve.
LEAST_SHARPNESS, MOST_SHARPNESS = 1e-2, 1e3
#: Newton's method for an implicit fit converges quadratically, so after a step this small the
#: error is rounding.
NEWTON_STEP = 1e-9
#: A term whose share of the fit is below this at every sample is dropped: the data says nothing
#: about it.
UNUSED_SHARE = 1e-10
#: A slope this small, with the columns standardised, is an exponent of 0 and rounding.
NEGLIGIBLE_SLOPE = 1e-10

#: How far a solution may lie outside the data without a warning. A bound at the data's edge holds
#: only to the solver's tolerance, and may have been typed with five digits.
RANGE_SLACK = 1e-4
#: A breach of log-log convexity below this is not worth a warning.
NOTABLE_BREACH = 0.02
