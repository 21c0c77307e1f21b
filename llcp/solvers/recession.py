"""Directions in which u can run off for ever: they explain unbounded and unattained problems.

Along a *recession direction* no row of F u rises, and neither does the objective. Which rows can
fall depends on the exponents alone, and is a linear program.
"""

from typing import Any

import numpy as np

from llcp.arrays import Bools, Floats, Ints
from llcp.diff.residual import active_groups
from llcp.program import Point, Program


class Recession:
    """The recession directions of one program. The objective is its last row."""

    def __init__(self, program: Program) -> None:
        from scipy.sparse import diags_array, vstack

        self.layout = layout = program.layout
        self.free = _movable(program)
        self._directions: dict[bytes, Floats] = {}
        #: The rows that some recession direction lowers.
        self.falling = np.zeros(layout.m + 1, bool)
        if len(self.free):
            rows = vstack([program.sparse(), program.c], "csr")[:, self.free]
            sizes = abs(rows).max(axis=1).toarray().ravel()
            self._rows: Any = diags_array(1 / np.where(sizes > 0, sizes, 1.0)) @ rows
            self._moves = sizes > 0
            self.falling = self._falling(np.ones(layout.m + 1, bool))

    def _chosen(self, kept: Bools) -> tuple[Ints, int]:
        """The kept rows that can change, and how many of them are equalities."""
        rows = np.flatnonzero(kept & self._moves)
        return rows, int(np.searchsorted(rows, self.layout.equalities))

    def _falling(self, kept: Bools) -> Bools:
        """Maximise sum(s), with rows @ d + s <= 0 and 0 <= s <= 1. Each s ends at 0 or at 1."""
        from scipy.sparse import block_array, eye_array

        from llcp.solvers.clarabel import minimize_quadratic

        (rows, equalities), n = self._chosen(kept), len(self.free)
        falling, count = np.zeros(len(kept), bool), len(rows) - equalities
        if count:
            slack, limit = eye_array(len(rows), count, k=-equalities), eye_array(count)
            A = block_array([[self._rows[rows], slack], [None, limit], [None, -limit]])
            b = np.repeat([0.0, 1.0, 0.0], [len(rows), count, count])
            cost = np.repeat([0.0, -1.0], [n, count])
            s = minimize_quadratic(np.zeros(n + count), cost, A, b, equalities)[n:]
            falling[rows[equalities:]] = s > 0.5
        return falling

    def direction(self, lowered: Bools, weights: Floats, kept: Bools | None = None) -> Floats:
        """The shortest direction, in a weighted norm, that lowers some rows. Rounding is zeroed."""
        from llcp.solvers.clarabel import minimize_quadratic

        kept = np.ones_like(lowered) if kept is None else kept
        if (key := lowered.tobytes() + kept.tobytes()) not in self._directions:
            d, cost = np.zeros(self.layout.n), np.zeros(len(self.free))
            rows, equalities = self._chosen(kept)
            A, b = self._rows[rows], np.where(lowered[rows], -1.0, 0.0)
            d[self.free] = minimize_quadratic(weights[self.free], cost, A, b, equalities)
            floor = 1e-4 * max(np.abs(d * weights).max(), 1.0)
            self._directions[key] = np.where(np.abs(d) > floor, d, 0.0)
        return self._directions[key]

    def descent(self, weights: Floats) -> Floats | None:
        """A direction in which the objective falls without end, if the program is feasible.

        Maximising log(x) has no such straight line. But a direction that lowers the second row of
        exp(r_1) + r_2 <= 0 lifts that constraint at no cost, and the search goes on without it.
        """
        layout, falling = self.layout, self.falling
        kept, earlier = np.ones(layout.m + 1, bool), []
        while not falling[-1]:
            if not (lifted := falling[layout.paired + 1 : layout.m : 2]).any():
                return None
            earlier.append((falling, kept))
            kept = kept.copy()
            kept[layout.paired : layout.m] &= ~lifted.repeat(2)
            falling = self._falling(kept)
        total = self.direction(np.arange(layout.m + 1) == layout.m, weights, kept)
        for falling, kept in reversed(earlier):
            # Lift just the constraints that the later directions would break.
            rise = (self._rows @ total[self.free])[layout.paired : layout.m].reshape(-1, 2)
            needed = np.zeros_like(kept)
            needed[layout.paired + 1 : layout.m : 2] = (rise > 1e-6).any(axis=1)
            lift = self.direction(needed & falling, weights, kept)
            total = np.where(lift != 0, lift, total)
        return total


def _movable(program: Program) -> Ints:
    """The variables that simple bounds and equalities do not hold still. Often there is none."""
    layout, present = program.layout, program.F[0] != 0
    row, column, rising = layout.row[present], layout.column[present], program.F[0, present] > 0
    held = np.zeros((2, layout.n), bool)
    for _ in range(4):
        alone = np.bincount(row)[row] == 1
        for side, chosen in zip(held, (rising, ~rising), strict=True):
            side[column[alone & (chosen | (row < layout.equalities))]] = True
        left = ~(held[0] & held[1])[column]
        row, column, rising = row[left], column[left], rising[left]
    return np.flatnonzero(~held.all(axis=0))


def vanishing_terms(program: Program, point: Point) -> Bools | None:
    """The rows that have all but vanished from a tight curved constraint, if there are any.

    If one of them can fall further at no cost, then the infimum is not attained.
    """
    layout = program.layout
    if point.y[:, layout.flat :].min(initial=1.0) > 1e-6:
        return None
    f, slope = program.constraints(point.u)
    vanishing = (slope < 1e-6) & layout.spread(f[:, layout.flat :] > -1e-7)
    return np.pad(vanishing, ((0, 0), (layout.flat, 1))) if vanishing.any() else None


def flat_direction(program: Program, point: Point) -> Floats:
    """A direction along the set of solutions, which moves every variable that can move.

    A constraint with a positive multiplier pins each of its rows. An interior-point method gives
    one to every constraint that is tight at all solutions.
    """
    from llcp.solvers.clarabel import minimize_quadratic

    layout, F = program.layout, program.sparse()
    if not layout.n:
        return np.zeros(0)
    f, _ = program.constraints(point.u)
    (tight,) = active_groups(layout, f, layout.multipliers(point.y))
    pinned = F[tight[layout.group]]
    wish, count = np.random.default_rng(0).uniform(1, 2, layout.n), pinned.shape[0]
    nearest = minimize_quadratic(np.ones(layout.n), -wish, pinned, np.zeros(count), count)
    return np.where(np.abs(nearest) > 1e-6, nearest, 0.0)
