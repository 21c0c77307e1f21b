"""One table of cases for every atom. Each has a NumPy twin that shares no code with llcp."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.special

import llcp as cp

S, V, M, Q, T = (), (5,), (2, 3), (3, 3), (2, 3, 2)
RNG = np.random.default_rng(0)
MIXED = np.array([0.5, -1, 2, 0, 3])
A = RNG.standard_normal((4, 5)) * (RNG.random((4, 5)) < 0.7)
P = np.array([[1.0, 0, 2], [0.5, 3, 0], [0, 0, 1]])
REDUCIBLE = np.array([[1.0, 1, 1], [1, 0, 0], [0, 0, 1]])


@dataclass(frozen=True)
class Case:
    """`slopes` has +, - or ~ for each argument: increasing, decreasing or neither."""

    atom: str
    build: object
    twin: object
    shapes: tuple
    curvature: str
    slopes: str
    ranges: tuple = ()

    def draw(self, rng):
        ranges = self.ranges or [(0.5, 2.0)] * len(self.shapes)
        return [rng.uniform(*r, shape) for r, shape in zip(ranges, self.shapes, strict=True)]


def plain(atom, twin, shapes, curvature, slopes, *args, ranges=(), **options):
    """A case that calls the atom and its twin in the same way."""
    return Case(
        atom,
        lambda *x: getattr(cp, atom)(*x, *args, **options),
        lambda *x: twin(*x, *args, **options),
        shapes,
        curvature,
        slopes,
        ranges,
    )


def listed(atom, twin, shapes, **options):
    build = getattr(cp, atom)
    return Case(
        atom,
        lambda *x: build(list(x), **options),
        lambda *x: twin(list(x), **options),
        shapes,
        "affine",
        "+" * len(shapes),
    )


def same(name, function, shapes, curvature, slopes, ranges=()):
    """A case written with operators and methods, which NumPy has too."""
    return Case(name, function, function, shapes, curvature, slopes, ranges)


def reductions(atom, twin, curvature, slope="+", **options):
    axes = [{}, {"axis": 0}, {"axis": -1, "keepdims": True}, {"axis": (0, 2)}, {"keepdims": True}]
    return [plain(atom, twin, [T], curvature, slope, **options, **axis) for axis in axes]


def radius(X):
    return np.abs(np.linalg.eigvals(X)).max()


def top(x, k, axis=None, keepdims=False):
    axes = tuple(range(x.ndim)) if axis is None else np.atleast_1d(axis)
    moved = np.moveaxis(x, axes, range(-len(axes), 0))
    ranked = -np.sort(-moved.reshape(*moved.shape[: -len(axes)], -1))
    total = ranked @ np.clip(k - np.arange(ranked.shape[-1]), 0, 1)
    return np.expand_dims(total, tuple(axes)) if keepdims else total


def power_sum(x, p, **axis):
    return np.sum(x**p, **axis) ** (1 / p)


SMALL, BIG, TINY = (0.1, 0.8), (1.5, 4), (0.05, 0.25)

CASES = [
    same("+", lambda x, y: x + y, [M, (3,)], "convex", "++"),
    same("-", lambda x, y: x - y, [(2, 1), M], "concave", "+-", [BIG, SMALL]),
    same("*", lambda x, y: x * y, [T, (3, 1)], "affine", "++"),
    same("/", lambda x, y: x / y, [S, V], "affine", "+-"),
    same("abs", abs, [V], "affine", "+"),
    plain("multiply", np.multiply, [M, M], "affine", "++"),
    plain("power", np.power, [V], "affine", "+", 2.7),
    plain("power", np.power, [V], "affine", "-", -1 / 3),
    plain("power", np.power, [(2, 1)], "affine", "~", MIXED),
    same("power", lambda x: 3**x, [V], "convex", "+"),
    same("power", lambda x: np.array([0.5, 0.1]) ** x, [S], "concave", "-"),
    plain("sqrt", np.sqrt, [M], "affine", "+"),
    plain("square", np.square, [M], "affine", "+"),
    plain("inv_pos", np.reciprocal, [M], "affine", "-"),
    plain("exp", np.exp, [M], "convex", "+"),
    plain("xexp", lambda x: x * np.exp(x), [V], "convex", "+"),
    plain("log", np.log, [M], "concave", "+", ranges=[BIG]),
    plain("entr", scipy.special.entr, [V], "concave", "~", ranges=[SMALL]),
    plain("one_minus_pos", lambda x: 1 - x, [M], "concave", "-", ranges=[SMALL]),
    plain("diff_pos", np.subtract, [V, S], "concave", "+-", ranges=[BIG, SMALL]),
    plain(
        "maximum", lambda *x: np.maximum(np.maximum(*x[:2]), x[2]), [M, S, (3,)], "convex", "+++"
    ),
    plain("minimum", np.minimum, [M, (2, 1)], "concave", "++"),
    *reductions("sum", np.sum, "convex"),
    *reductions("mean", np.mean, "convex"),
    *reductions("prod", np.prod, "affine"),
    *reductions("inv_prod", lambda x, **axis: 1 / np.prod(x, **axis), "affine", "-"),
    *reductions("max", np.max, "convex"),
    *reductions("min", np.min, "concave"),
    *reductions("sum_largest", top, "convex", k=1.5),
    *(plain("sum_largest", top, [(9,)], "convex", "+", k) for k in (0.5, 1, 3, 8, 9, 12)),
    *reductions("geo_mean", lambda x, **axis: np.exp(np.mean(np.log(x), **axis)), "affine"),
    plain(
        "geo_mean",
        lambda x, p: np.prod(x ** (p / p.sum())),
        [V],
        "affine",
        "+",
        np.abs(MIXED) ** 0.3,
    ),
    *reductions("harmonic_mean", lambda x, **axis: 1 / np.mean(1 / x, **axis), "concave"),
    *reductions("pnorm", power_sum, "convex", p=3),
    plain("pnorm", power_sum, [M], "convex", "+", 0.5),
    plain("pnorm", power_sum, [V], "concave", "+", -2),
    plain("pnorm", lambda x, p: x.max(), [V], "convex", "+", "inf"),
    *(plain("norm", np.linalg.norm, [V], "convex", "+", p) for p in (1, 2, 2.5, np.inf)),
    *(plain("norm", np.linalg.norm, [M], "convex", "+", p) for p in (1, 2, np.inf, "fro")),
    plain("norm", np.linalg.norm, [M], "convex", "+", 3, axis=1, keepdims=True),
    *reductions("norm1", np.sum, "convex"),
    plain("norm2", np.linalg.norm, [M], "convex", "+", axis=0),
    *reductions("norm_inf", np.max, "convex"),
    plain(
        "mixed_norm",
        lambda X, p, q: power_sum(power_sum(X, p, axis=1), q),
        [M],
        "convex",
        "+",
        2,
        3,
    ),
    *reductions("sum_squares", lambda x, **axis: np.sum(x**2, **axis), "convex"),
    plain("quad_over_lin", lambda x, y: np.sum(x**2) / y, [M, S], "convex", "+-"),
    plain("quad_form", lambda x, P: x @ P @ x, [(3,)], "convex", "+", P),
    plain("quad_form", lambda x, P: x @ P @ x, [(3,), Q], "convex", "++"),
    *(plain("cumsum", np.cumsum, [T], "convex", "+", axis=axis) for axis in (0, 1, -1, None)),
    *(plain("cumprod", np.cumprod, [T], "affine", "+", axis=axis) for axis in (1, None)),
    plain("cumsum", np.cumsum, [(23,)], "convex", "+"),
    *(
        plain("matmul", np.matmul, shapes, "convex", "++")
        for shapes in [(V, V), (M, (3,)), ((2,), M), (M, Q), (T, M), (M, T), ((3,), T), (T, (2,))]
    ),
    same("matmul", lambda X: P @ X @ P.T, [Q], "convex", "+"),
    same("matmul", lambda x: np.eye(5)[::-1] @ x, [V], "affine", "+"),
    Case("matmul", lambda x: scipy.sparse.csr_array(P) @ x, lambda x: P @ x, [Q], "convex", "+"),
    Case(
        "gmatmul", lambda x: cp.gmatmul(A, x), lambda x: np.exp(A @ np.log(x)), [V], "affine", "~"
    ),
    Case(
        "gmatmul",
        lambda X: cp.gmatmul(P, X + 1),
        lambda X: np.exp(P @ np.log(X + 1)),
        [Q],
        "convex",
        "+",
    ),
    plain("outer", np.outer, [V, (3,)], "affine", "++"),
    plain("kron", np.kron, [M, (2, 2)], "affine", "++"),
    plain("kron", np.kron, [(2,)], "affine", "+", P),
    *(
        Case(
            "einsum",
            lambda *x, text=text: cp.einsum(text, *x),
            lambda *x, text=text: np.einsum(text, *x),
            shapes,
            curvature,
            "+" * len(shapes),
        )
        for text, shapes, curvature in [
            ("ij,jk->ki", [M, Q], "convex"),
            ("ii", [Q], "convex"),
            ("ii->i", [Q], "affine"),
            ("ba", [M], "affine"),
            ("i,ij,jk,k->", [(2,), M, Q, (3,)], "convex"),
            ("...j,...j->...", [T, (3, 2)], "convex"),
            ("i...k,k", [T, (2,)], "convex"),
        ]
    ),
    plain("trace", np.trace, [Q], "convex", "+"),
    plain("pf_eigenvalue", radius, [Q], "convex", "+"),
    Case(
        "pf_eigenvalue",
        lambda X: cp.pf_eigenvalue(REDUCIBLE * X),
        lambda X: radius(REDUCIBLE * X),
        [Q],
        "convex",
        "+",
    ),
    plain(
        "eye_minus_inv", lambda X: np.linalg.inv(np.eye(3) - X), [Q], "convex", "+", ranges=[TINY]
    ),
    Case(
        "eye_minus_inv",
        lambda X: cp.eye_minus_inv(REDUCIBLE * (X + X**2)),
        lambda X: np.linalg.inv(np.eye(3) - REDUCIBLE * (X + X**2)),
        [Q],
        "convex",
        "+",
        [TINY],
    ),
    plain(
        "resolvent",
        lambda X, s: np.linalg.inv(s * np.eye(3) - X),
        [Q, S],
        "convex",
        "+-",
        ranges=[TINY, BIG],
    ),
    *(
        same("[]", lambda x, key=key: x[key], [T], "affine", "+")
        for key in [
            1,
            (0, -1, 1),
            np.s_[::-1, 1:],
            np.s_[..., None, 0],
            [1, 1, 0],
            ([0, 1], [2, 0]),
            np.arange(12).reshape(T) % 5 == 0,
        ]
    ),
    same("transpose", lambda x: x.T, [T], "affine", "+"),
    plain("transpose", np.transpose, [T], "affine", "+", (1, 0, 2)),
    plain("reshape", np.reshape, [T], "affine", "+", (4, -1)),
    plain("reshape", np.reshape, [M], "affine", "+", (3, 2), order="F"),
    plain("vec", lambda x: x.ravel("F"), [M], "affine", "+"),
    plain("flatten", np.ravel, [M], "affine", "+"),
    plain("squeeze", np.squeeze, [(1, 3, 1)], "affine", "+", axis=0),
    plain("swapaxes", np.swapaxes, [T], "affine", "+", 0, 1),
    plain("moveaxis", np.moveaxis, [T], "affine", "+", 0, -1),
    plain("broadcast_to", np.broadcast_to, [(3, 1)], "affine", "+", T),
    listed("hstack", np.hstack, [S, V, S]),
    listed("hstack", np.hstack, [M, (2, 1)]),
    listed("vstack", np.vstack, [(3,), M]),
    listed("concatenate", np.concatenate, [T, (2, 1, 2)], axis=1),
    listed("stack", np.stack, [M, M], axis=-1),
    Case(
        "bmat",
        lambda X, s: cp.bmat([[X, np.zeros((2, 1))], [0, s, 2, s]]),
        lambda X, s: np.block([[X, np.zeros((2, 1))], [0, s, 2, s]]),
        [M, S],
        "affine",
        "++",
    ),
    *(plain("diag", np.diag, [shape], "affine", "+", k) for shape in (V, Q) for k in (0, -1)),
    plain("upper_tri", lambda X: X[np.triu_indices(3, 1)][:, None], [Q], "affine", "+"),
    same(
        "methods",
        lambda x: x.sum(0).max(axis=1).cumsum().mean() * x.flatten().prod(),
        [T],
        "convex",
        "+",
    ),
    same("methods", lambda x: x.reshape(3, 4).min(axis=0).cumprod(), [T], "concave", "+"),
]
