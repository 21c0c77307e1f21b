"""What a signomial program needs of each of its nodes, and which of them may be negative.

A *need* is `CONVEX` if an upper bound on the node is enough, `CONCAVE` if a lower bound is, and
`AFFINE` if it must be exact. Needs pass down the graph by the composition rule, except that a
factor or a power that may be negative is not monotone.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from llcp.arrays import Ints
from llcp.atoms.arithmetic import Add, Divide, Magnitude, Multiply, Negate, Power
from llcp.atoms.exponential import Log
from llcp.atoms.extrema import Max, Maximum, Min, Minimum
from llcp.atoms.grouped import Product, Sum
from llcp.atoms.shapes import Gather
from llcp.language.atom import Atom
from llcp.language.constraints import Constraint, Objective
from llcp.language.curvature import (
    AFFINE,
    CONCAVE,
    FLIP,
    NEGATIVE,
    NONMONOTONE,
    POSITIVE,
    through,
)
from llcp.language.domains import is_plain_difference
from llcp.language.expression import VARIABLES, Expression
from llcp.language.graph import postorder

EXTREMA = (Max, Min, Maximum, Minimum)
#: The atoms that hand on the signs of their arguments.
_SIGNED = (Add, Sum, Gather, Multiply, Divide, Product, Magnitude, *EXTREMA)


class Needs:
    """The need of each node of some statements."""

    def __init__(self, statements: Sequence[Objective | Constraint]) -> None:
        self._needs: dict[Expression, int] = {}
        roots = [side for statement in statements for side in statement._sides]
        order = postorder(roots, signed_inputs)
        #: The nodes whose forms may have negative terms.
        self._signed: set[Expression] = set()
        for node in order:
            if self._may_be_signed(node):
                self._signed.add(node)
        for statement in statements:
            for side, need in zip(statement._sides, statement._required, strict=True):
                self._require(side, need or CONCAVE)
        for node in reversed(order):
            for k, arg in enumerate(signed_inputs(node)):
                self._require(arg, self.of_input(node, k))  # type: ignore[arg-type]

    def __getitem__(self, node: Expression) -> int:
        return self._needs.get(node, AFFINE)

    def _may_be_signed(self, node: Expression) -> bool:
        if not node._depends & VARIABLES:
            return _brings_sign(node)
        if _brings_sign(node) or isinstance(node, Log):
            return True
        whole_power = isinstance(node, Power) and whole_exponents(node) is not None
        inherits = whole_power or isinstance(node, _SIGNED)
        return inherits and not self._signed.isdisjoint(signed_inputs(node))

    def _require(self, node: Expression, need: int) -> None:
        self._needs[node] = self._needs.get(node, 0) | need

    def of_input(self, node: Atom, k: int) -> int:
        """What one node needs of its input number `k`."""
        slope = node.monotonicity[k]
        if node in self._signed and isinstance(node, Multiply | Divide):
            other = node._args[1 - k]
            if isinstance(node, Divide) and node._args[1] in self._signed:
                slope = NONMONOTONE
            elif other in self._signed:
                never_positive = not other._depends & VARIABLES and not other._signs & POSITIVE
                slope = FLIP[slope] if never_positive else NONMONOTONE
        elif node in self._signed and isinstance(node, Power | Product | Magnitude):
            slope = NONMONOTONE
        return through(slope, self._needs[node]) or AFFINE


def whole_exponents(node: Power) -> Ints | None:
    """The exponent of each entry, with 0 for those that are not integers. None if none is."""
    p = node._args[1]
    if p._depends or (p._constant % 1).all():
        return None
    exponents = np.broadcast_to(p._constant, node.shape).ravel()
    return np.where(exponents % 1, 0, exponents).astype(np.intp)


def signed_inputs(node: Any) -> Sequence[Expression]:
    """The nodes whose signed forms make that of `node`. An even power skips an `abs`."""
    if not node._depends & VARIABLES:
        # In -a, or signs * a, each entry has a known sign, which evaluating would forget.
        keeps_signs = node._depends and isinstance(node, Negate | Multiply | Gather)
        return node.inputs if keeps_signs and node._signs & NEGATIVE else ()
    if isinstance(node, Power) and isinstance(node._args[0], Magnitude) and _is_even(node._args[1]):
        return node._args[0]._args
    return node.inputs if node._args else ()


def has_signs(statements: Sequence[Objective | Constraint]) -> bool:
    """Whether some value may be negative, where the DGP rules would take it to be positive."""
    nodes = postorder((side for each in statements for side in each._sides), signed_inputs)
    return any(map(_brings_sign, nodes))


def is_never_negative(root: Expression) -> bool:
    """Whether every subtraction in it is under an even power or an `abs`."""

    def inputs(node: Any) -> Sequence[Expression]:
        squared = isinstance(node, Power) and _is_even(node._args[1])
        return () if squared or isinstance(node, Magnitude) else signed_inputs(node)

    return not any(
        _brings_sign(each) or isinstance(each, Log) for each in postorder([root], inputs)
    )


def _brings_sign(node: Expression) -> bool:
    if node._depends & VARIABLES:
        return isinstance(node, Negate) or is_plain_difference(node)
    return bool(node._signs & NEGATIVE)


def _is_even(p: Expression) -> bool:
    return not p._depends and not (p._constant % 2).any()
