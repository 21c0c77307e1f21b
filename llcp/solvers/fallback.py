"""The search for one program's status: try solvers, check, refine, and settle any doubt."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from llcp.arrays import Bools, Floats
from llcp.diff.follow import follow
from llcp.diff.refine import EXACT, newton
from llcp.numerics.program import Point, Program
from llcp.solvers import check, feasibility
from llcp.solvers.interface import (
    INFEASIBLE,
    NATIVE,
    OPTIMAL,
    OPTIMAL_INACCURATE,
    SOLVER_ERROR,
    UNBOUNDED,
    USER_LIMIT,
    Attempt,
)
from llcp.solvers.recession import Recession, vanishing_terms
from llcp.solvers.settings import Settings, load


class Verdict(NamedTuple):
    """How the solve of one program ended."""

    status: str
    solver: str
    iterations: int = 0
    error: float = np.inf
    log: tuple[str, ...] = ()
    #: If the optimum is not attained, the rows that fall for ever on the way to it.
    escaping: Bools | None = None
    #: For a search over discrete choices, the relative distance of the value from its proved bound.
    gap: float = 0.0
    #: A warning to give in place of the status's usual one. It may hold {where} and {gap}.
    doubt: str = ""
    #: Whether the compiled kernel found the point.
    kernel: bool = False


def nowhere(program: Program) -> Point:
    """The point of a program that has no solution."""
    layout = program.layout
    return Point(*(np.full((len(program), size), np.nan) for size in (layout.n, layout.m)))


def polished(program: Program, point: Point, refine: bool) -> tuple[Point, Floats]:
    """The better of each point and its refinement, and its error."""
    if not refine:
        return point, check.error(program, point)
    (u, y), norm, _ = newton(program, point, patience=6)
    errors = check.error(program, Point(u, y))
    if (doubtful := (norm > 1e-12) | (errors > 1e-10)).any():
        before = check.error(program, point)
        undo = doubtful & (before < errors)
        u[undo], y[undo], errors[undo] = point.u[undo], point.y[undo], before[undo]
    return Point(u, y), errors


class Search:
    """It holds the best point so far, and a line for each thing that was tried."""

    point: Point
    best = Verdict(SOLVER_ERROR, "")

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings = program, settings
        self.log: list[str] = []

    def run(self, start: Point | None) -> tuple[Point, Verdict]:
        """Solve, from an earlier solution if there is one."""
        return self.conclude(self.try_solvers(start))

    def conclude(self, status: str) -> tuple[Point, Verdict]:
        """Settle a status that may not be the last word."""
        escaping = self._escaping() if status in (OPTIMAL, OPTIMAL_INACCURATE) else None
        if escaping is not None or status in (UNBOUNDED, OPTIMAL_INACCURATE, SOLVER_ERROR):
            status = self._settled(status)
        best, log = self.best, tuple(self.log)
        if status not in (OPTIMAL, OPTIMAL_INACCURATE, USER_LIMIT):
            return nowhere(self.program), best._replace(status=status, log=log)
        return self.point, Verdict(status, best.solver, best.iterations, best.error, log, escaping)

    def _note(self, line: str) -> None:
        self.log.append(self.settings.say(line))

    def _attempts(self, start: Point | None) -> Iterator[tuple[str, Attempt]]:
        program, settings = self.program, self.settings
        for name in settings.order(program.layout):
            if not (solver := load(name)):
                continue
            settings.say(f"{'falling back to' if self.log else 'trying'} {name}")
            options = settings.options_for(name, program.layout)
            try:
                for attempt in solver.attempts(program, options, settings.verbose, start):
                    yield name, attempt
            except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
                raise
            except BaseException as failure:  # a panic in Rust is no `Exception`
                if settings.options and isinstance(failure, TypeError | ValueError | OverflowError):
                    raise ValueError(f"{name} refused the options {options}: {failure}") from None
                self._note(f"{name} failed: {failure!r}")

    def try_solvers(self, start: Point | None) -> str:
        """The solvers' status. It is the last word for a program known to have an optimal value."""
        program, settings, layout = self.program, self.settings, self.program.layout
        if not layout.n or not layout.m:  # nothing to choose, or nothing in the way
            self.point = Point(np.zeros((1, layout.n)), np.zeros((1, layout.m)))
            self.best = Verdict(OPTIMAL, NATIVE, 0, check.error(program, self.point)[0])
            failure = UNBOUNDED if layout.n else INFEASIBLE
            return OPTIMAL if self.best.error <= check.TOLERANCE else failure
        own_way = settings.solver in (None, NATIVE) and not settings.options
        if start and own_way and self._follow(start):
            return OPTIMAL

        inaccurate = 1e-4
        for name, attempt in self._attempts(start):
            stopped = attempt.out_of_budget and settings.has_limit
            point, (error,) = polished(program, attempt.point, settings.refine and not stopped)
            proven = self._proven(attempt.point, error)
            finding = f"residual {error:.1e}" if proven in ("", OPTIMAL) else f"certified {proven}"
            self._note(f"{name}: {attempt.reason} after {attempt.iterations} iterations; {finding}")
            status = proven or (USER_LIMIT if stopped else "")
            if status or error < self.best.error:
                self.best, self.point = Verdict(status, name, attempt.iterations, error), point
                inaccurate = 1e-2 if attempt.converged else 1e-4
            if status:
                return status
        return OPTIMAL_INACCURATE if self.best.error <= inaccurate else SOLVER_ERROR

    def _proven(self, point: Point, error: float) -> str:
        """The status that a solver's point proves, if any."""
        if error <= check.TOLERANCE:
            return OPTIMAL
        if check.proves_infeasible(self.program, point.y)[0]:
            return INFEASIBLE
        return (
            UNBOUNDED if error > 1e-4 and check.is_improving_ray(self.program, point.u)[0] else ""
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
        if passed := bool(error <= (1e-11 if self.settings.refine else check.TOLERANCE)):
            self.best, self.point = Verdict(OPTIMAL, NATIVE, steps, error), point
        finding = "solved" if passed else f"residual {error:.1e}"
        self._note(f"warm start: {steps} Newton steps; {finding}")
        return passed

    def _escaping(self) -> Bools | None:
        if (vanishing := vanishing_terms(self.program, self.point)) is None:
            return None
        escaping: Bools = vanishing[0] & Recession.of(self.program).falling
        return escaping if escaping.any() else None

    def _settled(self, status: str) -> str:
        """Neither a ray nor a point within the tolerance shows that a feasible point exists."""
        feasible = self.is_feasible()
        self._note(f"the constraints are {_FEASIBILITY[feasible]}")
        if feasible is None:
            return SOLVER_ERROR if status == UNBOUNDED else status
        if not feasible:
            return INFEASIBLE
        return UNBOUNDED if status != OPTIMAL and Recession.of(self.program).falling[-1] else status

    def is_feasible(self) -> bool | None:
        """Whether the constraints can hold, and not only in a limit. None if no solver can tell."""
        for program, margin in feasibility.tests(self.program):
            search = Search(program, Settings(self.settings.solver))
            if (status := search.try_solvers(None)) == INFEASIBLE:
                return False
            if status not in (OPTIMAL, OPTIMAL_INACCURATE):
                return None
            (slack,), doubt = program.objective(search.point.u), 10 * search.best.error
            if slack > margin + (doubt if margin > 0 else -doubt):
                return False
        return True


_FEASIBILITY = {True: "feasible", False: "infeasible", None: "not known to be feasible"}
