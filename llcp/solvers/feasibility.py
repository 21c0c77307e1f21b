"""Programs that ask only whether another program is feasible."""

from collections.abc import Iterator

import numpy as np

from llcp.arrays import Bools
from llcp.program import Layout, Program


def relaxed(program: Program) -> Program:
    """Minimise s >= 0, with every constraint loosened by s. It always has a strict interior."""
    from scipy.sparse import hstack, vstack

    layout, F, (g,) = program.layout, program.sparse(), program.g
    loosened = np.ones(layout.m)
    loosened[layout.paired :: 2] = 0
    # The equalities come again, negated, and an empty row becomes -s <= 0.
    front = layout.equalities + 1
    rows = vstack([-F[: layout.equalities], np.zeros((1, layout.n)), F])
    rows = hstack([rows, -np.append(np.ones(front), loosened)[:, None]], "csr")
    rows.sort_indices()
    row = np.arange(rows.shape[0]).repeat(np.diff(rows.indptr))
    linear, column = front + layout.flat, rows.indices.astype(np.intp)
    wider = Layout(layout.n + 1, 0, linear, layout.terms, layout.exponentials, row, column)
    offsets = np.concatenate([-g[: layout.equalities], [0.0], g])
    cost = np.append(np.zeros(layout.n), 1.0)
    return Program(wider, rows.data[None], offsets[None], cost[None], np.zeros(1))


def binding_rows(program: Program, rows: Bools) -> Iterator[Bools]:
    """Ever fewer of `rows`, which are feasible together just if `rows` are.

    A variable that lowers every row that it is in, or is in only one, can satisfy those rows at no
    cost to the others. With them gone, more variables may be able to.
    """
    layout, entries = program.layout, program.F[0]
    equality = layout.row < layout.equalities
    # Lowering the first row of exp(r_1) + r_2 <= 0 does not satisfy it.
    blocking = equality | (layout.row >= layout.paired) & ((layout.row - layout.paired) % 2 == 0)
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
        rows[layout.paired :: 2] = rows[layout.paired + 1 :: 2]
