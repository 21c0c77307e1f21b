"""The continuous program in which each discrete entry may lie anywhere between two bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from llcp.arrays import Floats, Ints
from llcp.numerics.choices import Choices
from llcp.numerics.program import Layout, Program
from llcp.numerics.signomial import SignomialLayout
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
    """A program less some rows, in which each entry A u + b gets a lower and an upper bound."""

    def __init__(self, program: Program, A: Any, b: Floats, dropped: Ints) -> None:
        """The `dropped` rows are equalities or linear."""
        from scipy.sparse import vstack

        layout, F, (g,) = program.layout, program.sparse(), program.g
        kept = np.delete(np.arange(layout.m), dropped)
        front, back = kept[kept < layout.equalities], kept[kept >= layout.equalities]
        matrix = vstack([F[front], -A, A, F[back]], "csr")
        linear = layout.first_curved - len(dropped) - len(front) + 2 * len(b)
        self.layout = _layout(matrix, len(front), linear, layout)
        if isinstance(layout, SignomialLayout):
            groups = np.zeros(layout.groups, np.intp)
            groups[layout.group[front]] = np.arange(len(front))
            groups[layout.group[back]] = self.layout.group[self.layout.m - len(back) :]
            self.layout = layout.carried(self.layout, groups)
        offsets = np.concatenate([g[front], -b, b, g[back]])
        #: The relaxation with zeros for the bounds.
        self.template = Program(self.layout, matrix.data[None], offsets[None], program.c, program.d)
        #: The rows of the lower bounds, and then of the upper ones.
        self.box_rows = len(front) + np.arange(2 * len(b))
        self._box_entries, self._lengths = self.layout.entries(self.box_rows)

    @staticmethod
    def of_rows(program: Program, rows: Ints) -> Relaxation:
        """The entries are some equality rows."""
        return Relaxation(program, program.sparse()[rows], program.g[0, rows], rows)

    @staticmethod
    def of_first_variables(program: Program, count: int) -> Relaxation:
        """The entries are the first variables. Each box must lie within their own bounds."""
        from scipy.sparse import eye_array

        layout = program.layout
        linear = np.arange(layout.equalities, layout.first_curved)
        alone = linear[np.diff(layout.indptr)[linear] == 1]
        own_bounds = alone[layout.column[layout.indptr[alone]] < count]
        identity = eye_array(count, layout.n, format="csr")
        return Relaxation(program, identity, np.zeros(count), own_bounds)

    def within(self, lower: Floats, upper: Floats) -> Program:
        """One program for each box. The row of an infinite bound reads -1 <= 0."""
        programs = self.template.select(np.zeros(len(lower), np.intp))
        offsets = programs.g[:, self.box_rows] + np.concatenate([lower, -upper], axis=1)
        finite = np.isfinite(offsets)
        programs.g[:, self.box_rows] = np.where(finite, offsets, -1.0)
        programs.F[:, self._box_entries] *= finite.repeat(self._lengths, axis=1)
        return programs
