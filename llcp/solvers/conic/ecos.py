"""ECOS, an interior-point method for cone programs."""

import threading
from collections.abc import Iterator, Mapping
from typing import Any

import ecos
import numpy as np
from scipy.sparse import csc_matrix, vstack

from llcp.numerics.program import Point, Program
from llcp.solvers.conic.cone_program import ConeLayout
from llcp.solvers.interface import Attempt

_INTERRUPTED = -4
_DEFAULTS = {"feastol": 1e-10, "abstol": 1e-10, "reltol": 1e-11, "max_iters": 300}

#: ECOS keeps the previous Ctrl-C handler in one global, so solves that overlap would lose it.
_ONE_AT_A_TIME = threading.Lock()


def option_names() -> set[str]:
    return {*_DEFAULTS, "feastol_inacc", "abstol_inacc", "reltol_inacc", "nitref"}


def attempts(
    program: Program, options: Mapping[str, Any], verbose: bool, start: Point | None
) -> Iterator[Attempt]:
    cones = ConeLayout.of(program.layout)
    A, b, c = cones.data(program)
    # ECOS orders each cone as (x, z, y). Exchanging two rows is its own inverse.
    swap = np.arange(len(b))
    triples = swap[cones.zero + cones.nonnegative :].reshape(-1, 3)
    triples[:] = triples[:, [0, 2, 1]]
    A, b = A.tocsr()[swap], b[swap]

    # It refuses a block with no stored entry, so each gets one: 0 x = 0, and 0 x <= 1.
    filler = csc_matrix(([0.0], ([0], [0])), shape=(1, len(c)))
    G, h = vstack([filler, A[cones.zero :]], "csc"), np.append(1.0, b[cones.zero :])
    E, e = A[: cones.zero], b[: cones.zero]
    if cones.zero and not E.nnz:
        E = csc_matrix(([0.0], ([0], [0])), shape=E.shape)
    equalities = (E.tocsc(), e) if cones.zero else ()
    K = {"l": 1 + cones.nonnegative, "q": [], "e": cones.exponential}
    settings = {**_DEFAULTS, **options}
    # ECOS hides a Ctrl-C if its point is within the looser tolerances, so they are no looser.
    settings = {**{f"{k}_inacc": settings[k] for k in ("feastol", "abstol", "reltol")}, **settings}
    with _ONE_AT_A_TIME:
        result = ecos.solve(c, G, h, K, *equalities, verbose=verbose, **settings)
    info = result["info"]
    if info["exitFlag"] == _INTERRUPTED:
        raise KeyboardInterrupt
    point = cones.point(result["x"], np.concatenate([result["y"], result["z"][1:]])[swap])
    limited = info["iter"] >= settings["max_iters"]
    yield Attempt(point, info["iter"], info["infostring"], info["exitFlag"] == 0, limited)
