"""Tolerances of refinement, the derivative, and their linear solves."""

#: A residual this small is rounding.
EXACT = 2e-14
#: Below this residual, a Newton step that does not help is the last.
NEARLY_EXACT = 1e-12
#: After a Newton step whose square is this many times the target, there is always another.
LONG_STEP = 1e4
#: A slack constraint that fails by more than this becomes active.
VIOLATED = 1e-13
#: A multiplier that one Newton step shrinks by this factor is on its way to 0.
CANCELLED = 1e-6
#: The regularisation of pivoted factors, over the diagonal's natural size: for a Newton step, and
#: for the derivative's preconditioner.
NEWTON_DAMPING, PRECONDITIONER_DAMPING = 1e-12, 1e-9

#: A regularised solve that misses a right side of size 1 by this much may have a singular matrix.
SINGULAR = 1e-5
#: A constraint whose slack and relative multiplier are both below this is at a kink.
KINK = 1e-12
#: Where the smaller of the two is this fraction of the larger, the point is too rough to tell.
ALIKE = 1e-3

#: The residual, over the right side, at which LSQR stops; and at which it need not restart.
LSQR_TARGET, LSQR_SOLVED = 1e-14, 1e-12
#: Plain corrections come before LSQR, while each leaves at most this fraction of the residual.
FAST = 0.01
#: The preconditioned matrix has eigenvalues near 1 and near 0. A slope below this is one near 0.
LSQR_FLAT = 1e-6

#: In a projection, a coordinate below this fraction of the largest is 0, which keeps ρ² finite.
NEGLIGIBLE_COORDINATE = 1e-40
#: Two roundings, to which the projection's one equation is solved.
ROOT = 4e-16

#: Refinement gives up after this many steps in a row that do not help.
POLISH_PATIENCE = 4
#: The furthest that one Newton step moves any entry of u.
STRIDE = 5.0
#: The most iterations of one LSQR.
LSQR_ITERATIONS = 40
