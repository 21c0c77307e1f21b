"""Functions of square matrices with nonnegative entries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from llcp.arrays import Bools, Floats, Ints, check_size
from llcp.atoms.naming import named
from llcp.atoms.shapes import square_side
from llcp.canon.builder import Builder
from llcp.canon.forms import Affine, Form
from llcp.language.atom import Atom
from llcp.language.constants import as_expression
from llcp.language.conversion import Matched
from llcp.language.curvature import CONVEX, POSITIVE
from llcp.language.expression import Expression
from llcp.language.tape import Slopes
from llcp.text.plain import brief


def _paths(edges: Bools) -> Bools:
    """Whether a path of one or more edges leads from i to j."""
    while not ((longer := edges | (edges @ edges.astype(np.float32) > 0)) == edges).all():
        edges = longer
    return edges


def _pattern(form: Form, n: int) -> Bools:
    return np.greater(form.buckets.counts, 0).reshape(n, n)


def _finite_stack(flat: Floats, n: int) -> tuple[Floats, Floats]:
    """The matrices, with zeros for those that LAPACK would refuse; and NaN for those, else 1."""
    finite = np.isfinite(flat).all(axis=1, keepdims=True)
    return np.where(finite, flat, 0.0).reshape(-1, n, n), np.where(finite, 1.0, np.nan)


class PerronFrobenius(Atom):
    """The spectral radius: the smallest t with X v <= t v for some positive v."""

    symbol, curvature, smooth = "pf_eigenvalue", CONVEX, False

    def __init__(self, X: Expression) -> None:
        self.n = square_side(self.symbol, X)
        super().__init__((X,), ())

    def match_units(self, *args: Expression) -> Matched:
        return args, args[0]._unit

    def evaluate(self, *args: Floats) -> Floats:
        X, known = _finite_stack(args[0], self.n)
        return known * np.abs(np.linalg.eigvals(X)).max(axis=1, keepdims=True)  # type: ignore[no-any-return]

    def partial(self, k: int, value: Floats, *args: Floats) -> Slopes:
        # d root = w' dX v / w'v, for the left and right eigenvectors w and v.
        X, known = _finite_stack(args[0], self.n)
        # Entries on no cycle do not move the root, and can make it defective.
        X, members = X * _paths(X != 0).mT, np.arange(len(X))
        roots, right = np.linalg.eig(X)
        chosen = (np.abs(roots) + 1e-9 * roots.real).argmax(axis=1)
        root, v = roots[members, chosen][:, None, None], right[members, :, chosen][:, :, None]
        # Inverse iteration from v finds the w that belongs to it, even if the root is repeated.
        w, shifted = v.conj(), X.mT - np.where(root == 0, 1.0, root * (1 + 1e-10)) * np.eye(self.n)
        for _ in range(2):
            w = np.linalg.solve(shifted, w) * np.abs(root)
        slopes = np.where(root == 0, 0.0, w * v.mT / (w.mT @ v) * np.abs(root) / root)
        return Slopes(known * slopes.real.reshape(len(X), -1), np.zeros(self.n**2, np.intp))

    def support(self, *marks: Floats) -> Floats:
        return np.full((1, 1), _paths(marks[0].reshape(self.n, self.n) > 0).diagonal().any() * 1.0)

    def rewrite(self, builder: Builder, *forms: Form) -> Form:
        # Entries on no cycle do not move the eigenvalues, and would drive v to zero.
        n, edges = self.n, _pattern(forms[0], self.n)
        paths = _paths(edges)
        i, j = np.nonzero(edges & paths.T)
        if not len(i):
            return Form.masked(Affine.zeros(1), np.ones(1, bool))
        # v is 1 at the first vertex of each strongly connected part, which fixes its scale.
        free = np.flatnonzero(np.tril(paths & paths.T, -1).any(axis=1))
        t, v = builder.variables(1), builder.variables(len(free)).moved(free, n)
        terms = builder.product([builder.take(forms[0], i * n + j), Form(v.take(j))])
        builder.bound(terms.moved(i, n), v + t.take(np.zeros(n, np.intp)))
        return Form(t)


@dataclass(frozen=True)
class _Sandwich:
    """The map dX -> Y dX Y."""

    Y: Floats

    def push(self, change: Floats, size: int) -> Floats:
        return (self.Y @ change.reshape(-1, *self.Y.shape[1:]) @ self.Y).reshape(-1, size)

    def pull(self, gradient: Floats, size: int) -> Floats:
        return _Sandwich(self.Y.swapaxes(1, 2)).push(gradient, size)


class EyeMinusInverse(Atom):
    """(I - X)^-1, for a spectral radius below 1: the smallest Y with I + X Y <= Y."""

    symbol, curvature, domain = "eye_minus_inv", CONVEX, "pf_eigenvalue({0}) < 1"

    def __init__(self, X: Expression) -> None:
        self.n = square_side(self.symbol, X)
        if X._signs == POSITIVE:
            check_size(self.n**3, f"eye_minus_inv({brief(X)})")
        super().__init__((X,), X.shape)

    def evaluate(self, *args: Floats) -> Floats:
        X, known = _finite_stack(args[0], self.n)
        matrices = np.eye(self.n) - X
        singular = np.linalg.slogdet(matrices).sign == 0
        matrices[singular], known[singular] = np.eye(self.n), np.nan
        # Pivoting spoils the tiny entries. One correction restores them, and zeros stay exact.
        Y = np.linalg.inv(matrices)
        Y += Y @ (np.eye(self.n) - matrices @ Y)
        Y *= _paths(X != 0) | np.eye(self.n, dtype=bool)
        known[(X >= 0).all(axis=(1, 2)) & (Y < 0).any(axis=(1, 2))] = np.nan  # outside the domain
        return known * Y.reshape(-1, self.size)

    def partial(self, k: int, value: Floats, *args: Floats) -> _Sandwich:
        return _Sandwich(value.reshape(-1, self.n, self.n))

    def support(self, *marks: Floats) -> Floats:
        return (_paths(marks[0].reshape(self.shape) > 0) + np.eye(self.n)).reshape(1, -1)

    def rewrite(self, builder: Builder, *forms: Form) -> Form:
        n, edges = self.n, _pattern(forms[0], self.n)
        reached = _paths(edges) | np.eye(n, dtype=bool)
        kept: Ints = np.flatnonzero(reached)
        Y = builder.variables(len(kept))
        logs = Y.moved(kept, self.size)
        i, k = np.nonzero(edges)
        check_size(len(i) * n, f"eye_minus_inv({brief(self._args[0])})")
        edge, j = np.nonzero(reached[k])
        i, k = i[edge], k[edge]
        XY = builder.product([builder.take(forms[0], i * n + k), Form(logs.take(k * n + j))])
        identity = Form(Affine.zeros(n), np.arange(n) * (n + 1), self.size)
        builder.bound(Form.add([identity, XY.moved(i * n + j, self.size)]), logs)
        return Form(Y) if reached.all() else Form(Y, kept, self.size)


def pf_eigenvalue(X: Any) -> Expression:
    """The Perron-Frobenius eigenvalue, or spectral radius, of a nonnegative matrix."""
    return PerronFrobenius(as_expression(X))


def eye_minus_inv(X: Any) -> Expression:
    """(I - X)^-1, on the domain pf_eigenvalue(X) < 1."""
    return EyeMinusInverse(as_expression(X))


def resolvent(X: Any, s: Any) -> Expression:
    """(s I - X)^-1, on the domain pf_eigenvalue(X) < s."""
    X, s = as_expression(X), as_expression(s)
    square_side("resolvent", X)
    if s.size != 1:
        raise ValueError(f"resolvent needs a scalar s, but {brief(s)} has shape {s.shape}.")
    return named(EyeMinusInverse(X / s) / s, "resolvent", X, s)
