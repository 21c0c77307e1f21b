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

    _depends = 0
    _sparse: Any = None  # a COO array, if that is how the numbers came

    def __init__(self, value: Any) -> None:
        if isinstance(value, float | int) and 0 < value < 1e308:
            self._constant = np.array(value, dtype=np.float64)
            self.shape, self.size, self._signs, self._convexity = (), 1, POSITIVE, AFFINE
            return
        if is_sparse(value):
            self._sparse = value.tocoo(copy=True)
            self._sparse.data = as_floats(self._sparse.data, "A constant")
            self._sparse.sum_duplicates()
            self._sparse.eliminate_zeros()
            self.shape, stored = tuple(map(int, value.shape)), self._sparse.data
        else:
            self._constant = stored = as_floats(value, "A constant").copy()
            self.shape = stored.shape
        self.size = math.prod(self.shape)
        if stored.size < self.size:
            stored = np.append(stored, 0.0)
        if np.isnan(stored).any():
            raise ValueError(f"The constant {self} has a missing entry (NaN).")
        self._signs, self._convexity = describe_constant(stored)

    @cached_property
    def _constant(self) -> Floats:  # type: ignore[override]
        """The dense value of a sparse constant, made only if an atom needs it."""
        return as_floats(self._sparse, f"The dense form of {self}")

    def _pieces(self) -> tuple[int, list[plain.Piece]]:
        if self._sparse is not None:
            return plain.ATOMIC, [f"<{'x'.join(map(str, self.shape))} sparse array>"]
        text = plain.numbers(self._constant)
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
        return Expression._from_list(value)
    if hasattr(value, "dual_value"):
        raise TypeError(
            f"The constraint {value} is used as an expression. Check the parentheses, and put "
            "constraints in the problem's list."
        )
    if hasattr(value, "_sides"):
        raise TypeError(f"{value!r} is used as an expression. Pass its .expr instead.")
    return Constant(value)


def _holds_expression(items: Any) -> bool:
    return any(
        isinstance(item, Expression) or (isinstance(item, list | tuple) and _holds_expression(item))
        for item in items
    )
