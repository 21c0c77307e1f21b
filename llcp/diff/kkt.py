"""The one linear system behind refinement, derivatives and the interior-point method.

Each of them linearises F'y + c = 0 and the constraints on r = F u + g, and arrives at

    dy = W dr + G' dν,      G dr = Σ dν,      F' dy = -e,      where dr = F du + δ.

W is a diagonal curvature on the curved rows, G has one row of slopes for each group, and Σ is a
diagonal softness: 0 for a constraint that holds exactly. Eliminating dy leaves the symmetric system

    [ F'WF   F'G' ] [ du ]       [ e + F'W δ ]
    [  GF     -Σ  ] [ dν ]  =  - [    G δ    ].

With a little regularisation it is quasi-definite, so it has an LDL' factorisation in any order.
"""

from __future__ import annotations

import contextlib
import weakref
from typing import Any, NamedTuple

import numpy as np

from llcp.arrays import Floats, Ints, ranges
from llcp.program import Layout, Program

#: A row with more entries than this is not multiplied out in the sparse F'WF.
LONG_ROW = 24


class Weights(NamedTuple):
    """The diagonals that define the system."""

    W: Floats  # on the curved rows
    G: Floats  # on all rows
    softness: Floats  # on the groups


class KKT:
    """The system for one program, which can be factored again and again with new weights."""

    weights: Weights

    def __init__(self, program: Program) -> None:
        self.program, self.layout = program, program.layout
        self._factors = _Dense(program) if self.layout.dense else _Sparse(program)

    def factor(self, weights: Weights, primal: Floats | float, dual: Floats | float) -> None:
        """Factor, with `primal` added to the diagonal of F'WF and `dual` to Σ."""
        self.weights = weights
        self._factors.factor(weights.W, weights.G, primal, weights.softness + dual)

    def solve(self, b: Floats, exacting: bool = False) -> Floats:
        """[du, dν] from the regularised system; if `exacting`, corrected once by the exact one."""
        x = self._factors.solve(b)
        return x + self._factors.solve(b - self.times(x)) if exacting else x

    def respond(self, e: Floats, delta: Floats, exacting: bool) -> tuple[Floats, Floats]:
        """du and dy, for e and δ."""
        x, n = self.solve(self.right_side(e, delta), exacting), self.layout.n
        return x[:, :n], self.dual_change(self.program.times(x[:, :n]) + delta, x[:, n:])

    def times(self, x: Floats) -> Floats:
        """The exact matrix times [du, dν]."""
        n = self.layout.n
        dr = self.program.times(x[:, :n])
        top = self.program.transposed_times(self.dual_change(dr, x[:, n:]))
        bottom = self.layout.gather(self.weights.G * dr) - self.weights.softness * x[:, n:]
        return np.concatenate([top, bottom], axis=1)

    def right_side(self, e: Floats, delta: Floats) -> Floats:
        """-[e + F'Wδ, Gδ]."""
        bent = np.zeros_like(delta)
        bent[:, self.layout.flat :] = self.weights.W * delta[:, self.layout.flat :]
        top = e + self.program.transposed_times(bent)
        return -np.concatenate([top, self.layout.gather(self.weights.G * delta)], axis=1)

    def dual_change(self, dr: Floats, d_nu: Floats) -> Floats:
        """dy = W dr + G' dν."""
        dy = self.weights.G * d_nu.take(self.layout.group, axis=1)
        dy[:, self.layout.flat :] += self.weights.W * dr[:, self.layout.flat :]
        return dy


class _Dense:
    """LU factors for a batch of small systems."""

    def __init__(self, program: Program) -> None:
        self.layout, self.F = program.layout, program.matrix

    def factor(self, W: Floats, G: Floats, primal: Floats | float, softness: Floats) -> None:
        layout, n = self.layout, self.layout.n
        order, curved = n + layout.groups, self.F[:, layout.flat :]
        K = np.zeros((len(W), order, order))
        K[:, :n, :n] = (curved.mT * W[:, None, :]) @ curved
        K[:, n:, :n] = GF = layout.gather(self.F * G[:, :, None])
        K[:, :n, n:] = GF.mT
        diagonal = K.reshape(len(K), order * order)[:, :: order + 1]
        diagonal[:, :n] += primal
        diagonal[:, n:] = -softness
        self.inverse = _invert(K)

    def solve(self, b: Floats) -> Floats:
        return (self.inverse @ b[:, :, None])[:, :, 0]  # type: ignore[no-any-return]


def _invert(K: Floats) -> Floats:
    try:
        return np.linalg.inv(K)  # type: ignore[return-value]
    except np.linalg.LinAlgError:  # one singular member must not end the batch
        return np.nan * K if len(K) == 1 else np.concatenate([_invert(one[None]) for one in K])


