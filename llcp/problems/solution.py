"""The result of one solve, and its derivatives."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from llcp.arrays import Floats, check_size, unbatch
from llcp.errors import SolverError
from llcp.language.constraints import Constraint
from llcp.language.leaves import Parameter
from llcp.porting import PortedSolution
from llcp.problems.outputs import (
    ByLeaf,
    Output,
    read_changes,
    read_constraint,
    read_gradients,
    read_output,
    read_outputs,
    size_of,
)
from llcp.problems.report import report
from llcp.problems.solution_map import SolutionMap
from llcp.solvers.interface import INFEASIBLE_KINDS, NO_POINT, SOLVED
from llcp.text.documents import Block, Document

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

#: A Jacobian is found in blocks of rows or columns, each of which holds about this many numbers.
JACOBIAN_BLOCK = 2**20


@dataclass(frozen=True)
class SolverStats:
    """How a solve went.

    Attributes
    ----------
    solver_name, num_iters
        The solver whose answer was taken, and its iterations. A warm start counts as ``NATIVE``.
    solve_time, setup_time
        Seconds in the solvers, the check and refinement; and in reading the parameters.
    residual
        The largest of the violation, the dual residual and the duality gap, all in logarithms.
    attempts
        One line for each thing that was tried.
    gap
        With discrete variables, the relative distance of the value from the proved bound: at most
        1e-6 if the status is ``optimal``. `num_iters` then counts relaxations. Otherwise it is 0.
    kernel
        Whether the compiled kernel found the answer, rather than NumPy or an outside solver.
    """

    solver_name: str
    num_iters: int
    solve_time: float
    setup_time: float
    residual: float
    attempts: tuple[str, ...]
    gap: float = 0.0
    kernel: bool = False


class Solution(Document, PortedSolution):
    """The result of one solve. It never changes, whatever happens to the parameters later.

    ``solution[expression]`` is the value of any expression at the solution, or None if there is
    no solution. Printing it gives a report.

    Attributes
    ----------
    status
        ``optimal``, ``optimal_inaccurate``, ``infeasible``, ``unbounded`` or ``user_limit``.
    value, log_value
        The optimal value and its logarithm, which stays finite where the value underflows.
    solver_stats
        See `SolverStats`.

    Examples
    --------
    >>> x, a = llcp.Variable(), llcp.Parameter(pos=True)
    >>> solution = llcp.Problem(llcp.Minimize(x + a / x)).compile().solve({a: 4.0})
    >>> print(round(solution[x], 9), round(solution.jacobian(x, a), 9))
    2.0 0.25
    """

    def __init__(self, solved: SolutionMap, status: str, solver_stats: SolverStats) -> None:
        self._map, self._model = solved, solved.model
        self.status, self.solver_stats = status, solver_stats
        self.value: float = solved.value[0]
        self.log_value: float = solved.log_value[0]
        if status in NO_POINT:
            sign = solved.canonical.sense * (1 if status in INFEASIBLE_KINDS else -1)
            self.log_value = np.float64(sign * math.inf)
            self.value = np.exp(self.log_value)

    def __getitem__(self, expression: Any) -> Any:
        output = read_output(self._model, expression)
        if self.status in NO_POINT:
            return None
        return unbatch(self._map.values(output), output.shape)

    def dual(self, constraint: Constraint) -> Any:
        """The constraint's `dual_value` here, or None if there is no solution."""
        return self[read_constraint(self._model, constraint)]

    def _differentiable(self) -> SolutionMap:
        if self.status not in SOLVED:
            raise SolverError(
                f"There is no solution to differentiate: the solve ended as {self.status}. "
                "Change the parameters or the options, and solve again."
            )
        return self._map

    def _by_parameter(self, flat: Floats) -> dict[Parameter, Any]:
        spans = self._model.parameter_spans
        return ByLeaf((p, unbatch(flat[0, span], p.shape)) for p, span in spans.items())

    def jvp(
        self, changes: Mapping[Parameter, Any], expressions: Sequence[Output] | None = None
    ) -> dict[Output, Any]:
        """The first-order change in each variable, or in each of `expressions`.

        A parameter left out of `changes` does not change.
        """
        solved, d_alpha = self._differentiable(), read_changes(self._model, changes, None)
        wanted = read_outputs(self._model, expressions)
        pairs = zip(wanted, solved.push(d_alpha, wanted), strict=True)
        return ByLeaf((each, unbatch(change, each.shape)) for each, change in pairs)

    def vjp(self, gradients: Mapping[Any, Any]) -> dict[Parameter, Any]:
        """The gradient in each parameter of a function of the solution.

        `gradients` has that function's gradient in some variables, or in any expressions. Those
        left out count 0.
        """
        solved = self._differentiable()
        return self._by_parameter(solved.pull(read_gradients(self._model, gradients, None)))

    def operator(self) -> LinearOperator:
        """The derivative as a SciPy operator, from all parameters to all variables.

        Each side is in the order of `Problem.parameters` or `Problem.variables`, with every array
        flattened row by row.
        """
        from scipy.sparse.linalg import LinearOperator

        solved = self._differentiable()

        def by_columns(method: Any) -> Any:
            return lambda seeds: method(np.asarray(seeds, float).reshape(len(seeds), -1).T).T

        push, pull = by_columns(solved.push_variables), by_columns(solved.pull_variables)
        shape = (solved.x.shape[1], solved.alpha.shape[1])
        return LinearOperator(shape, push, pull, push, np.float64, pull)

    def jacobian(self, expression: Any, parameter: Parameter) -> Any:
        """d expression / d parameter, with shape ``expression.shape + parameter.shape``."""
        solved, output = self._differentiable(), read_output(self._model, expression)
        parameter = self._model.parameter(parameter)
        span = self._model.parameter_spans[parameter]
        check_size(size_of(output) * parameter.size, "This Jacobian")
        jacobian = np.zeros((size_of(output), parameter.size))
        # One solve gives a row or a column, so go along whichever there are fewer of.
        forward = parameter.size < size_of(output)
        lines = jacobian.T if forward else jacobian
        step = max(1, JACOBIAN_BLOCK // self._model.canonical.matrix.shape[0])
        for first in range(0, len(lines), step):
            seeds = np.eye(min(step, len(lines) - first), len(lines), first)
            if forward:
                d_alpha = np.zeros((len(seeds), solved.alpha.shape[1]))
                d_alpha[:, span] = seeds
                (lines[first : first + step],) = solved.push(d_alpha, [output])
            else:
                lines[first : first + step] = solved.pull({output: seeds}, span)[:, span]
        return unbatch(jacobian, output.shape + parameter.shape)

    def sensitivities(self) -> dict[Parameter, Any]:
        """d log(value) / d log(parameter): the percent that the value moves for one percent."""
        solved = self._differentiable()
        solved.check_value_derivative()
        # Adding 0 turns -0 into 0.
        return self._by_parameter(solved.alpha * solved.log_value_gradient + 0.0)

    def _blocks(self) -> Sequence[Block]:
        return report(self._map, self.status, self.solver_stats.solver_name)

    def __repr__(self) -> str:
        return f"Solution(status={self.status!r}, value={self.value:.10g})"
