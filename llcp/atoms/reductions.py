"""Sums, products and means over axes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from llcp.arrays import Axis
from llcp.atoms.grouped import Product, Sum
from llcp.atoms.naming import labelled, named, read_axes, read_fixed
from llcp.language.constants import as_expression
from llcp.language.expression import Expression
from llcp.text.plain import brief


def sum(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the entries. With no axis, a list is added up as by Python's `sum`."""
    if isinstance(expr, Iterator):
        expr = list(expr)
    if isinstance(expr, list) and axis is None and any(isinstance(e, Expression) for e in expr):
        total = as_expression(expr[0])
        for item in expr[1:]:
            total = total + item
        return total
    x = as_expression(expr)
    return labelled(Sum.along(x, axis, keepdims), "sum", x, axis=axis, keepdims=keepdims)


def prod(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The product of the entries."""
    if isinstance(expr, list) and axis is None and any(isinstance(e, Expression) for e in expr):
        expr = [each if not each.shape else prod(each) for each in map(as_expression, expr)]
    x = as_expression(expr)
    return labelled(Product.along(x, axis, keepdims), "prod", x, axis=axis, keepdims=keepdims)


def inv_prod(
    value: Any, axis: Axis = None, keepdims: bool = False, approx: bool = False
) -> Expression:
    """One over the product of the entries."""
    x = as_expression(value)
    body = 1 / Product.along(x, axis, keepdims, "inv_prod")
    return named(body, "inv_prod", x, axis=axis, keepdims=keepdims)


def _count(name: str, x: Expression, total: Expression) -> int:
    if not x.size:
        raise ValueError(f"{brief(x)} is empty, so it has no {name}.")
    return x.size // total.size


def mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The arithmetic mean of the entries."""
    total = Sum.along(x := as_expression(x), axis, keepdims, "mean")
    return named(total / _count("mean", x, total), "mean", x, axis=axis, keepdims=keepdims)


def harmonic_mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The number of entries over the sum of their reciprocals."""
    total = Sum.along(1 / (x := as_expression(x)), axis, keepdims, "harmonic_mean")
    body = _count("harmonic_mean", x, total) / total
    return named(body, "harmonic_mean", x, axis=axis, keepdims=keepdims)


def geo_mean(
    x: Any,
    p: Any = None,
    max_denom: int | None = None,
    approx: bool = False,
    axis: Axis = None,
    keepdims: bool = False,
) -> Expression:
    """The product of x ** (p / sum(p)), for nonnegative weights `p`; by default, equal ones.

    The weights are used exactly: `max_denom` and `approx` are ignored.
    """
    x = as_expression(x)
    axes = read_axes("geo_mean", x, axis)
    shape = [length if k in axes else 1 for k, length in enumerate(x.shape)]
    weights = np.ones(shape) if p is None else read_fixed("geo_mean", "the weights p", p)
    if weights.size != np.prod(shape) or (weights < 0).any() or not 0 < weights.sum() < np.inf:
        raise ValueError(
            f"geo_mean of {brief(x)} needs {np.prod(shape):.0f} nonnegative weights, not all zero, "
            f"but p is {p!r:.60}. To pass several expressions, write llcp.geo_mean([u, v])."
        )
    body = Product.along(x ** (weights.reshape(shape) / weights.sum()), axis, keepdims)
    shown = None if p is None else weights
    return named(body, "geo_mean", x, p=shown, axis=axis, keepdims=keepdims)
