"""The native method through the compiled kernel, and what its records mean.

The kernel is imported on first use, since it may not have been built.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from llcp.arrays import Floats
from llcp.numerics.kernel.wishes import Wishes
from llcp.numerics.program import Point, Program
from llcp.solvers.fallback import Verdict
from llcp.solvers.interface import INFEASIBLE, NATIVE, OPTIMAL, USER_LIMIT
from llcp.solvers.recession import ignorable_rows, known_ignorable_rows
from llcp.solvers.settings import Settings
from llcp.tolerances import native
from llcp.tolerances.check import TOLERANCE

#: For each of the kernel's outcomes, the status that it points to, and whether that is settled.
_OUTCOMES = (
    ("", False),
    (OPTIMAL, True),
    (OPTIMAL, False),  # the optimum may not be attained, or a variable may not be settled
    (INFEASIBLE, True),
    (USER_LIMIT, True),
)
_ENDINGS = ("", "converged", "limit reached", "stalled")
#: A record has the outcome, iterations and error, and then four numbers for each attempt.
_FOLLOW, _WARM, _COLD, _CAUTIOUS = 3, 7, 11, 15
_DEFAULTS = {"max_iters": native.MAX_ITERS, "time_limit": np.inf, "tol": native.TARGET}
#: The usual number of steps in a solve.
_STEPS = 12


def attempt(
    program: Program, settings: Settings, start: Point | None, follow: bool
) -> tuple[Point, Floats]:
    """Where each member stopped, and its record. With `follow`, Newton's method is tried first."""
    plans, solver, watches = _kernel()
    layout, count = program.layout, len(program)
    options = _DEFAULTS
    if settings.options:
        options = {**options, **settings.options_for(NATIVE, layout)}
    wishes = Wishes(
        tolerance=options["tol"],
        max_iters=int(options["max_iters"]),
        time_limit=options["time_limit"],
        has_limit=settings.has_limit,
        refine=settings.refine,
        follow=follow,
        ignorable=functools.partial(_ignorable, program),
        known_to_fall=start is not None and known_ignorable_rows(program) is not None,
        report=_report if settings.verbose and count == 1 else None,
    )
    watch = watches.Watch(wishes)
    point = Point(np.empty((count, layout.n)), np.empty((count, layout.m)))
    records = np.empty((count, solver.RECORD_WIDTH))
    pivots = program.pivots().rows if len(layout.fixing) else layout.fixing
    rooms = plans.rooms(solver.Solver, layout, pivots)
    arguments = program, start, watch, point, records
    rooms.run(solver.Solver.solve, arguments, count, _STEPS, settings.threads, watch.cancel)
    return point, records


@functools.cache
def _kernel() -> tuple[Any, Any, Any]:
    from llcp.numerics.kernel import plans, solver, watch

    return plans, solver, watch


@np.errstate(all="ignore")
def _ignorable(program: Program, member: int) -> Floats:
    return ignorable_rows(program.select([member])).astype(np.float64)


def solve(
    program: Program, settings: Settings, start: Point | None
) -> tuple[Point, list[Verdict], list[int]]:
    """Each member's point and verdict, and the members whose verdicts are not yet settled."""
    settings.say(f"trying {NATIVE}")
    point, records = attempt(program, settings, start, follow=not settings.options)
    logged = settings.verbose or len(records) == 1
    verdicts, unsettled = [], []
    for k, record in enumerate((records if logged else records[:, :_FOLLOW]).tolist()):
        status, settled = _OUTCOMES[int(record[0])]
        log = tuple(map(settings.say, _log(record, status))) if logged else ()
        verdicts.append(Verdict(status, NATIVE, int(record[1]), record[2], log, kernel=True))
        if not settled:
            unsettled.append(k)
        elif status == INFEASIBLE:
            point.u[k] = point.y[k] = np.nan
    return point, verdicts, unsettled


def _log(record: list[float], status: str) -> Iterator[str]:
    """A line for each attempt, in the words of `Search`."""
    tried = [first for first in (_FOLLOW, _WARM, _COLD, _CAUTIOUS) if record[first]]
    for first in tried:
        ending, steps, error, imbalance = record[first : first + 4]
        reason, proved = _ENDINGS[int(ending)], status if first == tried[-1] else ""
        if first == _FOLLOW:
            finding = "solved" if proved else f"residual {max(error, imbalance):.1e}"
            yield f"warm start: {int(steps)} Newton steps; {finding}"
            continue
        finding = "certified infeasible" if proved == INFEASIBLE else f"residual {error:.1e}"
        if error <= TOLERANCE and proved != OPTIMAL:
            finding += f", but imbalance {imbalance:.1e}"
        reason = f"warm start {reason}" if first == _WARM else reason
        yield f"{NATIVE}: {reason} after {int(steps)} iterations; {finding}"


def _report(
    iteration: int, objective: float, mu: float, primal: float, dual: float, length: float
) -> None:
    if iteration == 0:
        print("iteration       objective        mu    primal      dual   step")
    sizes = f"{mu:9.1e} {primal:9.1e} {dual:9.1e}"
    print(f"{iteration:9} {objective:15.8e} {sizes} {length:6.3f}", flush=True)
