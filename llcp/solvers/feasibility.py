"""Programs that ask only whether another program is feasible."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from llcp.arrays import Bools
from llcp.numerics.program import Layout, Program
from llcp.solvers.check import TOLERANCE
from llcp.solvers.recession import Recession

#: A row with this value has no effect in a sum, and holds by itself.
GONE = -50.0


def relaxed(program: Program, chosen: Bools | None = None) -> Program:
    """Minimise s, with f <= s in place of f <= 0.

    By default that goes for every constraint, with s >= 0. Then the equalities come first, negated,
    and the original rows come last. Otherwise it goes for some `chosen` groups, with s >= -1.
    """
    from scipy.sparse import hstack, vstack

    layout, F, (g,) = program.layout, program.sparse(), program.g
    loosened = np.ones(layout.m) if chosen is None else chosen[layout.group].astype(np.float64)
    loosened[layout.first_exponential :: 2] = 0
    e, twice = layout.equalities, chosen is None
    rows = vstack([-F[:e], np.zeros((1, layout.n)), F[0 if twice else e :]])
    weights = np.concatenate([loosened[:e], [1.0], loosened[0 if twice else e :]])
    offsets = np.concatenate([-g[:e], [0.0 if twice else -1.0], g[0 if twice else e :]])
    rows = hstack([rows, -weights[:, None]], "csr")
    rows.sort_indices()
    row, column = np.arange(len(offsets)).repeat(np.diff(rows.indptr)), rows.indices.astype(np.intp)
    flat = (0, e + 1 + layout.first_curved) if twice else (e, 1 + layout.linear)
    wider = Layout(layout.n + 1, *flat, layout.terms, layout.exponentials, row, column)
    cost = np.append(np.zeros(layout.n), 1.0)
    return Program(wider, rows.data[None], offsets[None], cost[None], np.zeros(1))


def tests(program: Program) -> Iterator[tuple[Program, float]]:
    """Programs, each with a margin that its optimal value is below if `program` is feasible.

    The rows that can fall for free are taken out, which leaves optima that are attained. But a
    term never quite vanishes, so a constraint that lost some must hold with room to spare:
    x + 1 <= 1 does not.
    """
    layout = program.layout
    gone = Recession.of(program, with_objective=False).falling[:-1]
    rest = replace(program, F=program.F * ~gone[layout.row], g=np.where(gone, GONE, program.g))
    yield relaxed(rest), TOLERANCE
    (lost,), (left,) = (layout.gather(rows[None] * 1.0) > 0 for rows in (gone, ~gone))
    if (lost & left).any():
        yield relaxed(rest, lost & left), -1e-13


def binding_rows(program: Program, rows: Bools) -> Iterator[Bools]:
    """Ever fewer of `rows`, which are feasible together just if `rows` are.

    A variable that lowers every row that it is in, or is in only one, can satisfy those rows at no
    cost to the others. With them gone, more variables may be able to.
    """
    layout, entries = program.layout, program.F[0]
    equality = layout.row < layout.equalities
    # Lowering the first row of exp(r_1) + r_2 <= 0 does not satisfy it.
    blocking = equality | (layout.row >= layout.first_exponential) & (
        (layout.row - layout.first_exponential) % 2 == 0
    )
    kinds = (blocking | (entries > 0), blocking | (entries < 0), equality, entries != 0)
    while True:
        yield rows
        live = rows[layout.row] & (entries != 0)
        up, down, equal, every = (
            np.bincount(layout.column[live & kind], minlength=layout.n) for kind in kinds
        )
        free = (up == 0) | (down == 0) | (equal == 1) & (every == 1)
        if not len(satisfied := layout.row[live & free[layout.column]]):
            return
        rows = rows.copy()
        rows[satisfied] = False
        rows[layout.first_exponential :: 2] = rows[layout.first_exponential + 1 :: 2]
