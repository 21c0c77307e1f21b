"""The continuous program in which each discrete entry may lie anywhere between two bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from llcp.arrays import Floats, Ints
from llcp.numerics.choices import Choices
from llcp.numerics.program import Layout, Program
from llcp.tolerances.discrete import LEAST_EXPONENT


def with_entries_first(choices: Choices, program: Program) -> Program:
    """The same program without its discrete rows, in new variables: the first are the entries.

    An entry r = a u_j + g takes the place of u_j. Any other gets a variable v, and r - v = 0.
    """
    from scipy.sparse import csr_array

    layout, count = program.layout, len(choices)
    F, (g,) = program.sparse().copy(), program.g
    F.eliminate_zeros()

    alone = np.flatnonzero(np.diff(F.indptr)[choices.rows] == 1)
    alone = alone[np.abs(F.data[F.indptr[choices.rows[alone]]]) >= LEAST_EXPONENT]
    replaced, first = np.unique(F.indices[F.indptr[choices.rows[alone]]], return_index=True)
    direct = alone[first]
    direct_rows = choices.rows[direct]
    exponents = F.data[F.indptr[direct_rows]]

    # u = T v + origin
    others = np.delete(np.arange(layout.n), replaced)
    n = count + len(others)
    weights = np.concatenate([1 / exponents, np.ones(len(others))])
    positions = np.concatenate([replaced, others]), np.concatenate([direct, np.arange(count, n)])
    T = csr_array((weights, positions), shape=(layout.n, n))
    origin = np.zeros(layout.n)
    origin[replaced] = -g[direct_rows] / exponents

    links = csr_array((np.ones(count), (choices.rows, np.arange(count))), shape=(layout.m, n))
    kept = np.delete(np.arange(layout.m), direct_rows)
    matrix = (F @ T - links)[kept]
    new = _layout(matrix, layout.equalities - len(direct), layout.linear, layout)
    offsets = (g + F @ origin)[None, kept]
    return Program(new, matrix.data[None], offsets, program.c @ T, program.objective(origin[None]))


def _layout(matrix: Any, equalities: int, linear: int, curved: Layout) -> Layout:
    """The layout of a sparse matrix, which this sorts, whose curved rows are those of `curved`."""
    matrix.sort_indices()
    row = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    column = matrix.indices.astype(np.intp)
    n = matrix.shape[1]
    return Layout(n, equalities, linear, curved.terms, curved.exponentials, row, column)


class Relaxation:
    """A program whose first `count` variables each get a lower and an upper bound.

    The program's own bounds on those variables are left out, so every box must lie within them.
    """

    def __init__(self, program: Program, count: int) -> None:
        from scipy.sparse import eye_array, vstack

        layout, F, (g,) = program.layout, program.sparse(), program.g
        linear = np.arange(layout.equalities, layout.first_curved)
        alone = linear[np.diff(layout.indptr)[linear] == 1]
        kept = np.delete(np.arange(layout.m), alone[layout.column[layout.indptr[alone]] < count])
        front, back = kept[: layout.equalities], kept[layout.equalities :]

        identity = eye_array(count, layout.n)
        matrix = vstack([F[front], -identity, identity, F[back]], "csr")
        linear_count = layout.linear - (layout.m - len(kept)) + 2 * count
        self.layout = _layout(matrix, layout.equalities, linear_count, layout)
        offsets = np.concatenate([g[front], np.zeros(2 * count), g[back]])
        #: The relaxation with zeros for the bounds.
        self.template = Program(self.layout, matrix.data[None], offsets[None], program.c, program.d)
        #: The rows of the lower bounds, and then of the upper ones.
        self.box_rows: Ints = layout.equalities + np.arange(2 * count)

    def within(self, lower: Floats, upper: Floats) -> Program:
        """One program for each box. The row of an infinite bound reads -1 <= 0."""
        programs = self.template.select(np.zeros(len(lower), np.intp))
        offsets = np.concatenate([lower, -upper], axis=1)
        finite = np.isfinite(offsets)
        programs.g[:, self.box_rows] = np.where(finite, offsets, -1.0)
        programs.F[:, self.layout.indptr[self.box_rows]] *= finite
        return programs
