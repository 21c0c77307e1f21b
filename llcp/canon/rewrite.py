"""The log-log rewriting: one pass over the graph, in which each atom rewrites itself."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from llcp.arrays import Ints, check_size
from llcp.canon.builder import Builder, StrayZero
from llcp.canon.forms import SHIFT, Affine, Form
from llcp.errors import DGPError
from llcp.language.atom import Atom, Elementwise
from llcp.language.constraints import Constraint
from llcp.language.curvature import AFFINE, ZERO
from llcp.language.expression import PARAMETERS, VARIABLES, Expression
from llcp.language.graph import postorder
from llcp.language.leaves import Variable
from llcp.text.plain import brief

#: A form that this many atoms in a row have copied is settled, so that deep nesting stays linear.
MOST_COPIES = 48


@dataclass(frozen=True)
class Placement:
    """Where a constraint's entries went: on from `first`, among the equalities or the bounds."""

    equality: bool
    first: int
    size: int


class Rewriter:
    """Gives the forms of some expressions, and places constraints between them."""

    def __init__(
        self, builder: Builder, roots: Sequence[Expression], given: dict[Expression, Form]
    ) -> None:
        """Rewrite `roots`. The nodes in `given` already have their form."""
        self.builder, self.forms = builder, dict(given)
        #: The columns of u that hold each variable's entries.
        self.columns: dict[Variable, Ints] = {}

        self._expanded = _monomials_of_parameters(roots)
        below: dict[Expression, Sequence[Expression]] = {}

        def inputs(node: Any) -> Sequence[Expression]:
            below[node] = found = self._inputs(node)
            return found

        order = postorder(roots, inputs)
        check_size(sum([node.size for node in order]) // 4, "The model")
        uses = Counter(itertools.chain(roots, *below.values()))
        self._rewrite_all([(node, below[node]) for node in order if node not in given], uses)

    def _inputs(self, node: Any) -> Sequence[Expression]:
        """The nodes whose forms make that of `node`. None, if it is taken as a leaf."""
        rewritten = node._args and (node._depends & VARIABLES or node in self._expanded)
        return node.inputs if rewritten else ()  # type: ignore[no-any-return]

    def _atom(self, node: Atom, operands: list[Form]) -> Form:
        return node.rewrite(self.builder, *operands)

    def _rewrite_all(
        self, order: list[tuple[Any, Sequence[Expression]]], uses: Counter[Expression]
    ) -> None:
        forms, builder = self.forms, self.builder
        # In a + b + c + ..., the inner sums only hand on their operands. Else it is quadratic.
        chained = {
            arg
            for node, inputs in order
            if inputs and node.associative
            for arg in inputs
            if type(arg) is type(node) and arg.shape == node.shape and uses[arg] == 1
        }
        handed_on: dict[Expression, list[Form]] = {}
        age: dict[Expression, int] = {}
        for node, inputs in order:
            if not inputs:
                forms[node] = self._leaf(node)
                continue
            operands: list[Form] = []
            oldest = 0
            for k, arg in enumerate(inputs):
                if arg in age and age[arg] > oldest:
                    oldest = age[arg]
                if arg in handed_on:
                    operands, shorter = sorted((operands, handed_on.pop(arg)), key=len)[::-1]
                    operands += shorter
                    continue
                form = forms[arg] if uses[arg] > 1 else forms.pop(arg)
                if arg.size != node.size and isinstance(node, Elementwise):
                    form = builder.take(form, node.source(k))  # type: ignore[arg-type]
                operands.append(form)
            if node in chained:
                handed_on[node], age[node] = operands, oldest
                continue
            try:
                form = self._atom(node, operands)
            except StrayZero as stray:
                raise _stray_zero_error(brief(node), stray) from None
            if uses[node] > 1 or oldest >= MOST_COPIES:
                forms[node] = builder.settle(form)
            else:
                forms[node], age[node] = form, oldest + 1

    def _leaf(self, node: Expression) -> Form:
        if isinstance(node, Variable):
            logs = self._variable(node)
            self.columns[node] = (logs.key >> SHIFT) - 1
            return Form(logs)
        if not node._depends:
            values = node._constant.reshape(-1)
            if not node._signs & ZERO:
                return Form(Affine.numbers(np.log(values)))
            kept = np.flatnonzero(values)
            return Form(Affine.numbers(np.log(values[kept])), kept, node.size)
        slots = self.builder.slots_for(node, logged=True)
        if node._nonzero is not None:
            kept = np.flatnonzero(node._nonzero)
            return Form(Affine.units(slots[kept]), kept, node.size)
        return Form(Affine.units(slots))

    def _variable(self, variable: Variable) -> Affine:
        if not variable.symmetric:
            return self.builder.variables(variable.size)
        positions = variable._positions
        upper = np.minimum(positions, positions.swapaxes(-1, -2)).ravel()
        distinct, index = np.unique(upper, return_inverse=True)
        return self.builder.variables(len(distinct)).take(index)

    def place(self, constraint: Constraint) -> Placement:
        """Add a constraint whose sides were among the roots."""
        builder = self.builder
        small, large = (self._broadcast(side, constraint) for side in constraint._sides)
        if constraint._sides[0]._signs == ZERO and constraint.relation != "==":
            return Placement(False, builder.bound(small, Affine.zeros(small.size)), small.size)
        logs, zeros = builder.logs(large)
        if constraint.relation == "==":
            left, left_zeros = builder.logs(small)
            if (zeros is None) == (left_zeros is None) and np.all(zeros == left_zeros):
                return Placement(True, builder.equate(left - logs), small.size)
        elif zeros is None or not zeros[small.owners].any():
            return Placement(False, builder.bound(small, logs), small.size)
        raise _stray_zero_error(constraint._brief(), "a whole side, and the other is positive")

    def _broadcast(self, side: Expression, constraint: Constraint) -> Form:
        form = self.forms[side]
        if side.shape == constraint.shape:
            return form
        return self.builder.take(form, np.broadcast_to(side._positions, constraint.shape).ravel())


def _monomials_of_parameters(roots: Sequence[Expression]) -> set[Expression]:
    """The variable-free atoms that are rewritten all the same: monomials of positive parameters.

    Adding their logarithms is exact, cannot overflow, and costs nothing at each solve.
    """
    found: set[Expression] = set()
    for node in postorder(roots, lambda node: node._args if node._depends & PARAMETERS else ()):
        if node._depends and not node._depends & VARIABLES and isinstance(node, Atom):
            fixed_exponents = not any(arg._depends for arg in node._args[len(node.inputs) :])
            plain = (
                arg._convexity == AFFINE and (arg in found or not arg._args or not arg._depends)
                for arg in node.inputs
            )
            if node.curvature == AFFINE and fixed_exponents and all(plain):
                found.add(node)
    return found


def _stray_zero_error(where: str, role: object) -> DGPError:
    return DGPError(
        f"In {where}, a constant zero is {role}. A zero can only remove a term from a sum: leave "
        "those entries out, or make them positive."
    )
