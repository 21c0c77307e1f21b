"""What a relaxation's duals prove about the discrete choices in its box.

For any y >= 0 the Lagrangian L(u) = c'u + d + y'r - φ(y) is at most the objective wherever u is
feasible. L is linear. If the check finds it flat in the continuous variables, then its least value
over the box is a bound, however the duals were found.

That formula replaces each term λ exp(r_k) of a sum by a tangent. But a term that depends on only
one discrete entry can be kept as it is, and L is still a sum of convex functions of one entry each:

    L = constant + Σ_j L_j(v_j).

Each L_j is then minimised over the *allowed* values alone. So the bound already counts the cost of
rounding, and a value whose L_j is too high is ruled out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from llcp.arrays import Bools, Floats
from llcp.numerics.choices import Choices
from llcp.numerics.program import Point, Program
from llcp.solvers import check
from llcp.solvers.discrete.boxes import Boxes
from llcp.solvers.discrete.relaxation import Relaxation
from llcp.tolerances.discrete import DUAL_RESIDUAL, REACH, ROUNDING

#: L_j is evaluated at these places, counted from the one below the relaxed value. Beyond them its
#: tangents stand in for it.
WINDOW = np.arange(-1.0, 3.0)


class Table(NamedTuple):
    """L at some values of each entry: the box's low end, the window, and its high end."""

    constant: Floats  # box
    parts: Floats  # value × box × entry

    def least(self) -> Floats:
        """The least L in each box."""
        return np.asarray(self.constant + self.parts.min(axis=0).sum(axis=1))


