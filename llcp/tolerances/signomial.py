"""Tolerances of signomial programs: their rewriting, their solver, and its check."""

#: What stands for a coefficient of zero whose sign may change. Its logarithm is finite, its term
#: is lost in the rounding of any other, and the term's dual does not yet underflow.
ABSENT = 1e-250
#: A term whose coefficient has a logarithm below this is taken to be absent.
ABSENT_LOG = -500.0

# The linear system

#: Regularisation, in proportion to each column's weight: with pivoting, and without.
PIVOTED_DAMPING, UNPIVOTED_DAMPING = 1e-12, 3e-8
#: No column counts as lighter than this. A lighter one would make its constraints' regularisation
#: so large that they no longer hold.
LEAST_WEIGHT = 1e-5

# The start

#: In the least-squares start, an equality weighs this much, and a value that was given this much.
EQUALITY_WEIGHT, GIVEN_WEIGHT = 1e4, 1e10
#: It makes the least-squares problem regular where the rows leave a direction free.
START_DAMPING = 1e-9

# The barrier method

#: The first barrier weight μ from llcp's own start. It is large, which smooths the problem.
BOLD_BARRIER = 0.1
#: The same from a start whose neighbourhood is to be kept.
GENTLE_BARRIER = 1e-4
#: The last μ, and the most for μ times the number of constraints. Both are well within the check.
LAST_BARRIER, LAST_GAP = 1e-11, 1e-9
#: The first price ρ of a violation. Multipliers are sensitivities, and seldom come near it.
FIRST_PENALTY = 1e3
#: A violation that this price does not shrink is taken to be unavoidable.
HOPELESS_PENALTY = 1e7
#: Past this price, rounding in the multipliers exceeds the check's tolerance.
LAST_PENALTY = 1e10
#: The least and the most of θ, the share of |W| that is added to W to make a step go downhill.
LEAST_SHIFT, MOST_SHIFT = 1e-6, 1e4
#: A shift below this is not carried on to the next step.
KEPT_SHIFT = 1e-4
#: A step must achieve this share of the decrease that its slope promises.
SUFFICIENT_DECREASE = 1e-4
#: The relative rounding in the merit function.
MERIT_ROUNDING = 1e-14
#: A logarithm that has moved this far is taken to be running off.
FAR = 200.0

# The finish

#: Newton's method stops at this error, which is rounding.
FINISHED = 2e-15
#: Below this error, a step that does not help ends the method, since it only stirs the rounding.
NEARLY_FINISHED = 1e-12
#: A constraint with less slack than this is no stiffer for it, or it could never become tight.
NEAR = 0.01
#: A warm start is taken only if Newton's method reaches this error.
WARM_ERROR = 2e-9
#: Curvature within this share of |W| of zero is flat, and the point is then probed.
FLAT = 1e-4
#: The lengths of those probes, in logarithms.
PROBES = (0.3, 0.03, 0.003)
#: A probe must gain this much. Less could come from terms that have not quite vanished.
GAIN = 1e-9
#: If no variable weighs this much, the objective is nearly level, and is divided by it.
#: Dividing by less would take the objective's rounding past the check's tolerance.
LEVEL = 1e-6
#: A later start must do better than an earlier one by this much, or they tie.
TIE = 1e-11
#: A column lighter than this is in vanishing terms alone.
FAINT = 1e-8
#: Such terms are given this weight, if one of them should grow.
VISIBLE = 1e-4
#: And this weight, which is lost in rounding, if they should vanish.
GONE = 1e-20
#: Its terms pull it one way if they fail to cancel by this share.
UNBALANCED = 1e-3
#: A pull towards growth counts from this share on, since it misplaces the variable by as much.
STUNTED = 1e-9
#: A multiplier that should be 0 is left by the barrier, or by rounding, below one of these.
NOISY_MULTIPLIERS = (0.0, 1e-18, 1e-14, 1e-10)
#: With this much error, a point has left the region where the tangents that gave it mean anything.
TOO_FAR = 3.0
#: A run that fails with more violation than this ended infeasible, and otherwise only stalled.
VIOLATED = 1e-6
#: A constraint is not named as violated if it fails by less than this share of the worst.
TRACE = 1e-3
#: Along a ray with entries up to 1, the objective must fall this fast, and no row rise that fast.
RAY_FALL, RAY_RISE = 1e-6, 1e-13

# The derivative

#: No active constraint counts as having a smaller multiplier than this when the system is scaled.
#: A multiplier that should be 0 is only rounding, and its equations would drown the others.
ROUGH_MULTIPLIER = 1e-6
