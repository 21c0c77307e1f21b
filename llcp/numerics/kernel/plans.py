"""What the kernel works out once for a layout, and keeps with it."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Generic, TypeVar

import numpy as np

from llcp.arrays import Ints
from llcp.numerics.kernel import blas
from llcp.numerics.kernel.presolve import Plan
from llcp.numerics.kernel.threads import share
from llcp.numerics.program import Layout, Pivots, Program
from llcp.tolerances.kernel import ENTRY_SECONDS, FLOP_SECONDS, THREAD_SECONDS, THREADED_FLOPS

Room = TypeVar("Room")


class Rooms(Generic[Room]):
    """Workspaces for one plan. A thread takes one, and gives it back for the next call."""

    def __init__(self, make: Callable[[Plan], Room], plan: Plan, layout: Layout) -> None:
        self._make, self.plan = make, plan
        self._idle: list[Room] = []
        entries = len(layout.row) + layout.m + plan.pattern.pairs / 10 + 10
        self._step_seconds = ENTRY_SECONDS * entries + FLOP_SECONDS * plan.pattern.ldl.flops
        self._uses_blas = plan.pattern.ldl.flops > THREADED_FLOPS

    def run(
        self,
        method: Callable[..., None],
        arguments: tuple[Any, ...],
        count: int,
        steps: int,
        threads: int | None,
        cancel: Callable[[], None] | None = None,
    ) -> None:
        """Call `method(room, *arguments, first, end)` on blocks of `count` members.

        Each member costs about as much as some `steps` of the interior-point method.
        """

        def work(first: int, end: int) -> None:
            try:
                room = self._idle.pop()
            except IndexError:
                room = self._make(self.plan)
            method(room, *arguments, first, end)
            self._idle.append(room)

        seconds = steps * self._step_seconds
        if count == 1 or count * seconds < THREAD_SECONDS:
            work(0, count)
            return
        # BLAS is held even for one thread of ours, so that its rounding is the same for any number.
        with blas.on_one_thread() if self._uses_blas else nullcontext():
            share(work, count, seconds, threads, cancel)


def rooms(make: Callable[[Plan], Room], layout: Layout, pivots: Ints | None) -> Rooms[Room]:
    """The workspaces of one kind, for a layout presolved by some pivots, or not at all."""
    key = (make, None if pivots is None else pivots.tobytes())
    if key not in layout.derived:
        layout.derived[key] = Rooms(make, _plan(layout, pivots), layout)
    found: Rooms[Room] = layout.derived[key]
    return found


def presolved_rooms(make: Callable[[Plan], Room], program: Program) -> Rooms[Room]:
    """The same for the pivots that some programs share."""
    layout = program.layout
    kept = layout.derived if layout.fixed_exponents else {}
    if Pivots not in kept:
        fixes = layout.equalities and len(layout.fixing)
        kept[Pivots] = program.pivots().rows if fixes else np.zeros(0, np.intp)
    return rooms(make, layout, kept[Pivots])


def _plan(layout: Layout, pivots: Ints | None) -> Plan:
    left = None
    if pivots is None:
        pivots = np.zeros(0, np.intp)
    else:
        fixed = np.zeros(layout.n, bool)
        fixed[layout.column[layout.indptr[pivots]]] = True
        counts = np.bincount(layout.row[~fixed[layout.column]], minlength=layout.m)
        if len(emptied := np.flatnonzero(counts[: layout.first_curved] == 0)):
            left = layout.without(emptied, np.flatnonzero(fixed))
    if (Plan, left) not in layout.derived:
        layout.derived[Plan, left] = Plan(layout, pivots, left)
    plan: Plan = layout.derived[Plan, left]
    return plan
