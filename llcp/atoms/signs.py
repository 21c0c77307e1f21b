"""How the atoms are rewritten when values may be negative, and may stand on either side.

Each node has a *need*: `CONVEX` if an upper bound on it is enough, `CONCAVE` if a lower bound is,
and `AFFINE` if it must be exact. Needs pass down the graph by the composition rule. An atom whose
curvature meets its need is rewritten as ever, and any other is made exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from llcp.arrays import Floats, Ints
from llcp.atoms.arithmetic import Add, Divide, Magnitude, Multiply, Negate, Power, Subtract
from llcp.atoms.exponential import Entropy, Exp, Log
from llcp.atoms.extrema import Max, Maximum, Min, Minimum
from llcp.atoms.grouped import Product, Sum
from llcp.atoms.products import GeometricProduct
from llcp.atoms.shapes import Gather
from llcp.canon.forms import Affine, Form
from llcp.canon.signed import (
    NotTight,
    SignedBuilder,
    difference,
    is_signed,
    magnitudes,
    negated,
    parts,
    with_signs,
)
from llcp.canon.signomial import SignedRewriter
from llcp.errors import DGPError
from llcp.language.atom import Atom, Call, Elementwise
from llcp.language.constants import Constant
from llcp.language.constraints import Constraint, Objective
from llcp.language.curvature import (
    AFFINE,
    CONCAVE,
    CONVEX,
    FLIP,
    NEGATIVE,
    NONMONOTONE,
    POSITIVE,
    ZERO,
    through,
)
from llcp.language.domains import is_plain_difference
from llcp.language.expression import VARIABLES, Expression
from llcp.language.graph import postorder
from llcp.text.plain import brief
from llcp.tolerances.signomial import ABSENT

_EXTREMA = (Max, Min, Maximum, Minimum)
#: The atoms that hand on the signs of their arguments.
_SIGNED = (Add, Sum, Gather, Multiply, Divide, Product, Magnitude, *_EXTREMA)
#: The atoms that are defined only for positive arguments.
_ON_POSITIVES = (Entropy, GeometricProduct, Subtract)


class SignedPart(Elementwise):
    """max(c, 0) or max(-c, 0), for a coefficient whose sign is not known until the solve.

    A part that is zero is `ABSENT` instead, so that it has a logarithm and a derivative.
    """

    symbol, curvature = "part", AFFINE

    def __init__(self, c: Expression, sign: int) -> None:
        self.sign = sign
        #: At c = 0 just one of the parts moves with c.
        self.moves_at_zero = sign > 0 or not c._signs & POSITIVE
        super().__init__(c)
        self.label = Call("abs", [c])

    def result_signs(self) -> int:
        return POSITIVE

    def function(self, *args: Floats) -> Floats:
        return np.maximum(self.sign * args[0], ABSENT)

    def slope(self, k: int, value: Floats, *args: Floats) -> Floats:
        moves = (self.sign * args[0] > 0) | (args[0] == 0) & self.moves_at_zero
        return np.where(moves, float(self.sign), 0.0)


def _whole_exponents(node: Power) -> Ints | None:
    """The exponent of each entry, with 0 for those that are not integers. None if none is."""
    p = node._args[1]
    if p._depends or (p._constant % 1).all():
        return None
    exponents = np.broadcast_to(p._constant, node.shape).ravel()
    return np.where(exponents % 1, 0, exponents).astype(np.intp)


def _signed_inputs(node: Any) -> Sequence[Expression]:
    """The nodes whose signed forms make that of `node`. An even power skips an `abs`."""
    if not node._depends & VARIABLES:
        # In -a, or signs * a, each entry has a known sign, which evaluating would forget.
        keeps_signs = node._depends and isinstance(node, Negate | Multiply | Gather)
        return node.inputs if keeps_signs and node._signs & NEGATIVE else ()  # type: ignore[no-any-return]
    if isinstance(node, Power) and isinstance(node._args[0], Magnitude) and _is_even(node._args[1]):
        return node._args[0]._args
    return node.inputs if node._args else ()  # type: ignore[no-any-return]


def has_signs(statements: Sequence[Objective | Constraint]) -> bool:
    """Whether some value may be negative, where the DGP rules would take it to be positive."""
    nodes = postorder((side for each in statements for side in each._sides), _signed_inputs)
    return any(map(_brings_sign, nodes))


class SignomialRewriter(SignedRewriter):
    """Gives the signed forms of a model's expressions."""

    def __init__(self, statements: Sequence[Objective | Constraint]) -> None:
        self._needs: dict[Expression, int] = {}
        roots = [side for statement in statements for side in statement._sides]
        order = postorder(roots, _signed_inputs)
        #: The nodes whose forms may have negative terms.
        self._signed: set[Expression] = set()
        for node in order:
            if self._may_be_signed(node):
                self._signed.add(node)
        for statement in statements:
            for side, need in zip(statement._sides, statement._required, strict=True):
                self._require(side, need or CONCAVE)
        for node in reversed(order):
            for k, arg in enumerate(_signed_inputs(node)):
                self._require(arg, self._need_of_input(node, k))  # type: ignore[arg-type]
        super().__init__(SignedBuilder(), roots, {})

    # What is needed of each node

    def _inputs(self, node: Any) -> Sequence[Expression]:
        return _signed_inputs(node) or super()._inputs(node)

    def _may_be_signed(self, node: Expression) -> bool:
        if not node._depends & VARIABLES:
            return _brings_sign(node)
        if _brings_sign(node) or isinstance(node, Log):
            return True
        whole_power = isinstance(node, Power) and _whole_exponents(node) is not None
        inherits = whole_power or isinstance(node, _SIGNED)
        return inherits and not self._signed.isdisjoint(_signed_inputs(node))

    def _require(self, node: Expression, need: int) -> None:
        self._needs[node] = self._needs.get(node, 0) | need

    def _need_of_input(self, node: Atom, k: int) -> int:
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

    # Leaves and atoms

    def _leaf(self, node: Expression) -> Form:
        if node._depends & VARIABLES:
            return super()._leaf(node)
        if not node._depends:
            values = node._constant.reshape(-1)
            if not np.isfinite(values).all():
                raise _refusal(node, "a coefficient must be finite.", "check the data.")
            if not node._signs & NEGATIVE:
                return super()._leaf(node)
            kept = np.flatnonzero(values)
            form = Form(Affine.numbers(np.log(np.abs(values[kept]))), kept, node.size)
            return with_signs(form, values[kept] < 0)
        if node._signs == POSITIVE:
            return super()._leaf(node)
        plus = self._part(node, 1) if node._signs & POSITIVE else None
        minus = negated(self._part(node, -1)) if node._signs & NEGATIVE else None
        return Form.add([part for part in (plus, minus) if part is not None] or [_zero(node.size)])

    def _part(self, node: Expression, sign: int) -> Form:
        logs = Affine.units(self.builder.slots_for(SignedPart(node, sign), logged=True))
        return Form.masked(logs, node._marks()[0] == 0)

    def _atom(self, node: Atom, operands: list[Form]) -> Form:
        if isinstance(node, Negate):
            return negated(operands[0])
        if is_plain_difference(node):
            return difference(*operands)
        if not node.curvature and isinstance(node, Divide):
            raise _refusal(node, "it divides by zero.", "leave out the entries that do.")
        if not node.curvature:
            reason = "an exponent with variables needs a constant base, all above 1 or all below."
            raise _refusal(node, reason, "write llcp.exp(p * llcp.log(x)), which needs x > 1.")
        if isinstance(node, Divide) and _may_be_zero(divisor := node._args[1]):
            # Evaluated, the reciprocal is checked to be finite at each solve.
            inverse = self._leaf(Divide(Constant(1), divisor))
            if (source := node.source(1)) is not None:
                inverse = self.builder.take(inverse, source)
            return self.builder.product([operands[0], inverse])
        if isinstance(node, Log):
            return self._logarithm(node, self._positive(node, 0, operands[0]))
        if isinstance(node, Exp):
            return self._exponential(operands[0])
        if isinstance(node, Add | Sum | Gather | Multiply):
            return node.rewrite(self.builder, *operands)
        if any(map(is_signed, operands)):
            return self._of_signed(node, operands)
        return self._as_needed(node, operands, node, self._needs.get(node, AFFINE))

    def _as_needed(self, node: Atom, operands: Sequence[Form], atom: Atom, need: int) -> Form:
        """The rewriting of an `atom` that `node` is made of, tightened if the need asks for it."""
        builder = self.builder
        if atom.curvature & need == need:
            return atom.rewrite(builder, *operands)
        operands = [builder.settle(form) for form in operands]
        try:
            with builder.tight(both_ways=need == AFFINE):
                return atom.rewrite(builder, *operands)
        except NotTight:
            reason = f"llcp can bound {node.call.symbol} here from one side only."
            raise _refusal(node, reason, "move it to the side that the DGP rules allow.") from None

    def _exponential(self, form: Form) -> Form:
        """The logarithm of exp(f) is the signed sum of the terms of f."""
        positive, negative = magnitudes(form)
        terms = self.builder.define_exponentials(positive.terms)
        return Form(terms.scaled(np.where(negative, -1.0, 1.0)).moved(form.owners, form.size))

    def _logarithm(self, node: Log, x: Form) -> Form:
        """log x = log(e + e x) - log(e + e / x), whatever its sign. Each part is more than 1.

        Where x has a constant term of 1 or more, log(e x) - 1 will do.
        """
        builder, need = self.builder, self._needs[node]
        one, e = Form(Affine.zeros(x.size)), Affine.numbers(np.ones(x.size))
        terms = x.terms
        varies = np.bincount(terms.row, terms.key != 0, terms.size) > 0
        at_least_one = ~varies & (np.bincount(terms.row, terms.weight, terms.size) >= 0)
        logs = builder.positive_logs(x, "the argument of a logarithm")
        if np.bincount(x.owners, at_least_one, x.size).all():
            return difference(self._as_needed(node, [Form(e + logs)], node, need), one)
        rising, falling = (Form.add([Form(e), Form(e + each)]) for each in (logs, -logs))
        plus = self._as_needed(node, [rising], node, need)
        return difference(plus, self._as_needed(node, [falling], node, FLIP[need]))

    def _of_signed(self, node: Atom, operands: list[Form]) -> Form:
        builder = self.builder
        if isinstance(node, Divide):
            return builder.product([operands[0], builder.reciprocal(operands[1])])
        if isinstance(node, Product):
            return self._grouped_product(operands[0], node.group, node.size)
        if isinstance(node, Power) and (exponents := _whole_exponents(node)) is not None:
            return self._power(node, operands[0], exponents)
        if isinstance(node, Magnitude):
            form = builder.settle(operands[0])
            return self._extremum(node, [form, negated(form)], Maximum(*node._args * 2))
        if isinstance(node, _EXTREMA):
            return self._extremum(node, operands, node)
        if isinstance(node, (Power, *_ON_POSITIVES)):
            positive = [self._positive(node, k, form) for k, form in enumerate(operands)]
            return self._as_needed(node, positive, node, self._needs[node])
        reason = f"{node.call.symbol} needs positive arguments, and these may be negative."
        raise _refusal(node, reason, "write llcp.diff_pos(f, g) for a positive f - g.")

    def _positive(self, node: Atom, k: int, form: Form) -> Form:
        """An argument that is in the atom's domain only where it is positive."""
        need = self._need_of_input(node, k)
        if need == CONVEX and not _is_never_negative(node._args[k]):
            need = AFFINE  # an upper bound would let it leave the domain
        return self.builder.positive(form, need)

    def _extremum(self, node: Atom, operands: list[Form], like: Atom) -> Form:
        """max(f) = max(f + M) - M, where M is twice all that is subtracted in the entries of f."""
        builder = self.builder
        operands = [builder.settle(form) for form in operands]
        group = like.group if isinstance(like, Max | Min) else np.arange(node.size)
        subtracted = Form.add([parts(form)[1] for form in operands]).moved(group, node.size)
        M = builder.settle(Form.add([subtracted, subtracted]))
        shifted = [Form.add([form, builder.take(M, group)]) for form in operands]
        positive = [builder.magnitude(form) for form in shifted]
        return difference(self._as_needed(node, positive, like, self._needs[node]), M)

    def _grouped_product(self, form: Form, group: Ints, size: int) -> Form:
        """Multiply neighbours within each group, which halves the groups, until one is left."""
        builder, counts = self.builder, np.bincount(group, minlength=size)
        while True:
            padded = Form.stack([form, Form(Affine.zeros(1))])
            halves = np.maximum((counts + 1) // 2, 1)
            owner = np.arange(size).repeat(halves)
            place = 2 * (np.arange(len(owner)) - (halves.cumsum() - halves)[owner])
            first = (counts.cumsum() - counts)[owner] + place
            left = np.where(place < counts[owner], first, form.size)
            right = np.where(place + 1 < counts[owner], first + 1, form.size)
            form = builder.product([builder.take(padded, left), builder.take(padded, right)])
            if form.size == size:
                return form
            counts = halves

    def _power(self, node: Power, base: Form, exponents: Ints) -> Form:
        """Whole powers by repeated squaring. The others need a positive base."""
        builder, one = self.builder, Form(Affine.zeros(node.size))
        base = builder.settle(base)

        def only(form: Form, chosen: Any) -> Form:
            return Form.add([form.without(~chosen), one.without(chosen)])

        factors = [one]
        fractional = np.broadcast_to(node._args[1]._constant % 1 != 0, node.shape).ravel()
        if fractional.any():
            factors.append(node.rewrite(builder, builder.positive(only(base, fractional), AFFINE)))
        if (inverted := exponents < 0).any():
            inverse = builder.reciprocal(only(base, inverted))
            base = Form.add([inverse.without(~inverted), base.without(inverted)])
        left = np.abs(exponents)
        while left.any():
            factors.append(only(base, left % 2 == 1))
            left = left // 2
            base = builder.settle(base.without(left == 0))
            base = builder.product([base, base])
            if left.max() > 1:
                base = builder.settle(base)
        return builder.product(factors)


def _is_never_negative(root: Expression) -> bool:
    """Whether every subtraction in it is under an even power or an `abs`."""

    def inputs(node: Any) -> Sequence[Expression]:
        squared = isinstance(node, Power) and _is_even(node._args[1])
        return () if squared or isinstance(node, Magnitude) else _signed_inputs(node)

    return not any(
        _brings_sign(each) or isinstance(each, Log) for each in postorder([root], inputs)
    )


def _brings_sign(node: Expression) -> bool:
    if node._depends & VARIABLES:
        return isinstance(node, Negate) or is_plain_difference(node)
    return bool(node._signs & NEGATIVE)


def _is_even(p: Expression) -> bool:
    return not p._depends and not (p._constant % 2).any()


def _may_be_zero(node: Expression) -> bool:
    """Whether it is a coefficient that some values of the parameters make zero."""
    return bool(node._depends and not node._depends & VARIABLES and node._signs & ZERO)


def _zero(size: int) -> Form:
    return Form.masked(Affine.zeros(size), np.ones(size, bool))


def _refusal(node: Expression, reason: str, advice: str) -> DGPError:
    return DGPError(
        "The model is not a signomial program, so local=True cannot solve it.\n"
        f"  Where: {brief(node)}\n  Why:   {reason}\n  Try:   {advice}"
    )
