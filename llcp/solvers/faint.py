"""Terms that are too faint for the checks to see.

A balanced point can still be wrong along a direction that mixes variables. In

    x y + 1 / (x y) + 1e-20 (x / y + y / x),

the terms that settle x / y are below the rounding of the others in both variables' sums. Nor can
the checks see that such a term could fall for ever, so that the optimum is not attained.

One factorisation finds both. Hold each row of a tight group by a spring as stiff as its dual, and
push on the variables with what is left of F'y + c, and with its rounding. If no term moves, then
every term is settled, and the solution's own duals prove that none can fall.
"""

import numpy as np

from llcp.arrays import Bools, Floats
from llcp.numerics.kkt import KKT, Weights, arbitrary
from llcp.numerics.program import Point, Program
from llcp.solvers import balance
from llcp.solvers.recession import vanishing_terms
from llcp.tolerances.check import FAINT, ROUNDING, SETTLED, SPRING_DAMPING, TILT, TOLERANCE


def in_doubt(program: Program, point: Point, leftover: Floats | float = 0.0) -> Bools:
    """Which of some solutions may not be attained, or may have a variable that is not settled.

    `leftover` is the imbalance that refinement could not remove.
    """
    duals = point.y[:, program.layout.equalities :]
    sizes = np.concatenate([duals, program.magnitudes.c], axis=1)
    least = sizes.min(axis=1, where=sizes > 0, initial=np.inf)
    suspect: Bools = least < FAINT * sizes.max(axis=1, initial=0.0)
    suspect |= leftover > TILT
    watched = np.zeros(point.y.shape, bool)
    if (vanishing := vanishing_terms(program, point)) is not None:
        # A term so small that its dual is 0 has no spring, so the others must hold it.
        watched = vanishing[:, :-1]
        suspect |= watched.any(axis=1)
    if suspect.any():
        loose, _ = _loose(program, balance.fitted_duals(program, point), watched)
        suspect &= loose.any(axis=1) | (balance.imbalance(program, point) > TOLERANCE)
    return suspect


def unsettled(program: Program, point: Point, ignored: Bools) -> Bools:
    """The variables of one point that move with a term. The `ignored` rows are not held."""
    (loose,), (moving,) = _loose(program, balance.fitted_duals(program, point, ignored))
    return program.layout.connected(loose, moving)


def _loose(program: Program, y: Floats, watched: Bools | bool = False) -> tuple[Bools, Bools]:
    """The variables that move a term of a tight group, or the objective; and all that move."""
    layout, magnitudes = program.layout, program.magnitudes
    by_residual, by_rounding = _responses(program, y)
    du = by_residual + by_rounding
    terms = (np.abs(program.times(du)) > SETTLED) & ((y > 0) | watched)
    terms[:, : layout.first_curved] = False
    involved = magnitudes.transposed_times(terms.astype(np.float64)) > 0

    steepest = magnitudes.c.max(axis=1, keepdims=True, initial=0.0)
    faint = np.where(magnitudes.c < FAINT * steepest, program.c, 0.0)
    uncancelled = np.abs(np.vecdot(faint, du)) > SETTLED * np.vecdot(np.abs(faint), np.abs(du))
    involved |= (faint != 0) & uncancelled[:, None]

    # Where the residual pushes much further than rounding can, the objective slopes.
    usual = np.maximum(np.abs(by_rounding), ROUNDING / SPRING_DAMPING)
    involved |= np.abs(by_residual) > TILT / ROUNDING * usual
    moving = np.abs(du) > SETTLED
    return involved & moving, moving


def _responses(program: Program, y: Floats) -> list[Floats]:
    """du for each push. A tight linear row is held as stiffly as its lightest variable."""
    layout, first_curved = program.layout, program.layout.first_curved
    G = np.zeros_like(y)
    G[:, :first_curved] = y[:, :first_curved] > 0
    G[:, : layout.equalities] = 1.0
    kkt = KKT(program)
    columns, groups = kkt.scales(G, y)
    kkt.factor(Weights(y[:, first_curved:], G, groups), SPRING_DAMPING * columns, 0.0)
    residual = program.transposed_times(y) + program.c
    rounding = ROUNDING * program.magnitudes.weights(y) * arbitrary(layout.n)
    pushes = [np.hstack([push, np.zeros_like(groups)]) for push in (residual, rounding)]
    return [kkt.solve(push)[:, : layout.n] for push in pushes]
