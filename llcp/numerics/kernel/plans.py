"""What the kernel works out once for a layout, and keeps with it."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from llcp.arrays import Ints
from llcp.numerics.kernel.presolve import Plan
from llcp.numerics.program import Layout, Program
from llcp.tolerances.kernel import ENTRY_SECONDS, FLOP_SECONDS

Room = TypeVar("Room")


class Rooms(Generic[Room]):
    """Workspaces for one plan. A thread takes one, and gives it back for the next call."""

    def __init__(self, make: Callable[[Plan], Room], plan: Plan, step_seconds: float) -> None:
        self._make, self._plan = make, plan
        self._idle: list[Room] = []
        #: A guess at the time to factor and solve once.
        self.step_seconds = step_seconds

    def take(self) -> Room:
        """A workspace that no other thread has."""
        try:
            return self._idle.pop()
        except IndexError:
            return self._make(self._plan)

    def give_back(self, room: Room) -> None:
        """Keep a workspace that is no longer in use."""
        self._idle.append(room)


def rooms(make: Callable[[Plan], Room], program: Program) -> Rooms[Room]:
    """The workspaces of one kind for a batch of programs."""
    layout = program.layout
    pivots = program.pivots().rows if len(layout.fixing) else layout.fixing
    key = (make, pivots.tobytes())
    if key not in layout.derived:
        plan = _plan(layout, pivots)
        entries = len(layout.row) + layout.m + plan.pattern.pairs / 10 + 10
        seconds = ENTRY_SECONDS * entries + FLOP_SECONDS * plan.pattern.ldl.flops
        layout.derived[key] = Rooms(make, plan, seconds)
    found: Rooms[Room] = layout.derived[key]
    return found


def _plan(layout: Layout, pivots: Ints) -> Plan:
    key = (Plan, pivots.tobytes())
    if key not in layout.derived:
        fixed = np.zeros(layout.n, bool)
        fixed[layout.column[layout.indptr[pivots]]] = True
        counts = np.bincount(layout.row[~fixed[layout.column]], minlength=layout.m)
        emptied = np.flatnonzero(counts[: layout.first_curved] == 0)
        left = layout.without(emptied, np.flatnonzero(fixed)) if len(emptied) else None
        layout.derived[key] = Plan(layout, pivots, left)
    plan: Plan = layout.derived[key]
    return plan
