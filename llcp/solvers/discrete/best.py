"""The best choice that is known, and the full solve that a choice must pass to become it."""

from __future__ import annotations

import math

import numpy as np

from llcp.arrays import Floats
from llcp.numerics.choices import Choices
from llcp.numerics.program import Program
from llcp.numerics.signomial import SignomialLayout
from llcp.solvers import dispatch
from llcp.solvers.fallback import Verdict, nowhere
from llcp.solvers.interface import INFEASIBLE, OPTIMAL, OPTIMAL_INACCURATE, UNBOUNDED
from llcp.solvers.settings import Settings
from llcp.tolerances.discrete import ROUNDING

#: A search gives up after this many choices that no solver could decide. It might else never end.
MOST_FAILURES = 50


class Best:
    """The solution of the continuous program that holds the best choice so far."""

    def __init__(self, choices: Choices, program: Program, settings: Settings) -> None:
        self.choices, self.program, self.settings = choices, program, settings
        self.value = math.inf
        self.point, self.verdict = nowhere(program), Verdict(INFEASIBLE, "")
        self._failures = 0
        self._decided: dict[bytes, bool] = {}

    def consider(self, places: Floats) -> bool:
        """Solve for one choice, and keep it if it is the best. Returns whether that was proved."""
        key = places.tobytes()
        if key not in self._decided:
            self._decided[key] = self._solve(places)
            self._failures += not self._decided[key]
        return self._decided[key]

    def is_hopeless(self) -> bool:
        """Whether so many solves have failed that the search should not go on."""
        return self._failures > MOST_FAILURES

    def _solve(self, places: Floats) -> bool:
        program = without_settled_constraints(self.choices.held(self.program, places[None]))
        if program is None:
            return True
        point, (verdict,) = dispatch.solve(program, self.settings)
        if verdict.status in (OPTIMAL, OPTIMAL_INACCURATE, UNBOUNDED):
            value = -math.inf if verdict.status == UNBOUNDED else program.objective(point.u)[0]
            if value < self.value:
                self.value, self.point, self.verdict = value, point, verdict
        return verdict.status in (OPTIMAL, INFEASIBLE, UNBOUNDED)


def without_settled_constraints(program: Program) -> Program | None:
    """The program with room in each inequality that has only fixed variables; None if one fails.

    At n = 10, n <= 10 is tight but holds nothing back. With room, its dual is 0, not arbitrary.
    """
    layout = program.layout
    positions = layout.indptr[layout.fixing]
    positions = positions[program.F[0, positions] != 0]
    columns = layout.column[positions]
    u = np.zeros((1, layout.n))
    u[0, columns] = -program.g[0, layout.row[positions]] / program.F[0, positions]

    settled = np.arange(layout.groups) >= layout.equalities
    settled[layout.group[layout.row[~np.isin(layout.column, columns)]]] = False
    if isinstance(layout, SignomialLayout):
        settled &= ~layout.defining
    (f,), _ = program.constraints(u)
    if (f[settled] > 2 * ROUNDING).any():
        return None
    return Program(layout, program.F, program.g - settled[layout.group], program.c, program.d)
