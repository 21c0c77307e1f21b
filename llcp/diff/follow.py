"""Newton's method for one small program whose active constraints stay the same.

It takes the steps that `refine` would. But at this size the time goes in NumPy's overhead for each
call, so it does without the batch axis, the indexing and the changes of active set.
"""

import math

import numpy as np

from llcp.arrays import Bools
from llcp.numerics.dense import lapack
from llcp.numerics.program import Layout, Point, Program


class _Face:
    """The active groups, each taken as log sum exp(r) = 0. That also covers the linear ones."""

    def __init__(self, layout: Layout, active: Bools) -> None:
        self.key = active.tobytes()
        self.adder, self.slack = layout.membership[active], layout.membership[~active]
        self.damping = np.diag(np.repeat([1e-10, -1e-10], [layout.n, len(self.adder)]))


def follow(program: Program, start: Point, target: float) -> tuple[Point, float, int] | None:
    """The solution near `start`, its error, and the number of steps. None if it is not found so.

    The error is `check.error` or more. It is shorter here because y is λ times the terms' shares,
    which leaves λ'|f| as the whole duality gap.
    """
    layout, n = program.layout, program.layout.n
    active = layout.membership.dot(start.y[0]) > 1e-7
    active[: layout.equalities] = True
    face = layout.derived.get(_Face)
    if face is None or face.key != active.tobytes():
        face = layout.derived[_Face] = _Face(layout, active)
    F, g, c, adder = program.matrix[0], program.g[0], program.c[0], face.adder
    u, multipliers, K = start.u[0], adder.dot(start.y[0]), np.zeros(face.damping.shape)

    norm = math.inf
    for steps in range(8):
        terms = np.exp(F.dot(u) + g)
        totals = adder.dot(terms)
        shares, f = adder * terms / totals[:, None], np.log(totals)
        y = multipliers.dot(shares)
        residual = np.concatenate((y.dot(F) + c, f))
        norm, previous = math.sqrt(residual.dot(residual)), norm
        if not target < norm < 0.5 * previous or steps == 7:
            break
        K[:n, :n], K[n:, :n] = (F.T * y).dot(F), shares.dot(F)
        K[:n, n:] = K[n:, :n].T
        step = lapack().dgesv(K + face.damping, residual)[2]
        u, multipliers = u - step[:n], multipliers - step[n:] - multipliers * f

    held = multipliers.tolist()
    if not norm <= max(target, 1e-12) or min(held[layout.equalities :], default=0) < 0:
        return None
    if not all(total <= 1 for total in face.slack.dot(terms).tolist()):  # an overflow gives NaN
        return None
    size = max(1.0, sum(map(abs, held)), sum(map(abs, u.tolist())) / 100)
    return Point(u[None], y[None]), norm * size, steps
