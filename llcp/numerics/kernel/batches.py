"""The kernel's work on a whole batch, shared among threads."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from llcp.arrays import Floats
from llcp.numerics.kernel.plans import rooms
from llcp.numerics.kernel.solver import RECORD_WIDTH, Solver
from llcp.numerics.kernel.threads import Block, share
from llcp.numerics.kernel.watch import Watch
from llcp.numerics.program import Point, Program

#: The usual number of steps in a solve.
_STEPS = 12


def solve_members(
    program: Program, start: Point | None, wishes: tuple[Any, ...], threads: int | None
) -> tuple[Point, Floats]:
    """Where each member stopped, and its record. `wishes` are the arguments of `Watch`."""
    layout, count, watch = program.layout, len(program), Watch(*wishes)
    point = Point(np.empty((count, layout.n)), np.empty((count, layout.m)))
    records, solvers = np.empty((count, RECORD_WIDTH)), rooms(Solver, program)

    def work(blocks: Iterator[Block]) -> None:
        solver = solvers.take()
        for first, end in blocks:
            solver.solve(program, start, watch, point, records, first, end)
        solvers.give_back(solver)

    share(work, count, _STEPS * solvers.step_seconds, threads, watch)
    return point, records
