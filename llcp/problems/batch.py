"""Solving many members at once, in chunks that bound memory; and the result."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing
from typing import Any

import numpy as np

from llcp.arrays import Floats, Ints
from llcp.canon.model import Model, entries
from llcp.language.constraints import Constraint
from llcp.language.expression import Expression
from llcp.language.leaves import Parameter, read_seed
from llcp.numerics.program import Point, Program
from llcp.problems.solution import ByLeaf, dual_span, read_changes, read_expression, read_outputs
from llcp.problems.solution_map import SolutionMap
from llcp.solvers import dispatch
from llcp.solvers.fallback import Verdict
from llcp.solvers.interface import OPTIMAL, OPTIMAL_INACCURATE
from llcp.solvers.settings import Settings

#: About this many numbers are held for one chunk.
CHUNK_ENTRIES = 1_500_000
#: Up to this many free variables and groups together, and this many entries of F, a stack of dense
#: programs is faster than sparse ones in turn.
STACKED_ORDER, STACKED_ENTRIES = 160, 50_000
#: An executor gets at least this many chunks if the batch allows, and has at most so many waiting.
SHARES, WAITING = 16, 512
#: To make those shares, a stack is not cut smaller than this.
LEAST_STACK = 32

Result = tuple[Point, list[Verdict]]


def members_per_chunk(model: Model) -> int:
    """How many members are solved, or differentiated, together."""
    layout, matrix = model.canonical.layout, model.canonical.matrix
    held = (layout.n + layout.groups) ** 2 + layout.m * layout.n + sum(matrix.shape)
    order = layout.n + layout.groups - 2 * len(layout.fixing)
    stackable = order <= STACKED_ORDER and layout.m * layout.n <= STACKED_ENTRIES
    return max(1, min(CHUNK_ENTRIES // held, 2048)) if stackable else 1


def solve_chunks(
    model: Model, alpha: Floats, settings: Settings, executor: Executor | None, progress: bool
) -> Result:
    """Solve every member. Only numbers are sent to an executor."""
    canonical, size = model.canonical, members_per_chunk(model)
    if executor is not None:
        size = min(size, max(-(-len(alpha) // SHARES), LEAST_STACK if size > 1 else 1))
    firsts = range(0, len(alpha), size)
    if len(firsts) > 1:  # a bad value in a late chunk is reported before any solver runs
        for first in firsts:
            canonical.C(alpha[first : first + size], first)
    programs = (canonical.program_at(alpha[k : k + size], k) for k in firsts)
    layout = canonical.layout
    parts: list[Result] = [(Point(np.zeros((0, layout.n)), np.zeros((0, layout.m))), [])]
    with closing(_results(programs, settings, executor)) as results:
        for part in _with_bar(results, len(alpha)) if progress else results:
            parts.append(part)
    u, y = (np.concatenate(arrays) for arrays in zip(*(point for point, _ in parts), strict=True))
    return Point(u, y), [verdict for _, verdicts in parts for verdict in verdicts]


def _results(programs: Iterator[Program], settings: Settings, executor: Executor | None) -> Any:
    if executor is None:
        yield from (dispatch.solve(program, settings) for program in programs)
        return
    waiting: deque[tuple[Future[Result], int]] = deque()
    held = 0
    try:
        for program in programs:
            size = program.F.size + program.g.size
            waiting.append((executor.submit(dispatch.solve, program, settings), size))
            held += size
            while len(waiting) > SHARES and (len(waiting) > WAITING or held > 20 * CHUNK_ENTRIES):
                yield waiting[0][0].result()
                held -= waiting.popleft()[1]
        while waiting:
            yield waiting[0][0].result()
            waiting.popleft()
    finally:
        for future, _ in waiting:
            future.cancel()


def _with_bar(results: Iterator[Result], total: int) -> Iterator[Result]:
    from tqdm.auto import tqdm

    with tqdm(total=total, unit="solve") as bar:
        for result in results:
            bar.update(len(result[1]))
            yield result


class Batch:
    """The results of `CompiledProblem.solve_batch`. Every array has one entry a member, in front.

    ``batch[expression]`` is the value of any expression. A member with no solution has NaN there,
    and in its value, duals and derivatives.

    Attributes
    ----------
    status
        As for a `Solution`, or ``solver_error`` where a single solve would raise.
    value, log_value
        The optimal values and their logarithms.
    """

    def __init__(self, model: Model, alpha: Floats, point: Point, status: Sequence[str]) -> None:
        self._model, self._alpha, self._point = model, alpha, point
        self.status = np.array(status, dtype=str)
        good = np.flatnonzero((self.status == OPTIMAL) | (self.status == OPTIMAL_INACCURATE))
        size = members_per_chunk(model)
        self._chunks = [good[first : first + size] for first in range(0, len(good), size)]
        # The factors of one chunk are kept for later calls. Those of many would not bound memory.
        self._only = self._map(good) if len(self._chunks) == 1 else None
        both = self._collect(2, lambda solved, _: np.stack([solved.value, solved.log_value], 1))
        self.value, self.log_value = both.T.copy()

    def _map(self, members: Ints) -> SolutionMap:
        return SolutionMap(self._model, self._alpha[members], self._point.select(members))

    def _each_chunk(self) -> Iterator[tuple[SolutionMap, Ints]]:
        return ((self._only or self._map(members), members) for members in self._chunks)

    def _collect(self, width: int, compute: Callable[[SolutionMap, Ints], Floats]) -> Floats:
        result = np.full((len(self), width), np.nan)
        for solved, members in self._each_chunk():
            result[members] = compute(solved, members)
        return result

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, expression: Any) -> Floats:
        if isinstance(expression, int | slice):
            raise TypeError("A batch is indexed by expressions. For one member, write batch[x][k].")
        expression = read_expression(expression)
        values = self._collect(expression.size, lambda solved, _: solved.values(expression))
        return values.reshape(len(self), *expression.shape)

    def dual(self, constraint: Constraint) -> Floats:
        """The constraint's `dual_value` for each member."""
        span = dual_span(self._model, constraint)
        duals = self._collect(span.stop - span.start, lambda solved, _: solved.duals[:, span])
        return duals.reshape(len(self), *constraint.shape)

    def jvp(
        self, changes: Mapping[Parameter, Any], expressions: Sequence[Expression] | None = None
    ) -> dict[Expression, Floats]:
        """As `Solution.jvp`. A change with no batch axis applies to every member."""
        d_alpha = read_changes(self._model, changes, len(self))
        wanted = read_outputs(self._model, expressions)
        results = [np.full((len(self), each.size), np.nan) for each in wanted]
        for solved, members in self._each_chunk():
            for result, change in zip(results, solved.push(d_alpha[members], wanted), strict=True):
                result[members] = change
        pairs = zip(wanted, results, strict=True)
        return ByLeaf((each, result.reshape(len(self), *each.shape)) for each, result in pairs)

    def vjp(self, gradients: Mapping[Expression, Any]) -> dict[Parameter, Floats]:
        """As `Solution.vjp`. A shared parameter too gets one gradient for each member."""
        seeds, packing = {}, self._model.canonical.C.packing
        for key, gradient in entries(gradients, "gradients"):
            expression = read_expression(key)
            seed = read_seed(expression, gradient, "gradient", len(self))
            seeds[expression] = seed.reshape(len(self), expression.size)
        flat = self._collect(
            packing.size,
            lambda solved, members: solved.pull({e: s[members] for e, s in seeds.items()}),
        )
        return ByLeaf(
            (p, flat[:, s].reshape(len(self), *p.shape)) for p, s in packing.spans.items()
        )

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        return f"Batch({', '.join(f'{count} {status}' for status, count in counts)})"
