"""The cone program that SCS, ECOS and Clarabel solve: min c'x with A x + s = b and s in K.

x is u, then one q_k for each term of a posynomial. The rows of s are, in order:

    zero           -r                        for each equality
    nonnegative    -r,  1 - sum_k q_k        for each linear inequality, and each posynomial
    exponential    (r_k, 1, q_k),  (r_1, 1, -r_2)     for each term, and each exponential group
"""

from __future__ import annotations

from typing import Any

import numpy as np

from llcp.arrays import Floats
from llcp.diff.residual import cone_point
from llcp.numerics.program import Layout, Point, Program


class ConeLayout:
    """The pattern of A, and where each of the program's rows goes."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        first_curved, first_exponential = layout.first_curved, layout.first_exponential
        terms, sums = first_exponential - first_curved, len(layout.terms)
        self.zero, self.nonnegative = layout.equalities, layout.linear + sums
        self.exponential = terms + layout.exponentials
        first_cone = first_curved + sums
        self.shape = (first_cone + 3 * self.exponential, layout.n + terms)

        cones = first_cone + 3 * np.arange(self.exponential)
        paired = (cones[terms:, None] + [0, 2]).ravel()
        self.row = np.concatenate([np.arange(first_curved), cones[:terms], paired])
        self.sign = np.ones(layout.m)
        self.sign[first_curved:first_exponential] = -1
        self.sign[first_exponential::2] = -1
        self.b = np.zeros(self.shape[0])
        self.b[first_curved:first_cone] = 1
        self.b[first_cone + 1 :: 3] = 1

        q = layout.n + np.arange(terms)
        i = np.concatenate(
            [self.row[layout.row], first_curved + layout.member[:terms], cones[:terms] + 2]
        )
        j = np.concatenate([layout.column, q, q])
        self._order = np.lexsort((i, j))
        self._signs = np.concatenate([self.sign[layout.row], np.repeat([1.0, -1.0], terms)])
        self._indices = i[self._order].astype(np.int32)
        column_starts = np.searchsorted(j[self._order], np.arange(self.shape[1] + 1))
        self._indptr = column_starts.astype(np.int32)

    @staticmethod
    def of(layout: Layout) -> ConeLayout:
        """The one that belongs to a layout."""
        if ConeLayout not in layout.derived:
            layout.derived[ConeLayout] = ConeLayout(layout)
        return layout.derived[ConeLayout]  # type: ignore[no-any-return]

    def data(self, program: Program) -> tuple[Any, Floats, Floats]:
        """A, b and c. A float64 `csc_matrix` is the format that all three solvers read right."""
        from scipy.sparse import csc_matrix

        entries = self._signs.copy()
        entries[: program.F.size] *= program.F[0]
        A = csc_matrix((entries[self._order], self._indices, self._indptr), shape=self.shape)
        b, c = self.b.copy(), np.zeros(self.shape[1])
        b[self.row], c[: self.layout.n] = -self.sign * program.g[0], program.c[0]
        return A, b, c

    def point(self, x: Any, y: Any) -> Point:
        """The program's point, from the cone program's."""
        duals = self.sign * np.asarray(y)[self.row]
        duals[self.zero :] = np.maximum(duals[self.zero :], 0)
        return Point(np.asarray(x)[None, : self.layout.n], duals[None])

    def lift(self, program: Program, point: Point) -> tuple[Floats, Floats]:
        """The cone program's x and y, from the program's point."""
        layout, terms = self.layout, self.shape[1] - self.layout.n
        s, y = (part[:, 0] for part in cone_point(program, point))
        multipliers = layout.multipliers(point.y)[0, : self.zero + self.nonnegative]
        triples = np.concatenate([y[:, :terms], y[:, terms::2]], axis=1).T.ravel()
        x = np.concatenate([point.u[0], np.minimum(s[2, :terms], 1)])
        return x, np.concatenate([multipliers, triples])
