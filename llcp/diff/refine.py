"""Newton's method on the residual map: it polishes a solver's answer, or follows a small change."""

import numpy as np

from llcp.arrays import Floats
from llcp.diff.kkt import KKT
from llcp.diff.residual import Residual
from llcp.program import Point, Program

#: A residual this small is rounding.
EXACT = 2e-14


def newton(
    program: Program, start: Point, steps: int, target: float = EXACT
) -> tuple[Point, Floats, int]:
    """The best point met in a few steps, its residual's norm, and the number of steps taken.

    A step that changes the active set may raise the residual for a while, so a member is given up
    only after two steps in a row that do not help.
    """
    layout, n = program.layout, program.layout.n
    here = Residual.at(program, start.u, layout.multipliers(start.y))
    (u, y), norm = (here.u, here.y), here.norm
    idle, taken, kkt = np.zeros(len(program)), 0, None
    while taken < steps and ((norm > target) & (idle < 2)).any():
        kkt = kkt or KKT(program)
        damping = 1e-10 if layout.dense else 1e-8
        kkt.factor(here.weights(layout), damping, damping)
        b = -np.concatenate([here.stationarity, here.excess], axis=1)
        step = kkt.solve(b, exacting=not layout.dense)
        du = step[:, :n]
        # W leaves out the rank-one part of a posynomial's Hessian, and so dν lacks λ G dr = -λ f.
        posynomials = slice(layout.flat, layout.groups - layout.exponentials)
        step[:, n:][:, posynomials] -= (here.multipliers * here.excess)[:, posynomials]
        length = 2 / np.abs(du).max(axis=1, keepdims=True, initial=2.0)
        multipliers = here.multipliers + length * step[:, n:]
        here = Residual.at(program, here.u + length * du, multipliers)

        taken += 1
        better = here.norm < norm
        idle = np.where(here.norm < 0.5 * norm, 0, idle + 1 + (norm < 1e-12))
        if better.all():
            u, y, norm = here.u, here.y, here.norm
        else:
            u, y = np.where(better[:, None], here.u, u), np.where(better[:, None], here.y, y)
            norm = np.where(better, here.norm, norm)
    return Point(u, y), norm, taken
