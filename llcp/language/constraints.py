"""Constraints and objectives."""

from __future__ import annotations

import math
from typing import Any, ClassVar, NoReturn

import numpy as np

from llcp.arrays import check_size
from llcp.language import rules
from llcp.language.atom import Atom, broadcast_shape
from llcp.language.constants import Constant, as_expression
from llcp.language.curvature import AFFINE, CONCAVE, CONVEX, UNKNOWN, ZERO
from llcp.language.expression import Expression
from llcp.language.graph import postorder
from llcp.language.leaves import Parameter, Variable, new_key
from llcp.text import latex, plain


class Statement:
    """What constraints and objectives share: expressions, and a curvature required of each."""

    _sides: tuple[Expression, ...]
    _required: tuple[int, ...]

    def variables(self) -> list[Variable]:
        """The variables, in order of first appearance."""
        return [node for node in postorder(self._sides) if isinstance(node, Variable)]

    def parameters(self) -> list[Parameter]:
        """The parameters, in order of first appearance."""
        return [node for node in postorder(self._sides) if isinstance(node, Parameter)]

    def is_dgp(self, dpp: bool = False) -> bool:
        """Whether it obeys the DGP rules; with `dpp`, the paper's rules for parameters too."""
        return rules.first_fault([self], dpp) is None

    def is_dpp(self, context: str = "dgp") -> bool:
        """The same as ``is_dgp(dpp=True)``."""
        rules.check_context(context)
        return self.is_dgp(dpp=True)

    def _brief(self) -> str:
        """The text, short enough for a message."""
        raise NotImplementedError

    def _latex(self) -> str:
        """The same as LaTeX."""
        raise NotImplementedError

    def _repr_latex_(self) -> str:
        return latex.displayed(self._latex())


class Constraint(Statement):
    """``f <= g``, ``f >= g`` or ``f == g``, entry by entry. Comparing expressions makes one.

    Attributes
    ----------
    dual_value
        After a solve, for ``f <= t*g`` or ``f == t*g``, the value of -d log(optimum) / d log t
        under `Minimize`, and the opposite under `Maximize`.
    """

    dual_value: Any = None

    def __init__(self, left: Any, relation: str, right: Any) -> None:
        self.left, self.relation, self.right = as_expression(left), relation, as_expression(right)
        pair = (self.left, self.right)
        self.shape = self.left.shape
        if self.right.shape not in (self.shape, ()):
            self.shape = broadcast_shape(pair, relation)
            check_size(math.prod(self.shape), f"A constraint with shape {self.shape}")
        self._key = new_key()
        small, large = _rearranged(*(pair[::-1] if relation == ">=" else pair))
        if relation == "==":
            self._required = (AFFINE, AFFINE)
        else:
            small, large = _without_infinities(small, large)
            # 0 <= g holds for whatever g has a curvature, since that makes it nonnegative.
            self._required = (CONVEX, UNKNOWN if small._signs == ZERO else CONCAVE)
        self._sides = (small, large)

    def violation(self) -> Any:
        """By how much each entry fails at the current values: 0 where it holds."""
        left, right = self.left.value, self.right.value
        if left is None or right is None:
            raise ValueError(
                f"{self._brief()} has leaves with no value. Solve, or set them, first."
            )
        excess = right - left if self.relation == ">=" else left - right
        return np.abs(excess) if self.relation == "==" else np.maximum(excess, 0.0)

    def value(self, tolerance: float = 1e-8) -> bool:
        """Whether no entry is violated by more than `tolerance`."""
        return bool(np.all(self.violation() <= tolerance))

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"The constraint {self._brief()} is neither true nor false. For a <= x <= b, write two "
            "constraints: [a <= x, x <= b]. Join constraints in a list, not with `and`; and write "
            "A @ x, not A.dot(x), which is an array of expressions. To tell whether two "
            "expressions are the same object, use `is`."
        )

    def _brief(self) -> str:
        return f"{plain.brief(self.left)} {self.relation} {plain.brief(self.right)}"

    def _latex(self) -> str:
        return (
            f"{latex.latex(self.left)} {latex.RELATIONS[self.relation]} {latex.latex(self.right)}"
        )

    def __str__(self) -> str:
        return f"{self.left} {self.relation} {self.right}"

    def __repr__(self) -> str:
        return f"Constraint({self._brief()})"


def _rearranged(small: Expression, large: Expression) -> tuple[Expression, Expression]:
    """Read ``f - g <= 0`` as ``f <= g``: against a zero, subtracted terms change sides."""
    if not any(side._signs == ZERO and not side._depends for side in (small, large)):
        return small, large
    terms: tuple[list[Expression], list[Expression]] = ([], [])
    stack, seen, moved = [(large, 1), (small, 0)], set(), False
    while stack:
        node, side = stack.pop()
        symbol = node.symbol if isinstance(node, Atom) and not node.label else None
        fits = node._convexity & (CONVEX, CONCAVE)[side] and node is not small and node is not large
        if symbol in ("+", "-") and not fits and id(node) not in seen:
            seen.add(id(node))
            *kept, last = node._args
            moved |= symbol == "-"
            stack += [(last, side ^ (symbol == "-")), *[(arg, side) for arg in kept]]
        elif not node._depends and node._signs != ZERO and (node._constant <= 0).all():
            moved = True
            terms[1 - side].append(Constant(-node._constant))
        else:
            terms[side].append(node)
    if not moved:
        return small, large
    small, large = (sum(side[1:], side[0]) if side else Constant(0) for side in terms)
    return small, large


def _without_infinities(small: Expression, large: Expression) -> tuple[Expression, Expression]:
    """Turn the entries that read ``f <= inf`` into ``0 <= 1``."""
    if large._depends or large._convexity or not (free := np.isposinf(large._constant)).any():
        return small, large
    return small * ~free, Constant(np.where(free, 1.0, large._constant))


class Objective(Statement):
    """A scalar expression, and the direction in which to push it."""

    _sense: ClassVar[int]  # +1 to minimise, -1 to maximise

    def __init__(self, expr: Any) -> None:
        self.expr = as_expression(expr)
        if self.expr.size != 1:
            raise ValueError(
                f"An objective must be a scalar, but {plain.brief(self.expr)} has shape "
                f"{self.expr.shape}. Reduce it with llcp.sum, llcp.prod or llcp.max."
            )
        self._sides = (self.expr,)

    @property
    def value(self) -> Any:
        """The expression's value, or None."""
        value = self.expr.value
        return None if value is None else value.reshape(())[()]

    def _brief(self) -> str:
        return f"{type(self).__name__.lower()} {plain.brief(self.expr)}"

    def _latex(self) -> str:
        return latex.program(type(self).__name__.lower(), latex.latex(self.expr), [])

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()} {self.expr}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({plain.brief(self.expr)})"


class Minimize(Objective):
    """Minimise a log-log convex scalar."""

    _sense, _required = 1, (CONVEX,)


class Maximize(Objective):
    """Maximise a log-log concave scalar."""

    _sense, _required = -1, (CONCAVE,)
