"""Whether a program has a solution at all, with a proof if it has none.

Neither a ray nor a point within the tolerance shows that a feasible point exists. So feasibility is
settled by programs that always have a solution, and rays by `recession`.
"""

from collections.abc import Callable
from functools import cached_property

from llcp.numerics.program import Program
from llcp.solvers import feasibility
from llcp.solvers.interface import (
    INFEASIBLE,
    INFEASIBLE_INACCURATE,
    OPTIMAL,
    SOLVER_ERROR,
    UNBOUNDED,
    UNBOUNDED_INACCURATE,
)
from llcp.solvers.recession import Recession

_IN_WORDS = {
    OPTIMAL: "feasible",
    INFEASIBLE: "infeasible",
    INFEASIBLE_INACCURATE: "probably infeasible",
    SOLVER_ERROR: "not known to be feasible",
}


class Existence:
    """Each question about one program is answered once, when it is first asked."""

    def __init__(
        self, program: Program, run: Callable[[feasibility.Test], str], note: Callable[[str], None]
    ) -> None:
        """`run` gives the finding of a test, and `note` takes a line for the log."""
        self.program, self._run, self._note = program, run, note

    @cached_property
    def feasibility(self) -> str:
        """The status that the program would have with no objective."""
        findings = map(self._run, feasibility.tests(self.program))
        status = next((finding for finding in findings if finding != OPTIMAL), OPTIMAL)
        self._note(f"the constraints are {_IN_WORDS[status]}")
        return status

    @cached_property
    def recession(self) -> Recession:
        """The directions in which u can run off."""
        return Recession.of(self.program)

    def disproved(self) -> str:
        """The status, if it is proved that there is no solution. Otherwise ""."""
        if self.feasibility == INFEASIBLE:
            return INFEASIBLE
        if self.feasibility == OPTIMAL and self.recession.falling[-1] and self.recession.proved:
            return UNBOUNDED
        return ""

    def doubted(self) -> str:
        """The status, if it is proved or likely that there is no solution. Otherwise ""."""
        if status := self.disproved():
            return status
        if self.feasibility == INFEASIBLE_INACCURATE:
            return INFEASIBLE_INACCURATE
        return UNBOUNDED_INACCURATE if self.recession.falling[-1] else ""
