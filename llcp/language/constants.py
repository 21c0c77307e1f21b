"""Constants, and reading whatever a user writes as an expression."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from llcp.arrays import Floats, as_floats, is_sparse
from llcp.language.curvature import AFFINE, ANY_SIGN, NEGATIVE, POSITIVE, UNKNOWN, ZERO
from llcp.language.expression import Expression
from llcp.text import plain


class Constant(Expression):
    """Fixed numbers, copied. Operators make these from numbers and arrays as needed."""

    depends = 0
    sparse: Any = None  # a COO array, if that is how the numbers came

    def __init__(self, value: Any) -> None:
        if isinstance(value, float | int) and 0 < value < 1e308:
            self.constant = np.array(value, dtype=np.float64)
            self.shape, self.size, self.signs, self.convexity = (), 1, POSITIVE, AFFINE
            return
        if is_sparse(value):
            self.sparse = value.tocoo(copy=True)
            self.sparse.data = as_floats(self.sparse.data, "A constant")
            self.sparse.sum_duplicates()
            self.sparse.eliminate_zeros()
            self.shape, stored = tuple(map(int, value.shape)), self.sparse.data
        else:
            self.constant = stored = as_floats(value, "A constant").copy()
            self.shape = stored.shape
        self.size = math.prod(self.shape)
        if stored.size < self.size:
            stored = np.append(stored, 0.0)
        if np.isnan(stored).any():
            raise ValueError(f"The constant {self} has a missing entry (NaN).")
        self.signs, self.convexity = describe_constant(stored)

    @cached_property
    def constant(self) -> Floats:  # type: ignore[override]
        """The dense value of a sparse constant, made only if an atom needs it."""
        return as_floats(self.sparse, f"The dense form of {self}")

    def pieces(self) -> tuple[int, list[plain.Piece]]:
        if self.sparse is not None:
            return plain.ATOMIC, [f"<{'x'.join(map(str, self.shape))} sparse array>"]
        text = plain.numbers(self.constant)
        return plain.SIGN if text[0] == "-" else plain.ATOMIC, [text]

    def __repr__(self) -> str:
        return f"Constant({self})"


def _signs_of(values: Floats) -> int:
    """The signs among some numbers. NaN has every sign."""
    if values.size == 0 or values.min() > 0:
        return POSITIVE
    if np.isnan(values).any():
        return ANY_SIGN
    present = NEGATIVE * (values < 0).any() | ZERO * (values == 0).any()
    return int(present | POSITIVE * (values > 0).any())


def describe_constant(values: Floats) -> tuple[int, int]:
    """The signs and the curvature of fixed numbers."""
    signs = _signs_of(values)
    return signs, UNKNOWN if signs & NEGATIVE or np.isinf(values).any() else AFFINE


def as_expression(value: Any) -> Expression:
    """An expression for numbers, or for nested lists that hold expressions."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, float | int):
        return Constant(value)
    if getattr(value, "dtype", None) == np.dtype(object):
        value = np.asarray(value).tolist()
        return as_expression(value) if isinstance(value, Expression | list) else Constant(value)
    if isinstance(value, Iterator):
        value = list(value)
    if isinstance(value, list | tuple) and _holds_expression(value):
        return Expression.from_list(value)
    if hasattr(value, "dual_value"):
        raise TypeError(
            f"The constraint {value} is used as an expression. Check the parentheses, and put "
            "constraints in the problem's list."
        )
    if hasattr(value, "sides"):
        raise TypeError(f"{value!r} is used as an expression. Pass its .expr instead.")
    return Constant(value)


def _holds_expression(items: Any) -> bool:
    return any(
        isinstance(item, Expression) or (isinstance(item, list | tuple) and _holds_expression(item))
        for item in items
    )
