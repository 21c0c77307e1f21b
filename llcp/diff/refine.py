"""Newton's method on the residual map: it polishes a solver's answer, or follows a small change."""

import numpy as np

from llcp.arrays import Floats
from llcp.diff.kkt import KKT
from llcp.diff.residual import Residual
from llcp.diff.sparse import UNPIVOTED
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
    # A small residual can hide a large error in u, so after a long step there is always another.
    unsettled = np.zeros(len(program), bool)
    while taken < steps and (((norm > target) | unsettled) & (idle < 2)).any():
        kkt = kkt or KKT(program)
        if layout.dense:
            kkt.factor(here.weights(layout), 1e-10, 1e-10)
        else:
            columns, groups = kkt.scales(here.G, np.abs(here.y) + 1e-4 * here.G**2, floor=1e-6)
            kkt.factor(here.weights(layout), UNPIVOTED * columns, UNPIVOTED * groups)
        b = -np.concatenate([here.stationarity, here.excess], axis=1)
        step = kkt.solve(b, exacting=not layout.dense)
        du = step[:, :n]
        # W leaves out the rank-one part of a posynomial's Hessian, and so dν lacks λ G dr = -λ f.
        posynomials = slice(layout.flat, layout.groups - layout.exponentials)
        step[:, n:][:, posynomials] -= (here.multipliers * here.excess)[:, posynomials]
        stride = np.abs(du).max(axis=1, keepdims=True, initial=0.0)
        length, unsettled = 2 / np.maximum(stride, 2), stride[:, 0] ** 2 > 1e4 * target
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
