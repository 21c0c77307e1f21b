"""Norms, and the quadratic functions built like them."""

import math
from typing import Any

import numpy as np

from llcp.arrays import Axis
from llcp.atoms.arithmetic import magnitude
from llcp.atoms.extrema import Max, Min
from llcp.atoms.grouped import Sum
from llcp.atoms.naming import named, read_fixed
from llcp.atoms.products import matmul
from llcp.atoms.shapes import bmat
from llcp.atoms.spectral import pf_eigenvalue
from llcp.language.constants import as_expression
from llcp.language.expression import Expression
from llcp.text.plain import brief


def _order(name: str, p: Any) -> float:
    if isinstance(p, str):
        p = {"inf": math.inf, "-inf": -math.inf, "fro": 2}.get(p.lower(), p)
    order = math.nan if isinstance(p, str) else read_fixed(name, "the order p", p)
    if np.ndim(order) or not abs(order) > 0:
        raise ValueError(f'{name} needs an order that is a nonzero number, "inf" or "fro": {p!r}')
    return float(order)


def _entrywise(name: str, x: Expression, p: float, axis: Axis, keepdims: bool) -> Expression:
    x = magnitude(x)
    if math.isinf(p):
        return (Max if p > 0 else Min).along(x, axis, keepdims, name)
    if p == 1:
        return Sum.along(x, axis, keepdims, name)
    return Sum.along(x**p, axis, keepdims, name) ** (1 / p)


def pnorm(
    x: Any,
    p: Any = 2,
    axis: Axis = None,
    keepdims: bool = False,
    max_denom: int | None = None,
    approx: bool = False,
) -> Expression:
    """sum(x ** p) ** (1 / p) over the entries. It is log-log concave for p < 0."""
    x = as_expression(x)
    p = _order("pnorm", p)
    body = _entrywise("pnorm", x, p, axis, keepdims)
    return named(body, "pnorm", x, p, axis=axis, keepdims=keepdims)


def norm(x: Any, p: Any = 2, axis: Axis = None, keepdims: bool = False) -> Expression:
    """NumPy's norm. For a whole matrix, p = 1, 2 and inf give the induced norms."""
    x, order = as_expression(x), _order("norm", p)
    matrix = x.ndim == 2 and axis is None and p != "fro"
    if not matrix or (order == 2 and 1 in x.shape):
        body = _entrywise("norm", x, order, axis, keepdims)
    elif order == 2:
        rows, columns = x.shape
        blocks = [[np.zeros((rows, rows)), x], [x.T, np.zeros((columns, columns))]]
        body = pf_eigenvalue(bmat(blocks))
        body = body.reshape(1, 1) if keepdims else body
    elif order in (1, math.inf):
        sums = _entrywise("norm", x, 1, 0 if order == 1 else 1, keepdims=True)
        body = Max.along(sums, None, keepdims)
    else:
        raise ValueError(
            f'The norm of the matrix {brief(x)} needs p = 1, 2, "inf" or "fro". For the norm of '
            f"its entries, write llcp.pnorm(X, {p})."
        )
    return named(body, "norm", x, *([] if p == 2 else [p]), axis=axis, keepdims=keepdims)


def norm1(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the entries' magnitudes."""
    x = as_expression(expr)
    body = _entrywise("norm1", x, 1, axis, keepdims)
    return named(body, "norm1", x, axis=axis, keepdims=keepdims)


def norm2(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The Euclidean norm; for a whole matrix, the largest singular value."""
    x = as_expression(x)
    body = norm(x, 2, axis, keepdims)
    return named(body, "norm2", x, axis=axis, keepdims=keepdims)


def norm_inf(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest of the entries' magnitudes."""
    x = as_expression(expr)
    body = _entrywise("norm_inf", x, math.inf, axis, keepdims)
    return named(body, "norm_inf", x, axis=axis, keepdims=keepdims)


def mixed_norm(X: Any, p: Any = 2, q: Any = 1) -> Expression:
    """The q-norm of the p-norms of a matrix's rows."""
    X = as_expression(X)
    rows = _entrywise("mixed_norm", X, _order("mixed_norm", p), 1, keepdims=False)
    body = _entrywise("mixed_norm", rows, _order("mixed_norm", q), None, keepdims=False)
    return named(body, "mixed_norm", X, p, q)


def sum_squares(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the squares of the entries."""
    x = as_expression(expr)
    body = Sum.along(x**2, axis, keepdims, "sum_squares")
    return named(body, "sum_squares", x, axis=axis, keepdims=keepdims)


def quad_over_lin(x: Any, y: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """sum_squares(x) / y, for a scalar y."""
    x, y = as_expression(x), as_expression(y)
    if y.size != 1:
        raise ValueError(f"quad_over_lin divides by a scalar, but {brief(y)} has shape {y.shape}.")
    body = Sum.along(x**2, axis, keepdims, "quad_over_lin") / (y.reshape(()) if y.shape else y)
    return named(body, "quad_over_lin", x, y, axis=axis, keepdims=keepdims)


def quad_form(x: Any, P: Any, assume_PSD: bool = False) -> Expression:
    """x' P x, for a P with nonnegative entries. It need not be symmetric or definite."""
    x, P = as_expression(x), as_expression(P)
    if x.size != max(x.shape, default=1) or P.shape != (x.size, x.size):
        raise ValueError(
            f"quad_form needs a vector and a square matrix of its length, but {brief(x)} has "
            f"shape {x.shape} and {brief(P)} has shape {P.shape}."
        )
    vector = x if x.ndim == 1 else x.flatten()
    return named(matmul(vector, matmul(P, vector)), "quad_form", x, P)
