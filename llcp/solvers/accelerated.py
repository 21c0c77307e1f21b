"""The native method through the compiled kernel, and what its records mean.

The kernel is imported only in the functions, since it may not have been built.
"""

from collections.abc import Iterator

import numpy as np

from llcp.arrays import Floats
from llcp.numerics.program import Point, Program
from llcp.solvers.fallback import Verdict
from llcp.solvers.interface import INFEASIBLE, NATIVE, OPTIMAL, UNBOUNDED, USER_LIMIT
from llcp.solvers.settings import Settings

#: For each of the kernel's outcomes, the status that it points to, and whether that is settled.
_OUTCOMES = (
    ("", False),
    (OPTIMAL, True),
    (OPTIMAL, False),  # the optimum may not be attained
    (INFEASIBLE, True),
    (UNBOUNDED, False),  # there may be no feasible point
    (USER_LIMIT, False),
)
_ENDINGS = ("", "converged", "limit reached", "stalled")
_DEFAULTS = {"max_iters": 150, "time_limit": np.inf, "tol": 1e-9}


def attempt(
    program: Program, settings: Settings, start: Point | None, follow: bool
) -> tuple[Point, Floats]:
    """Where each member stopped, and its record. With `follow`, Newton's method is tried first."""
    from llcp.numerics.kernel.batches import solve_members

    options = _DEFAULTS
    if settings.options:
        options = {**options, **settings.options_for(NATIVE, program.layout)}
    limits = options["tol"], options["max_iters"], options["time_limit"], settings.has_limit
    report = _report if settings.verbose and len(program) == 1 else None
    return solve_members(
        program, start, (*limits, settings.refine, follow, report), settings.threads
    )


def solve(
    program: Program, settings: Settings, start: Point | None
) -> tuple[Point, list[Verdict], list[int]]:
    """Each member's point and verdict, and the members whose verdicts are not yet settled."""
    settings.say(f"trying {NATIVE}")
    point, records = attempt(program, settings, start, follow=not settings.options)
    logged = settings.verbose or len(records) == 1
    verdicts, unsettled = [], []
    for k, record in enumerate((records if logged else records[:, :3]).tolist()):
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
    ending, steps, error = record[3:6]
    if ending:
        finding = "solved" if _ENDINGS[int(ending)] == "converged" else f"residual {error:.1e}"
        yield f"warm start: {int(steps)} Newton steps; {finding}"
    tried = [first for first in (6, 9, 12) if record[first]]
    for first in tried:
        ending, steps, error = record[first : first + 3]
        reason = f"warm start {_ENDINGS[int(ending)]}" if first == 6 else _ENDINGS[int(ending)]
        certified = first == tried[-1] and status in (INFEASIBLE, UNBOUNDED)
        finding = f"certified {status}" if certified else f"residual {error:.1e}"
        yield f"{NATIVE}: {reason} after {int(steps)} iterations; {finding}"


def _report(
    iteration: int, objective: float, mu: float, primal: float, dual: float, length: float
) -> None:
    if iteration == 0:
        print("iteration       objective        mu    primal      dual   step")
    sizes = f"{mu:9.1e} {primal:9.1e} {dual:9.1e}"
    print(f"{iteration:9} {objective:15.8e} {sizes} {length:6.3f}", flush=True)