class _Pattern:
    """Where everything goes in the upper triangle of the sparse system.

    The unknowns are du, one for each long curved row, and dν for the *kept* groups. Short linear
    inequalities are eliminated first, and so are *folded* into F'WF like the short curved rows.
    The stored entries are one sparse matrix times [folded weights, √W, G, the diagonal].
    """

    def __init__(self, layout: Layout) -> None:
        n, m, column = layout.n, layout.m, layout.column
        rows, short = np.arange(m), np.diff(layout.indptr) <= LONG_ROW
        self.folded = rows[short & (rows >= layout.equalities)]
        self.long = rows[~short & (rows >= layout.flat)]
        self.eliminated = self.folded[self.folded < layout.flat]
        self.kept = np.setdiff1d(np.arange(layout.groups), self.eliminated, assume_unique=True)
        self.bordering = np.setdiff1d(rows, self.eliminated, assume_unique=True)
        self.first_kept = n + len(self.long)
        self.order = self.first_kept + len(self.kept)

        entries, counts = layout.entries(self.folded)
        partners = layout.indptr[layout.row[entries] + 1] - entries
        self.left, self.right = entries.repeat(partners), ranges(entries, partners)
        in_long, long_counts = layout.entries(self.long)
        in_border, border_counts = layout.entries(self.bordering)
        self.single = np.concatenate([in_long, in_border])

        diagonal = np.arange(self.order)
        unknown = self.first_kept + np.searchsorted(self.kept, layout.group[layout.row[in_border]])
        long_unknown = (n + np.arange(len(self.long))).repeat(long_counts)
        i = np.concatenate([column[self.left], column[self.single], diagonal])
        j = np.concatenate([column[self.right], long_unknown, unknown, diagonal])
        stored, position = np.unique(j * self.order + i, return_inverse=True)
        self.position: Ints = position.astype(np.int32)
        sizes = [
            [0],
            counts * (counts + 1) // 2,
            long_counts,
            border_counts,
            np.ones_like(diagonal),
        ]
        self.sources = np.concatenate(sizes).cumsum(dtype=np.int32)
        self.indices = stored % self.order
        self.indptr = np.searchsorted(stored, np.arange(self.order + 1) * self.order)
        #: Workspaces that nothing is using, each with its ordering already found.
        self.idle: list[tuple[Any, Any]] = []

    def workspace(self) -> tuple[Any, Any]:
        """A matrix with this pattern, and QDLDL's factors of it."""
        import qdldl
        from scipy.sparse import csc_matrix

        with contextlib.suppress(IndexError):
            return self.idle.pop()
        # QDLDL raises on a zero pivot, but only here, so it starts from the identity.
        identity = np.equal(self.indices, np.arange(self.order).repeat(np.diff(self.indptr))) * 1.0
        K = csc_matrix((identity, self.indices, self.indptr), shape=(self.order, self.order))
        return K, qdldl.Solver(K, upper=True)


class _Sparse:
    """LDL' factors by QDLDL, on a pattern that is ordered once."""

    def __init__(self, program: Program) -> None:
        from scipy.sparse import csc_array

        self.program, layout = program, program.layout
        if _Pattern not in layout.derived:
            layout.derived[_Pattern] = _Pattern(layout)
        self.pattern: _Pattern = layout.derived[_Pattern]
        p, (F,) = self.pattern, program.F
        data = np.concatenate([F[p.left] * F[p.right], F[p.single], np.ones(p.order)])
        shape = (len(p.indices), len(p.sources) - 1)
        self.assembly = csc_array((data, p.position, p.sources), shape=shape)
        self.K, self.ldl = workspace = p.workspace()
        weakref.finalize(self, p.idle.append, workspace)

    def factor(self, W: Floats, G: Floats, primal: Floats | float, softness: Floats) -> None:
        p, layout = self.pattern, self.program.layout
        (W,), (G,), (softness,) = W, G, softness
        self.G, self.softness = G[p.eliminated], softness[p.eliminated]
        sources = [
            self.G * self.G / self.softness,
            W[p.folded[len(p.eliminated) :] - layout.flat],
            np.sqrt(W[p.long - layout.flat]),
            G[p.bordering],
            (np.zeros((1, layout.n)) + primal)[0],
            np.full(len(p.long), -1.0),
            -softness[p.kept],
        ]
        self.K.data = self.assembly @ np.concatenate(sources)
        self.ldl.update(self.K, upper=True)

    def solve(self, b: Floats) -> Floats:
        p, program, n = self.pattern, self.program, self.program.layout.n
        eliminated, x = n + p.eliminated, np.empty_like(b)
        pushed = np.zeros((len(b), program.layout.m))
        pushed[:, p.eliminated] = b[:, eliminated] * (self.G / self.softness)
        reduced = np.zeros((len(b), p.order))
        reduced[:, :n] = b[:, :n] + program.transposed_times(pushed)
        reduced[:, p.first_kept :] = b[:, n + p.kept]
        solved = np.array([self.ldl.solve(row) for row in reduced])
        x[:, :n], x[:, n + p.kept] = solved[:, :n], solved[:, p.first_kept :]
        moved = self.G * program.times(solved[:, :n])[:, p.eliminated]
        x[:, eliminated] = (moved - b[:, eliminated]) / self.softness
        return x
