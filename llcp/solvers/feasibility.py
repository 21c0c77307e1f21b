"""Programs that ask only whether another program is feasible."""

import numpy as np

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
