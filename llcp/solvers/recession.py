"""Directions in which u can run off for ever: they explain unbounded and unattained problems.

Along a *recession direction* no row of F u rises, and neither does the objective. Which rows can
fall depends on the exponents alone, and is a linear program.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from llcp.arrays import Bools, Floats, Ints
from llcp.diff.residual import active_groups
from llcp.numerics.program import Point, Program

#: A term with a smaller share of its sum has vanished. A constraint with less slack is tight.
VANISHED, TIGHT = 1e-6, 1e-7


def _minimize(diagonal: Floats, c: Floats, A: Any, b: Floats, equalities: int) -> Floats:
    from llcp.solvers.conic.clarabel import minimize_quadratic

    return minimize_quadratic(diagonal, c, A, b, equalities)


class Recession:
    """The recession directions of one program. The objective is its last row."""

    def __init__(self, program: Program) -> None:
        from scipy.sparse import diags_array, vstack

        self.layout = layout = program.layout
        self._free, self._directions = _movable(program), dict[bytes, Floats]()
        #: The rows that some direction lowers; and the rows that were in play, at each stage.
        self.falling, self._stages = np.zeros(layout.m + 1, bool), list[tuple[Bools, Bools]]()
        if not len(self._free):
            return
        rows = vstack([program.sparse(), program.c], "csr")[:, self._free]
        sizes = abs(rows).max(axis=1).toarray().ravel()
        self._rows: Any = diags_array(1 / np.where(sizes > 0, sizes, 1.0)) @ rows

        # Maximising log(x) has no straight line of descent. But lowering the second row of
        # exp(r_1) + r_2 <= 0 lifts that constraint at no cost, so the search goes on without it.
        kept, pairs = sizes > 0, slice(layout.first_exponential, layout.m)
        while True:
            falling = self._falling(kept)
            self._stages.append((falling, kept.copy()))
            self.falling |= falling
            if falling[-1] or not (lifted := falling[pairs][1::2].repeat(2)).any():
                break
            kept[pairs] &= ~lifted
            self.falling[pairs] |= lifted

    @staticmethod
    def of(program: Program, with_objective: bool = True) -> Recession:
        """The same, found only once if the exponents never change."""
        kept = program.layout.derived if program.layout.fixed_exponents else {}
        if (key := (Recession, with_objective)) not in kept:
            kept[key] = Recession(replace(program, c=program.c * with_objective))
        return kept[key]  # type: ignore[no-any-return]

    def _falling(self, kept: Bools) -> Bools:
        """Maximise sum(s), with rows @ d + s <= 0 and 0 <= s <= 1. Each s ends at 0 or at 1."""
        from scipy.sparse import block_array, eye_array

        rows, n = np.flatnonzero(kept), len(self._free)
        equalities = int(kept[: self.layout.equalities].sum())
        falling, count = np.zeros(len(kept), bool), len(rows) - equalities
        if count:
            slack, limit = eye_array(len(rows), count, k=-equalities), eye_array(count)
            A = block_array([[self._rows[rows], slack], [None, limit], [None, -limit]])
            b = np.repeat([0.0, 1.0, 0.0], [len(rows), count, count])
            cost = np.repeat([0.0, -1.0], [n, count])
            s = _minimize(np.zeros(n + count), cost, A, b, equalities)[n:]
            falling[rows[equalities:]] = s > 0.5
        return falling

    def direction(self, lowered: Bools, watched: Ints, spared: Sequence[Ints] = ()) -> Floats:
        """A direction that lowers some falling rows, and moves the `watched` columns least.

        Each set of columns in `spared` is held still if it can be.
        """
        if (key := lowered.tobytes()) not in self._directions:
            total, wanted = np.zeros(self.layout.n), lowered.copy()
            for falling, kept in reversed(self._stages):
                if (wanted & falling).any():
                    part = self._shortest(wanted & falling, kept, watched, spared)
                    total = np.where(part != 0, part, total)
                # An earlier stage must lift the constraints that this one breaks.
                rises = (self._rows @ total[self._free])[self.layout.first_exponential : -1] > 1e-6
                wanted[self.layout.first_exponential + 1 : -1 : 2] |= rises[::2] | rises[1::2]
            self._directions[key] = total
        return self._directions[key]

    def _shortest(
        self, lowered: Bools, kept: Bools, watched: Ints, spared: Sequence[Ints]
    ) -> Floats:
        rows, b = self._rows[kept], np.where(lowered[kept], -1.0, 0.0)
        seen, equalities = np.isin(self._free, watched), int(kept[: self.layout.equalities].sum())

        def using(moving: Bools) -> Floats | None:
            d, zeros = np.zeros(len(moving)), np.zeros(int(moving.sum()))
            d[moving] = _minimize(zeros + seen[moving], zeros, rows[:, moving], b, equalities)
            return d if (rows @ d <= b + 1e-6).all() else None

        def trimmed(d: Floats) -> Floats:
            """Without the small entries, unless they are more than rounding: it fails without."""
            for floor in (1e-4, 1e-8, 1e-12):
                large = np.abs(d) > floor * np.abs(d[seen]).max(initial=1.0)
                if (fewer := using(~seen | large)) is not None:
                    return fewer
            return d

        total = np.zeros(self.layout.n)
        if (d := using(np.ones(len(seen), bool))) is not None:
            d = trimmed(d)
            for columns in spared:
                held = np.isin(self._free, columns)
                if d[held].any() and (fewer := using((~seen | (d != 0)) & ~held)) is not None:
                    d = trimmed(fewer)
            total[self._free] = d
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
    if not np.count_nonzero(point.y[:, layout.first_curved :] < 1e-6):
        return None
    f, slope = program.constraints(point.u)
    vanishing = (slope < VANISHED) & layout.spread(f[:, layout.first_curved :] > -TIGHT)
    return np.pad(vanishing, ((0, 0), (layout.first_curved, 1))) if vanishing.any() else None


def flat_direction(program: Program, point: Point) -> Floats:
    """A direction along the set of solutions, which moves every variable that can move.

    A constraint with a positive multiplier pins each of its rows. An interior-point method gives
    one to every constraint that is tight at all solutions.
    """
    layout, F = program.layout, program.sparse()
    if not layout.n:
        return np.zeros(0)
    f, _ = program.constraints(point.u)
    (tight,) = active_groups(layout, f, layout.multipliers(point.y))
    pinned = F[tight[layout.group]]
    wish, count = np.random.default_rng(0).uniform(1, 2, layout.n), pinned.shape[0]
    nearest = _minimize(np.ones(layout.n), -wish, pinned, np.zeros(count), count)
    return np.where(np.abs(nearest) > 1e-6, nearest, 0.0)
