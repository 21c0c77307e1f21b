"""llcp's own solver: presolve, interior-point steps, and the rules for when to stop."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from llcp.arrays import Bools, Floats, Ints
from llcp.numerics.kkt import KKT
from llcp.numerics.program import Point, Program
from llcp.solvers import check
from llcp.solvers.interface import Attempt
from llcp.solvers.native.interior import Iterate, Step, Style, cold_start, warm_start
from llcp.solvers.native.presolve import Presolved

_DENSE = Style(primal=1e-11, dual=1e-11, relative=False, reach=0.99, correct_below=0.0)
_BATCH = Style(primal=1e-9, dual=1e-9, relative=False, reach=0.99, correct_below=0.0)
_SPARSE = Style(primal=1e-8, dual=1.5e-7, relative=True, reach=0.99, correct_below=1e-8)
_CAUTIOUS = Style(primal=1e-8, dual=1e-6, relative=True, reach=0.9, correct_below=np.inf)

_DEFAULTS = {"max_iters": 150, "time_limit": np.inf, "tol": 1e-9}
#: A warm start begins at this μ, and is given up after so many iterations.
_WARM_MU, _WARM_ITERATIONS = 1e-4, 25
#: A member is given up after this many iterations in which μ did not halve.
_PATIENCE = 25


def option_names() -> set[str]:
    return set(_DEFAULTS)


def attempts(
    program: Program, options: Mapping[str, Any], verbose: bool, start: Point | None
) -> Iterator[Attempt]:
    presolved, options = Presolved(program), {**_DEFAULTS, **options}
    usual = _DENSE if presolved.program.layout.dense else _SPARSE
    plans = [(usual, None), (_CAUTIOUS, None)]
    for style, warm in [(usual, start), *plans] if start else plans:
        limit = min(options["max_iters"], _WARM_ITERATIONS if warm else np.inf)
        run = _Run(presolved, style, {**options, "max_iters": limit}, verbose, warm)
        converged = bool(run.errors[0] <= options["tol"])
        reason = "converged" if converged else "limit reached" if run.limited else "stalled"
        reason = f"warm start {reason}" if warm else reason
        point = presolved.restore(run.best)
        yield Attempt(point, int(run.iterations[0]), reason, converged, run.limited and not warm)
        if not warm and run.errors[0] > 1 and np.abs(point.y).max(initial=0.0) > 1e4:
            return  # growing duals suggest infeasibility, which more caution would not cure


def solve_together(
    program: Program, options: Mapping[str, Any], verbose: bool
) -> tuple[Point, Ints]:
    """Where each member of a batch stopped, and after how many iterations."""
    presolved = Presolved(program)
    run = _Run(presolved, _BATCH, {**_DEFAULTS, **options}, verbose, None)
    return presolved.restore(run.best), run.iterations


class _Run:
    """Steps until every member has converged, shown a certificate, or stalled."""

    def __init__(
        self,
        presolved: Presolved,
        style: Style,
        options: Mapping[str, Any],
        verbose: bool,
        start: Point | None,
    ) -> None:
        program, count = presolved.program, len(presolved.program)
        self.best = Point(np.zeros_like(program.c), np.zeros_like(program.g))
        self.errors, self.iterations = np.full(count, np.inf), np.zeros(count, np.intp)
        self.limited, self._tolerance = False, options["tol"]
        self._lowest_mu, self._idle = np.full(count, np.inf), np.zeros(count)
        if not program.layout.n or not program.layout.m:
            self.errors = check.error(program, self.best)
            return

        deadline, kkt = time.perf_counter() + options["time_limit"], KKT(program, soft=True)
        iterate = (
            warm_start(program, presolved.reduce(start), _WARM_MU) if start else cold_start(kkt)
        )
        members, running = np.arange(count), np.ones(count, bool)
        if verbose:
            print("iteration       objective        mu    primal      dual   step")
        length = np.zeros((1, 1))
        for iteration in range(options["max_iters"] + 1):
            step = Step(kkt, iterate, style)
            if verbose:
                _report(iteration, step, length)
            self.limited = iteration == options["max_iters"] or time.perf_counter() > deadline
            self.iterations[members[running]] = iteration
            running &= self._judge(step, members, running)
            if self.limited or not running.any():
                break
            if 2 * running.sum() <= len(running):  # finished members would only be carried along
                members, kkt = members[running], KKT(kkt.program.select(running), soft=True)
                step = Step(kkt, Iterate(*(part[running] for part in iterate)), style)
                running = running[running]
            iterate, length = step.take()

    def _judge(self, step: Step, members: Ints, running: Bools) -> Bools:
        """Keep each member's best point, and say which should go on."""
        program, (u, y, _), mu = step.kkt.program, step.iterate, step.mu[:, 0]
        progress = mu < self._lowest_mu[members] / 2
        self._lowest_mu[members] = np.where(progress, mu, self._lowest_mu[members])
        self._idle[members] = idle = np.where(progress, 0, self._idle[members] + 1)
        size = np.maximum(np.abs(u).max(axis=1), np.abs(y).max(axis=1))
        gap = mu * step.count
        going = (idle < _PATIENCE) & (size < 1e15) & (gap > 1e-8 * self._tolerance)
        if not step.iterate.z.size:  # with only equalities there is no μ, just a linear system
            going = idle < 3
        if (far := size > 1e5).any():
            going &= ~(
                far & (check.proves_infeasible(program, y) | check.is_improving_ray(program, u))
            )

        # The full check costs a third of a step, so it waits until it has a chance.
        judged = running & ((gap < 100 * self._tolerance * step.count**0.5) | ~going | self.limited)
        if judged.any():
            errors = check.error(program, Point(u, y))
            known = self.errors[members]
            better = judged & np.isfinite(size) & ((errors < known) | (known > 1e-4))
            chosen = members[better]
            self.best.u[chosen], self.best.y[chosen] = u[better], y[better]
            self.errors[chosen] = errors[better]
            going &= self.errors[members] > self._tolerance
        return going  # type: ignore[no-any-return]


def _report(iteration: int, step: Step, length: Floats) -> None:
    objective = step.kkt.program.objective(step.iterate.u).mean()
    sizes = (step.mu, step.primal_residual * step.iterate.y, step.dual_residual)
    columns = " ".join(f"{np.abs(size).max():9.1e}" for size in sizes)
    print(f"{iteration:9} {objective:15.8e} {columns} {length.min():6.3f}", flush=True)
