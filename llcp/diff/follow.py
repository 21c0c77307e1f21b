"""Newton's method for one small program whose active constraints stay the same.

It takes the steps that `refine` would. But at this size the time goes in NumPy's overhead for each
call, so it does without the batch axis, the slack groups and the changes of active set.
"""

import numpy as np

from llcp.arrays import Bools
from llcp.diff.dense import lapack
from llcp.program import Layout, Point, Program


class _Face:
    """The active groups, each taken as log sum exp(r) = 0. That also covers the linear ones."""

    def __init__(self, layout: Layout, active: Bools) -> None:
        self.key = active.tobytes()
        self.rows, self.groups = np.flatnonzero(active[layout.group]), np.flatnonzero(active)
        self.adder = layout.membership[np.ix_(self.groups, self.rows)]
        self.damping = np.diag(np.repeat([1e-10, -1e-10], [layout.n, len(self.groups)]))
        self.slack = layout.membership[~active]


def follow(program: Program, start: Point, target: float) -> tuple[Point, float, int] | None:
    """The solution near `start`, its error, and the number of steps. None if it is not found so.

    The error is `check.error` or more. It is shorter here because y is λ times the terms' shares,
    which leaves λ'|f| as the whole duality gap.
    """
    layout, n = program.layout, program.layout.n
    multipliers = layout.membership.dot(start.y[0])
    active = multipliers > 1e-7
    active[: layout.equalities] = True
    face = layout.derived.get(_Face)
    if face is None or face.key != active.tobytes():
        face = layout.derived[_Face] = _Face(layout, active)
    matrix, offsets, c, adder = program.matrix[0], program.g[0], program.c[0], face.adder
    F, g = matrix.take(face.rows, axis=0), offsets[face.rows]
    u, multipliers, K = start.u[0], multipliers[face.groups], np.zeros(face.damping.shape)

    norm = np.inf
    for steps in range(8):
        terms = adder * np.exp(F.dot(u) + g)
        totals = np.add.reduce(terms, axis=1)
        G, f = terms / totals[:, None], np.log(totals)
        y = multipliers.dot(G)
        residual = np.concatenate((y.dot(F) + c, f))
        norm, previous = np.maximum.reduce(np.abs(residual)), norm
        if not target < norm < 0.5 * previous or steps == 7:
            break
        K[:n, :n], K[n:, :n] = (F.T * y).dot(F), G.dot(F)
        K[:n, n:] = K[n:, :n].T
        step = lapack().dgesv(K + face.damping, residual)[2]
        u, multipliers = u - step[:n], multipliers - step[n:] - multipliers * f

    held = multipliers.tolist()
    if not norm <= max(target, 1e-12) or min(held[layout.equalities :], default=0) < 0:
        return None
    if len(face.slack) and not face.slack.dot(np.exp(matrix.dot(u) + offsets)).max() <= 1:
        return None
    duals = np.zeros((1, layout.m))
    duals[0, face.rows] = y
    size = max(1.0, sum(map(abs, held)), sum(map(abs, u.tolist())) / 100)
    return Point(u[None], duals), norm * size, steps
