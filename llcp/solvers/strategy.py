"""φ: choose a solver, check its answer, refine it, and fall back if it will not do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from llcp.arrays import Floats
from llcp.diff.follow import follow
from llcp.diff.refine import EXACT, newton
from llcp.program import Point, Program
from llcp.solvers import check, native
from llcp.solvers.feasibility import relaxed
from llcp.solvers.interface import (
    INFEASIBLE,
    NATIVE,
    OPTIMAL,
    OPTIMAL_INACCURATE,
    SCS,
    SOLVER_ERROR,
    UNBOUNDED,
    USER_LIMIT,
    Attempt,
)
from llcp.solvers.recession import Recession
from llcp.solvers.settings import Settings, load

#: From this many members on, one vectorised native solve beats solving them one by one.
TOGETHER = 8


class Verdict(NamedTuple):
    """How the solve of one program ended."""

    status: str
    solver: str
    iterations: int = 0
    error: float = np.inf
    log: tuple[str, ...] = ()


_NO_VERDICT = Verdict(SOLVER_ERROR, "")


@np.errstate(all="ignore")
def solve(
    program: Program, settings: Settings, start: Point | None = None
) -> tuple[Point, list[Verdict]]:
    """Solve each member. A member with no solution has NaN for its point."""
    # Every point is nearly optimal for x ** 1e-9, so a flat objective is steepened first.
    steepness = np.abs(program.c).max(axis=1, keepdims=True, initial=0.0)
    if steepness.min() < 0.1 and (flat := (steepness > 0) & (steepness < 0.1)).any():
        unit = np.where(flat, steepness, 1.0)
        start = None if start is None else Point(start.u, start.y / unit)
        (u, y), verdicts = solve(replace(program, c=program.c / unit), settings, start)
        return Point(u, y * unit), verdicts
    if len(program) == 1:
        point, verdict = _Search(program, settings).run(start)
        return point, [verdict]

    layout, count = program.layout, len(program)
    point, errors = _nowhere(program), np.full(count, np.inf)
    iterations = np.zeros(count, int)
    if count >= TOGETHER and settings.solver in (None, NATIVE) and layout.n and layout.m:
        point, iterations = native.solve_together(
            program, settings.options_for(native), settings.verbose
        )
        point, errors = _polished(program, point, settings.refine and not settings.has_limit)
    verdicts = [
        Verdict(OPTIMAL, NATIVE, *each)
        for each in zip(iterations.tolist(), errors.tolist(), strict=True)
    ]
    for k in np.flatnonzero(errors > check.TOLERANCE):
        found, verdicts[k] = _Search(program.select([k]), settings).run(None)
        point.u[k], point.y[k] = found
    return point, verdicts


def _nowhere(program: Program) -> Point:
    layout = program.layout
    return Point(*(np.full((len(program), size), np.nan) for size in (layout.n, layout.m)))


def _polished(program: Program, point: Point, refine: bool) -> tuple[Point, Floats]:
    """The better of each point and its refinement, and its error."""
    if not refine:
        return point, check.error(program, point)
    refined, norm, _ = newton(program, point, patience=6)
    errors = check.error(program, refined)
    if (doubtful := (norm > 1e-12) | (errors > 1e-10)).any():
        before = check.error(program, point)
        keep = doubtful & (before < errors)
        refined = Point(
            *(np.where(keep[:, None], *pair) for pair in zip(point, refined, strict=True))
        )
        errors = np.where(keep, before, errors)
    return refined, errors


class _Search:
    """The search for one program's status."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings = program, settings
        self.log: list[str] = []
        self.best = _NO_VERDICT
        self.point: Point

    def run(self, start: Point | None, classify: bool = True) -> tuple[Point, Verdict]:
        status = self._try_solvers(start)
        if classify and status in (UNBOUNDED, OPTIMAL_INACCURATE, SOLVER_ERROR):
            status = self._classify(status)
        found = status in (OPTIMAL, OPTIMAL_INACCURATE, USER_LIMIT)
        verdict = Verdict(status, *self.best[1:4], tuple(self.log))
        return self.point if found else _nowhere(self.program), verdict

    def _note(self, line: str) -> None:
        self.log.append(self.settings.say(line))

    def _attempts(self, start: Point | None) -> Iterator[tuple[str, Attempt]]:
        program, settings = self.program, self.settings
        for name in settings.order(program.layout):
            if solver := load(name):
                settings.say(f"{'falling back to' if self.log else 'trying'} {name}")
                options = settings.options_for(solver)
                if name == SCS and not settings.solver:  # a last resort, so not a long one
                    options = {
                        "max_iters": max(500, min(20_000, 3_000_000 // program.layout.m)),
                        **options,
                    }
                try:
                    for attempt in solver.attempts(program, options, settings.verbose, start):
                        yield name, attempt
                except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
                    raise
                except BaseException as failure:  # a panic in Rust is no `Exception`
                    if settings.options and isinstance(
                        failure, TypeError | ValueError | OverflowError
                    ):
                        raise ValueError(
                            f"{name} refused the options {options}: {failure}"
                        ) from None
                    self._note(f"{name} failed: {failure!r}")

    def _try_solvers(self, start: Point | None) -> str:
        program, settings, layout = self.program, self.settings, self.program.layout
        if not layout.n or not layout.m:  # nothing to choose, or nothing in the way
            self.point = Point(np.zeros((1, layout.n)), np.zeros((1, layout.m)))
            self.best = Verdict(OPTIMAL, NATIVE, 0, check.error(program, self.point)[0])
            failure = UNBOUNDED if layout.n else INFEASIBLE
            return OPTIMAL if self.best.error <= check.TOLERANCE else failure
        if (
            start
            and settings.solver in (None, NATIVE)
            and not settings.options
            and self._follow(start)
        ):
            return OPTIMAL

        claimed = False
        for name, attempt in self._attempts(start):
            stopped = attempt.out_of_budget and settings.has_limit
            point, (error,) = _polished(program, attempt.point, settings.refine and not stopped)
            status = OPTIMAL if error <= check.TOLERANCE else USER_LIMIT if stopped else ""
            if status != OPTIMAL and check.proves_infeasible(program, attempt.point.y)[0]:
                status = INFEASIBLE
            elif (
                status != OPTIMAL
                and check.is_improving_ray(program, attempt.point.u)[0]
                and error > 1e-4
            ):
                status = UNBOUNDED
            self._note(
                f"{name}: {attempt.reason} after {attempt.iterations} iterations; "
                + (
                    f"certified {status}"
                    if status in (INFEASIBLE, UNBOUNDED)
                    else f"residual {error:.1e}"
                )
            )
            if status or error < self.best.error:
                self.best, self.point = Verdict(status, name, attempt.iterations, error), point
                claimed = attempt.converged
            if status:
                return status
        return (
            OPTIMAL_INACCURATE if self.best.error <= (1e-2 if claimed else 1e-4) else SOLVER_ERROR
        )

    def _follow(self, start: Point) -> bool:
        """Try Newton's method from an earlier solution."""
        target = EXACT if self.settings.refine else check.TOLERANCE / 4
        program, layout, found = self.program, self.program.layout, None
        if layout.dense and not layout.exponentials:
            found = follow(program, start, target)
        if found is None:
            point, _, steps = newton(program, start, 3 if layout.dense else 2, target)
            found = point, check.error(program, point)[0], steps
        point, error, steps = found
        self._note(f"warm start: {steps} Newton steps; residual {error:.1e}")
        if passed := bool(error <= (1e-11 if self.settings.refine else check.TOLERANCE)):
            self.best, self.point = Verdict(OPTIMAL, NATIVE, steps, error), point
        return passed

    def _classify(self, status: str) -> str:
        """Settle a doubtful status. A ray shows unboundedness only if a feasible point exists."""
        program = self.program
        if not program.layout.m:
            return status
        loose = relaxed(program)
        search = _Search(loose, Settings(self.settings.solver))
        point, verdict = search.run(None, classify=False)
        if verdict.status not in (OPTIMAL, OPTIMAL_INACCURATE):
            self._note("feasibility: undecided")
            return SOLVER_ERROR if status == UNBOUNDED else status
        (slack,) = loose.objective(point.u)
        self._note(f"feasibility: the constraints hold to within {max(slack, 0):.1e}")
        if slack > check.TOLERANCE + 10 * verdict.error:
            return INFEASIBLE
        if (
            status != UNBOUNDED
            and Recession(program).descent(np.ones(program.layout.n)) is not None
        ):
            self._note("the objective falls along a recession direction")
            return UNBOUNDED
        return status


def join(parts: Sequence[tuple[Point, list[Verdict]]]) -> tuple[Point, list[Verdict]]:
    """The results of several chunks as one."""
    u, y = (np.concatenate(arrays) for arrays in zip(*(point for point, _ in parts), strict=True))
    return Point(u, y), [verdict for _, verdicts in parts for verdict in verdicts]
