"""SCS, a first-order method for cone programs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scs

from llcp.numerics.program import Point, Program
from llcp.solvers.conic.cone_program import ConeLayout
from llcp.solvers.interface import Attempt

_INTERRUPTED = -5
_OPTIONS = """
    acceleration_interval acceleration_lookback adaptive_scale alpha eps eps_abs eps_infeas eps_rel
    linear_solver log_csv_filename max_iters normalize rho_x scale time_limit time_limit_secs
    write_data_filename
"""


def option_names() -> set[str]:
    return set(_OPTIONS.split())


def attempts(
    program: Program, options: Mapping[str, Any], verbose: bool, start: Point | None
) -> Iterator[Attempt]:
    cones = ConeLayout.of(program.layout)
    A, b, c = cones.data(program)
    K = {"z": cones.zero, "l": cones.nonnegative, "ep": cones.exponential}
    chosen = {"time_limit_secs" if k == "time_limit" else k: v for k, v in options.items()}
    given = chosen.pop("eps", None)
    guess: dict[str, Any] = {}
    if start is not None:
        x, y = cones.lift(program, start)
        guess = {"x": x, "y": y, "s": b - A @ x}

    # Refinement can often finish from a rough answer, so the accuracy is raised only as needed.
    own_accuracy = given is not None or {"eps_abs", "eps_rel"} & set(chosen)
    for eps in [given or 1e-9] if own_accuracy else [1e-5, 1e-8, 1e-11]:
        # The default linear solver differs between platforms.
        settings = {"eps_abs": eps, "eps_rel": eps, "linear_solver": "qdldl", **chosen}
        solver = scs.SCS({"A": A, "b": b, "c": c}, K, verbose=verbose, **settings)
        usable = all(np.isfinite(part).all() for part in guess.values())
        result = solver.solve(**(guess if usable else {}))
        info, guess = result["info"], {name: result[name] for name in "xys"}
        if info["status_val"] == _INTERRUPTED:
            raise KeyboardInterrupt
        point, limited = cones.point(result["x"], result["y"]), "reached" in info["status"]
        yield Attempt(point, info["iter"], info["status"], info["status_val"] == 1, limited)
        if info["status_val"] != 1:
            return
