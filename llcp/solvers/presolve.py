"""Presolve and scaling for the native method, and the way back."""

from __future__ import annotations

import numpy as np

from llcp.arrays import Floats, Ints
from llcp.program import Layout, Point, Program


class _Reduction:
    """A layout without its fixed variables, and without the linear rows that this leaves empty.

    An equality with one entry fixes its variable. Those rows are the *pivots*.
    """

    def __init__(self, layout: Layout, pivots: Ints) -> None:
        self.fixed, first = np.unique(layout.column[layout.indptr[pivots]], return_index=True)
        self.pivots = pivots[first]
        free = np.ones(layout.n, bool)
        free[self.fixed] = False
        self.columns, self.entries = np.flatnonzero(free), np.flatnonzero(free[layout.column])
        kept = np.arange(layout.m) >= layout.flat
        kept[layout.row[self.entries]] = True
        self.rows = np.flatnonzero(kept)
        self.layout = layout
        if len(self.rows) < layout.m:
            equalities, flat = np.searchsorted(self.rows, [layout.equalities, layout.flat]).tolist()
            row, column = (kept.cumsum() - 1)[layout.row], (free.cumsum() - 1)[layout.column]
            counts = (equalities, flat - equalities, layout.terms, layout.exponentials)
            self.layout = Layout(
                len(self.columns), *counts, row[self.entries], column[self.entries]
            )


class Presolved:
    """A smaller, scaled program with the same solution.

    The rows that it drops are not tested here. If one fails, so does the check of the final point.
    """

    def __init__(self, original: Program) -> None:
        self.original, layout = original, original.layout
        single = np.flatnonzero(np.diff(layout.indptr[: layout.equalities + 1]) == 1)
        pivots = single[(np.abs(original.F[:, layout.indptr[single]]) > 1e-3).all(axis=0)]
        key = (_Reduction, pivots.tobytes())
        if key not in layout.derived:
            layout.derived[key] = _Reduction(layout, pivots)
        self._kept = kept = layout.derived[key]

        self._pivot_values = original.F[:, layout.indptr[kept.pivots]]
        self._u = np.zeros_like(original.c)
        self._u[:, kept.fixed] = -original.g[:, kept.pivots] / self._pivot_values
        F, g, c = original.F, original.g, original.c
        if (small := kept.layout) is not layout:
            F, g, c = F[:, kept.entries], original.rows(self._u)[:, kept.rows], c[:, kept.columns]

        # A linear row may be scaled freely. A term of a posynomial may not.
        self._row_scale = np.ones_like(g)
        if small.flat:
            entries = np.abs(F[:, : small.indptr[small.flat]])
            largest = np.maximum.reduceat(entries, small.indptr[: small.flat], axis=1)
            self._row_scale[:, : small.flat] = 1 / np.where(largest > 0, largest, 1.0)
        if not (self._row_scale == 1).all():
            F, g = F * self._row_scale.take(small.row, axis=1), g * self._row_scale
        unchanged = F is original.F
        self.program = (
            original if unchanged else Program(small, F, g, c, original.objective(self._u))
        )

    def reduce(self, point: Point) -> Point:
        """A point of the original program, in the smaller one."""
        return Point(point.u[:, self._kept.columns], point.y[:, self._kept.rows] / self._row_scale)

    def restore(self, point: Point) -> Point:
        """The opposite. A pivot's dual is whatever makes F'y + c = 0 hold for its variable."""
        kept, original = self._kept, self.original
        u: Floats = self._u.copy()
        y = np.zeros_like(original.g)
        u[:, kept.columns], y[:, kept.rows] = point.u, point.y * self._row_scale
        if len(kept.fixed):
            residual = original.transposed_times(y) + original.c
            y[:, kept.pivots] = -residual[:, kept.fixed] / self._pivot_values
        return Point(u, y)
