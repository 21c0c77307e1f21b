"""A signomial program, as numbers: the convex program, in which some groups are *definitions*.

A definition holds with equality, and gives the value of a column t of u from earlier columns:

    linear        t = a'u + b
    posynomial    t = log sum_k exp(a_k'u + b_k)
    distance      t = log |exp(a_1'u + b_1) - exp(a_2'u + b_2)|
    exponential   t = exp(a'u + b)

In each case the group's function is f = (the right side) - t. All that is not convex is here: a
posynomial on the larger side of a constraint is just the monomial exp(t).

An objective P - N, which may have either sign, is exp(s) (v_1 - v_2), where v_1 = P / exp(s) and
v_2 = N / exp(s) are definitions. The program minimises v_1 - v_2. The *scale* s is a column that
the solver sets, to keep v_1 + v_2 near 1. It counts as a definition that always holds.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from llcp.arrays import Bools, Floats, Ints
from llcp.numerics.program import Layout, Program, Restriction
from llcp.tolerances.signomial import ABSENT_LOG


class SignedObjective(NamedTuple):
    """The columns of s, v_1 and v_2."""

    scale: int
    loss: int
    gain: int


@dataclass(frozen=True)
class Definitions:
    """Which column each group defines, or -1; and which groups are distances."""

    column: Ints
    distance: Bools
    objective: SignedObjective | None


class SignomialLayout(Layout):
    """A layout with definitions."""

    def __init__(self, convex: Layout, definitions: Definitions) -> None:
        self.__dict__.update(convex.__dict__, derived={})
        #: The same rows with no definitions, which is a convex relaxation but for the distances.
        self.convex, self.definitions = convex, definitions
        self.defining = definitions.column >= 0
        self.defined = np.zeros(self.n, bool)
        self.defined[definitions.column[self.defining]] = True
        #: The groups that hold with equality.
        self.exact = self.defining | (np.arange(self.groups) < self.equalities)
        #: The first row of each group.
        self.first_rows = np.searchsorted(self.group, np.arange(self.groups))
        #: The rows that have curvature: the curved ones, less the second of each exponential.
        self.bent = np.arange(self.m) >= self.first_curved
        self.bent[self.first_exponential + 1 :: 2] = False
        self.distances = np.flatnonzero(definitions.distance)
        objective = definitions.objective
        self.scaling = definitions.column == (objective.scale if objective else self.n)

    def carried(self, convex: Layout, groups: Ints) -> SignomialLayout:
        """These definitions on a layout with the same columns, where group k is now groups[k]."""
        column, distance = np.full(convex.groups, -1), np.zeros(convex.groups, bool)
        column[groups[self.defining]] = self.definitions.column[self.defining]
        distance[groups[self.distances]] = True
        return SignomialLayout(convex, Definitions(column, distance, self.definitions.objective))

    @cached_property
    def own_entries(self) -> Bools:
        """The entries of F at which a definition meets the column that it defines."""
        own: Bools = self.definitions.column[self.group[self.row]] == self.column
        return own

    @cached_property
    def levels(self) -> list[Ints]:
        """The definitions in sets, each of which needs only the columns of the sets before."""
        owner = self.group[self.row]
        links = self.defining[owner] & self.defined[self.column] & ~self.own_entries
        user, used = self.definitions.column[owner[links]], self.column[links]
        depth = np.zeros(self.n, np.intp)
        while (late := depth[user] <= depth[used]).any():
            np.maximum.at(depth, user[late], depth[used[late]] + 1)
        groups = np.flatnonzero(self.defining)
        level = depth[self.definitions.column[groups]]
        return [groups[level == k] for k in np.unique(level)]

    @cached_property
    def level_layouts(self) -> list[tuple[Restriction, SignomialLayout]]:
        """For each level, its rows alone."""
        whole, found = self.definitions, []
        for groups in self.levels:
            others = np.flatnonzero(~np.isin(self.group, groups))
            kept = Restriction(self, others, np.zeros(0, np.intp))
            part = Definitions(whole.column[groups], whole.distance[groups], whole.objective)
            found.append((kept, SignomialLayout(kept.layout, part)))
        return found

    def describe(self) -> str:
        return f"{super().describe()}; {int(self.defining.sum())} definitions among them"


def layout_of(program: Program) -> SignomialLayout:
    """The layout of a program that is known to be signomial."""
    assert isinstance(program.layout, SignomialLayout)
    return program.layout


def functions(program: Program, u: Floats) -> tuple[Floats, Floats]:
    """Every group's function f, and its slope ∂f/∂r on every row. Both have a batch axis."""
    layout = layout_of(program)
    f, curved = program.constraints(u)
    slope = np.concatenate([np.ones((len(u), layout.first_curved)), curved], axis=1)
    if len(layout.distances):
        # The shares p of the sum give |e^a - e^b| = |p_1 - p_2| (e^a + e^b).
        first = layout.first_rows[layout.distances]
        gap = slope[:, first] - slope[:, first + 1]
        f[:, layout.distances] += np.log(np.abs(gap))
        slope[:, first] /= gap
        slope[:, first + 1] /= -gap
    if layout.definitions.objective:
        f[:, layout.scaling] = 0.0
    return f, slope


def objective_value(program: Program, u: Floats) -> Floats:
    """What one program minimises, at each u, on a scale on which any two points compare."""
    objective = layout_of(program).definitions.objective
    value = program.objective(u)
    return value if objective is None else value * np.exp(u[:, objective.scale])


def absent_rows(program: Program) -> Bools:
    """The terms of one program that stand for a coefficient, or a part of one, that is zero."""
    absent: Bools = (program.g[0] < ABSENT_LOG) & layout_of(program).bent
    return absent


def pressures(layout: SignomialLayout, signs: Floats, cost: Floats, live: Bools) -> Bools:
    """For each column, whether the program would gain by lowering it, and by raising it.

    `signs` has those of F's entries, and `cost` those of c; NaN is either. Only `live` rows count.
    A definition that gains only by lowering its column could be the convex f <= 0 instead.
    """
    owner = layout.group[layout.row]
    counted = live[layout.row] & ~layout.own_entries
    rising = ~(signs <= 0) | layout.definitions.distance[owner]
    falling = ~(signs >= 0) | layout.definitions.distance[owner]
    lower, higher = ~(cost <= 0), ~(cost >= 0)

    def press(entries: Bools, down: Bools, up: Bools) -> None:
        lower[layout.column[entries & (down & rising | up & falling)]] = True
        higher[layout.column[entries & (down & falling | up & rising)]] = True

    press(counted & ~layout.defining[owner], np.ones_like(counted), layout.exact[owner])
    defined = layout.definitions.column[owner]
    for groups in layout.levels[::-1]:
        press(counted & np.isin(owner, groups), lower[defined], higher[defined])
    return np.array([lower, higher])
