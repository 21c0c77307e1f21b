"""φ: from a batch of programs to their solutions."""

from dataclasses import replace

import numpy as np

from llcp.numerics.program import Point, Program
from llcp.solvers import check
from llcp.solvers.fallback import Search, Verdict, nowhere, polished
from llcp.solvers.interface import NATIVE, OPTIMAL
from llcp.solvers.native.solver import solve_together
from llcp.solvers.recession import vanishing_terms
from llcp.solvers.settings import Settings

#: From this many members on, one vectorised native solve beats solving them one by one.
TOGETHER = 4


@np.errstate(all="ignore")
def solve(
    program: Program, settings: Settings, start: Point | None = None
) -> tuple[Point, list[Verdict]]:
    """Solve each member. A member with no solution has NaN for its point."""
    # Every point is nearly optimal for x ** 1e-9, so a flat objective is steepened first.
    steepness = np.maximum.reduce(np.abs(program.c), axis=1, keepdims=True, initial=0.0)
    if any(0 < each < 0.1 for (each,) in steepness.tolist()):
        unit = np.where(steepness > 0, np.minimum(steepness, 1.0), 1.0)
        start = None if start is None else Point(start.u, start.y / unit)
        (u, y), verdicts = solve(replace(program, c=program.c / unit), settings, start)
        return Point(u, y * unit), verdicts
    if len(program) > 1:
        return _solve_many(program, settings)
    point, verdict = Search(program, settings).run(start)
    return point, [verdict]


def _solve_many(program: Program, settings: Settings) -> tuple[Point, list[Verdict]]:
    """Solve the members together, and then one by one those that are left in doubt."""
    layout, count = program.layout, len(program)
    point, errors, iterations = nowhere(program), np.full(count, np.inf), np.zeros(count, np.intp)
    if count >= TOGETHER and settings.solver in (None, NATIVE) and layout.n and layout.m:
        options = settings.options_for(NATIVE, layout)
        point, iterations = solve_together(program, options, settings.verbose)
        point, errors = polished(program, point, settings.refine and not settings.has_limit)
    pairs = zip(iterations.tolist(), errors.tolist(), strict=True)
    verdicts = [Verdict(OPTIMAL, NATIVE, steps, error) for steps, error in pairs]
    failed, vanishing = errors > check.TOLERANCE, vanishing_terms(program, point)
    for k in np.flatnonzero(failed if vanishing is None else failed | vanishing.any(axis=1)):
        search = Search(program.select([k]), settings)
        if not failed[k]:
            search.point, search.best = point.select([k]), verdicts[k]
        (point.u[k], point.y[k]), verdicts[k] = (
            search.run(None) if failed[k] else search.conclude(OPTIMAL)
        )
    return point, verdicts