class Bounds:
    """The Lagrangian of one relaxation."""

    def __init__(self, choices: Choices, relaxation: Relaxation) -> None:
        from scipy.sparse import csr_array

        self.choices, self.box_rows = choices, relaxation.box_rows
        self.program = program = relaxation.template
        self.layout = layout = relaxation.layout
        self.F = program.sparse()
        count = len(choices)

        terms = np.arange(layout.first_curved, layout.first_exponential)
        discrete = np.bincount(layout.row[layout.column < count], minlength=layout.m)
        continuous = np.diff(layout.indptr) - discrete
        #: The variable t of "minimise t, with posynomials <= t", and the rows that it is in.
        self._top, self._under_top = _top_variable(program, count)
        kept = (discrete[terms] == 1) & (continuous[terms] == self._under_top[terms])
        #: The terms that are kept whole, with the entry and the exponent of each.
        self._kept = terms[kept]
        self._entry = layout.column[layout.indptr[self._kept]]
        self._exponent = program.F[0, layout.indptr[self._kept]]
        order = np.arange(len(self._kept))
        self._adder = csr_array((np.ones(len(order)), (order, self._entry)), (len(order), count))
        if not self._under_top[self._kept].any():
            self._top, self._under_top = None, np.zeros(layout.m, bool)

    def apply(self, boxes: Boxes, point: Point, cutoff: float) -> tuple[Boxes, Bools]:
        """The boxes with their new bounds, less the values that are worse than `cutoff`.

        Also says whose duals passed the check. The others are left as they were.
        """
        choices, count = self.choices, len(self.choices)
        u, y = np.nan_to_num(point.u), np.nan_to_num(point.y)
        y[:, self.layout.equalities :] = np.maximum(y[:, self.layout.equalities :], 0.0)
        y[:, self.box_rows] = 0.0  # the box is minimised over exactly, and needs none

        lower, upper = choices.logs(boxes.low), choices.logs(boxes.high)
        relaxed = np.clip(u[:, :count], lower, upper)
        window = np.clip(choices.below(relaxed) + WINDOW[:, None, None], boxes.low, boxes.high)
        logs = choices.logs(window)
        far = np.where(np.isinf(upper), logs[-1] + REACH, upper)
        logs = np.concatenate([lower[None], logs, far[None]])

        table, residual = self._table(u, y, logs)
        # Where an integer has no upper bound, L_j must not fall for ever.
        falling = np.where(np.isinf(upper), (table.parts[-2] - table.parts[-1]) / REACH, 0.0)
        residual = np.maximum(residual, falling.max(axis=1))
        bound, allowance = self._in_objective(table.least(), u, y, cutoff)
        passed = (residual <= DUAL_RESIDUAL * max(1.0, np.abs(self.program.c).max())) & np.isfinite(
            bound
        )

        low, high = self._cheap_enough(table, logs, allowance)
        high[np.isinf(upper) & (high >= choices.below(far))] = np.inf
        use = passed[:, None]
        shrunk = Boxes(
            np.where(use, np.maximum(low, boxes.low), boxes.low),
            np.where(use, np.minimum(high, boxes.high), boxes.high),
            np.where(use, relaxed, boxes.point),
            np.where(passed, np.maximum(bound, boxes.bound), boxes.bound),
        )
        return shrunk, passed

    def _table(self, u: Floats, y: Floats, logs: Floats) -> tuple[Table, Floats]:
        """L at `logs`, and its largest slope in a continuous variable."""
        program, layout, kept, count = self.program, self.layout, self._kept, len(self.choices)
        (g,) = program.g
        linearised = y.copy()
        linearised[:, kept] = 0.0
        conjugates = check.conjugate(layout, y)
        conjugates[:, kept - layout.first_curved] = y[:, kept]
        slopes = linearised @ self.F
        constant = linearised @ g - conjugates.sum(axis=1)
        offsets = g[kept]
        if self._top is None:
            slopes += program.c
            constant += program.d
        else:  # t is held where it is, and `_in_objective` makes up for that
            constant += slopes[:, self._top] * u[:, self._top]
            slopes[:, self._top] = 0.0
            offsets = offsets - u[:, [self._top]] * self._under_top[kept]
        drift = slopes[:, count:]
        constant += (drift * u[:, count:] - REACH * np.abs(drift)).sum(axis=1)

        parts = slopes[:, :count] * logs
        if len(kept):
            multipliers = layout.multipliers(y)[:, layout.group[kept]]
            exponents = self._exponent * logs[:, :, self._entry] + offsets
            terms = np.empty_like(exponents)
            terms[1:-1] = multipliers * np.exp(exponents[1:-1])
            terms[0] = terms[1] * (1 + exponents[0] - exponents[1])
            terms[-1] = terms[-2] * (1 + exponents[-1] - exponents[-2])
            parts += (terms.reshape(-1, len(kept)) @ self._adder).reshape(parts.shape)
        return Table(constant, parts), np.abs(drift).max(axis=1, initial=0.0)

    def _in_objective(
        self, least: Floats, u: Floats, y: Floats, cutoff: float
    ) -> tuple[Floats, Floats]:
        """The bound that the least L gives, and how far L can rise before that passes `cutoff`.

        With a variable t on top, L has only the constraints, with t held at t₀. If those under t
        have multipliers that add up to Λ, then a feasible point has L <= Λ (t / t₀ - 1).
        """
        if self._top is None:
            return least, cutoff - least
        weight, total = self.program.c[0, self._top], y[:, self._under_top].sum(axis=1)
        held = self.program.objective(u)
        bound = held + weight * np.log1p(least / total)
        return bound, total * np.expm1((cutoff - held) / weight) - least

    def _cheap_enough(self, table: Table, logs: Floats, allowance: Floats) -> tuple[Floats, Floats]:
        """The first and last places at which L_j is within `allowance` of its least value."""
        excess = (
            table.parts - table.parts.min(axis=0) - np.maximum(allowance, 0.0)[:, None] - ROUNDING
        )
        lower = _crossing(logs, excess)
        upper = _crossing(logs[::-1], excess[::-1])
        return self.choices.above(lower - ROUNDING), self.choices.below(upper + ROUNDING)


def _crossing(logs: Floats, excess: Floats) -> Floats:
    """Where the broken line through (logs, excess) first comes down to zero."""
    inside = np.argmax(~(excess > 0), axis=0)[None]
    outside = np.maximum(inside - 1, 0)
    (near,), (far,) = (np.take_along_axis(logs, index, 0) for index in (inside, outside))
    (under,), (over,) = (np.take_along_axis(excess, index, 0) for index in (inside, outside))
    share = np.where(over > 0, under / (under - over), 0.0)
    return np.asarray(near + np.nan_to_num(share, nan=1.0) * (far - near))


def _top_variable(program: Program, count: int) -> tuple[int | None, Bools]:
    """The continuous t that is the whole objective, if it only ever divides a whole inequality."""
    layout, (c,) = program.layout, program.c
    under = np.zeros(layout.m, bool)
    costly = np.flatnonzero(c)
    if len(costly) != 1 or costly[0] < count or c[costly[0]] < 0:
        return None, under
    entries = layout.column == costly[0]
    rows = layout.row[entries]
    ordinary = (rows >= layout.equalities) & (rows < layout.first_exponential)
    whole_groups = np.isin(layout.group, layout.group[rows]).sum() == len(rows)
    if not (whole_groups and ordinary.all() and (program.F[0, entries] == -1).all()):
        return None, under
    under[rows] = True
    return int(costly[0]), under
