"""The tolerances of the search over discrete choices. Unless stated, they are in logarithms."""

#: `optimal` promises that the value is within this relative distance of a proved bound.
OPTIMAL_GAP = 1e-6
#: A box is closed when its bound is this near the best value. It leaves room for the last solve.
CLOSING_GAP = OPTIMAL_GAP / 2

#: Propagation lets every constraint fail by this much, so that rounding never removes a choice
#: that holds exactly, as 3 does in 0.1 n <= 0.3.
ROUNDING = 1e-11
#: A relaxed value this near an allowed one is taken for it, and the choice is then tried in full.
ON_A_CHOICE = 1e-6

#: A number is a multiple of a step if it is within this share of one. It is below `ROUNDING`.
MULTIPLE = 1e-13
#: A limit or a bound is moved to the next step only if it is further than this share from the last.
#: It is above the error of either.
BETWEEN_STEPS = 1e-7

#: Duals give a bound only if F'y + c is this small on every variable that the box does not confine.
#: It is the check's own tolerance.
DUAL_RESIDUAL = 1e-8
#: What is left of that residual is charged to the bound as if the variable could move this far.
REACH = 30.0

#: The rounding error of one row. It is charged to the bound too, times duals that may be huge.
ROW_ERROR = 1e-13

#: A branch that is expected to raise the bound by less counts as raising it by this much.
LEAST_GAIN = 1e-9
#: A monomial with a smaller exponent is not solved for its variable, which would magnify rounding.
LEAST_EXPONENT = 1e-3

#: From here on every float is an integer, so an integer that gets this far has run off.
EVERY_FLOAT_IS_WHOLE = 2.0**53

#: With more numbers than this in the open boxes, the search goes depth first, which adds few more.
MOST_STORED = 30_000_000
#: About this many numbers are held for one batch of relaxations.
BATCH_ENTRIES = 1_500_000
