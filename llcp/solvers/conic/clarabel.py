"""Clarabel, an interior-point method for cone programs."""

import signal
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_matrix, diags_array

from llcp.arrays import Floats
from llcp.numerics.program import Point, Program
from llcp.solvers.conic.cone_program import ConeLayout
from llcp.solvers.interface import Attempt

_TIGHT = {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11}
#: When Clarabel stalls on exponential cones, it is mostly from stepping too near their boundary.
_CAUTIOUS = {"max_step_fraction": 0.8, "min_switch_step_length": 1e-3, "max_iter": 400}


def option_names() -> set[str]:
    names = {name for name in dir(clarabel.DefaultSettings()) if not name.startswith("_")}
    return names - {"default", "verbose"} | {"max_iters"}


def attempts(
    program: Program, options: Mapping[str, Any], verbose: bool, start: Point | None
) -> Iterator[Attempt]:
    cones = ConeLayout.of(program.layout)
    A, b, c = cones.data(program)
    K = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonnegative)]
    K += [clarabel.ExponentialConeT()] * cones.exponential
    for extra in ({}, _CAUTIOUS):
        settings = clarabel.DefaultSettings()
        for name, value in {**_TIGHT, **extra, **options, "verbose": verbose}.items():
            setattr(settings, "max_iter" if name == "max_iters" else name, value)
        solver = clarabel.DefaultSolver(csc_matrix((len(c), len(c))), c, A, b, K, settings)
        result = solver.solve() if program.layout.dense else _solve_interruptibly(solver)
        reason = str(result.status)
        point = cones.point(result.x, result.z)
        limited = reason in ("MaxIterations", "MaxTime")
        yield Attempt(point, result.iterations, reason, reason == "Solved", limited)


def _solve_interruptibly(solver: Any) -> Any:
    """Clarabel swallows what its callback raises, so Ctrl-C is noted and handled afterwards."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        return solver.solve()
    caught: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        solver.set_termination_callback(lambda info: bool(caught))
        result = solver.solve()
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(*caught[0])
    return result


def minimize_quadratic(diagonal: Floats, c: Floats, A: Any, b: Floats, equalities: int) -> Floats:
    """min x' diag x / 2 + c'x with A x <= b, of which the first rows hold with equality.

    It gives NaN if Clarabel finds no solution.
    """
    settings = clarabel.DefaultSettings()
    for name, value in {**_TIGHT, "verbose": False}.items():
        setattr(settings, name, value)
    K = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    P = csc_matrix(diags_array(diagonal))
    result = _solve_interruptibly(clarabel.DefaultSolver(P, c, csc_matrix(A), b, K, settings))
    return np.array(result.x) * (1.0 if str(result.status).endswith("Solved") else np.nan)
