"""The DGP rules for whole constraints and objectives, and where and why a model breaks them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from llcp.errors import DGPError, DPPError
from llcp.language.atom import Atom
from llcp.language.curvature import (
    AFFINE,
    CONCAVE,
    CONVEX,
    CURVATURE_NAMES,
    DECREASING,
    FLIP,
    INCREASING,
    INDEPENDENT,
    MONOTONICITY_NAMES,
    NONMONOTONE,
    POSITIVE,
    UNKNOWN,
    ZERO,
    compose,
    through,
)
from llcp.language.expression import PARAMETERS, UNDECLARED, VARIABLES, Expression
from llcp.language.graph import postorder
from llcp.text.plain import brief, enumeration

if TYPE_CHECKING:
    from llcp.language.constraints import Statement

CurvatureOf = Callable[[Expression], int]


@dataclass(frozen=True)
class Fault:
    """The smallest subexpression that breaks a rule, the rule, and what to try."""

    node: Expression
    reason: str
    advice: str


def check_context(context: str) -> None:
    """Refuse a question about any rules but DGP's."""
    if str(context).lower() != "dgp":
        raise ValueError(f'llcp knows only the DGP rules: write is_dpp("dgp"), not {context!r}.')


def require_dgp(statements: Sequence[Statement], dpp: bool = False) -> None:
    """Raise an error that explains the first fault, if there is one."""
    if found := first_fault(statements, dpp):
        statement, fault = found
        role = "objective" if len(statement._sides) == 1 else "constraint"
        raise (DPPError if dpp else DGPError)(
            f"The {role} {statement._brief()} is not {'DPP' if dpp else 'DGP'}.\n"
            f"  Where: {brief(fault.node)}\n  Why:   {fault.reason}\n  Try:   {fault.advice}"
        )


def first_fault(statements: Sequence[Statement], dpp: bool) -> tuple[Statement, Fault] | None:
    """The first statement that breaks a rule, and its fault."""
    curvature_of: CurvatureOf = attrgetter("_convexity")
    if dpp:
        curvature_of = strict_curvatures(s for each in statements for s in each._sides).__getitem__
    for statement in statements:
        for k, (side, required) in enumerate(
            zip(statement._sides, statement._required, strict=True)
        ):
            found = curvature_of(side)
            if found and found & required == required:
                continue
            if not side._convexity:
                return statement, fault_within(side)
            if side._convexity & required != required:
                return statement, _misplaced(statement, k)
            return statement, _parameter_fault(side, curvature_of, required)
        if statement._sides[-1]._signs == ZERO and statement._sides[0]._signs == POSITIVE:
            reason = "expressions are positive, so none is ever zero or less."
            return statement, Fault(statement._sides[-1], reason, "use a small positive bound.")
    return None


def strict_curvatures(roots: Iterable[Expression]) -> dict[Expression, int]:
    """Curvatures by the paper's rules, under which nothing with a parameter is evaluated.

    A positive parameter is affine. An exponent is a constant, or a bare parameter over a base that
    has none.
    """
    found: dict[Expression, int] = {}
    for node in postorder(roots):
        if not isinstance(node, Atom) or not node._depends & PARAMETERS:
            found[node] = node._convexity
        elif _has_forbidden_exponent(node):
            found[node] = UNKNOWN
        else:
            found[node] = compose(node.curvature, node.monotonicity, map(found.get, node.inputs))  # type: ignore[arg-type]
    return found


def _has_forbidden_exponent(node: Atom) -> bool:
    exponents = [arg for arg in node._args[len(node.inputs) :] if arg._depends]
    return any(arg._args or node._args[0]._depends & PARAMETERS for arg in exponents)


def signature(node: Atom) -> tuple[int, tuple[int | None, ...]]:
    """The curvature of the function that the user called, and its monotonicity in each operand.

    For a composition these follow from its parts. None marks an exponent.
    """
    operands = node._operands
    own: dict[Expression, int] = dict.fromkeys(operands, AFFINE)
    slopes: dict[Expression, dict[Expression, int]] = {op: {op: INCREASING} for op in operands}
    exponents: set[Expression] = set()
    for part in postorder([node], lambda n: () if n in own else n._args):
        if part in own:
            continue
        own[part], slopes[part] = AFFINE, {}
        if not isinstance(part, Atom):
            continue
        exponents.update(op for arg in part._args[len(part.inputs) :] for op in slopes[arg])
        for arg, outer in zip(part.inputs, part.monotonicity, strict=True):
            for operand, inner in slopes[arg].items():
                known = slopes[part].get(operand, INDEPENDENT)
                slopes[part][operand] = known & through(outer, inner)
        if part is node or part._depends & VARIABLES:
            own[part] = compose(part.curvature, part.monotonicity, [own[a] for a in part.inputs])
    fallback = {op: None if op in exponents else INCREASING for op in operands}
    return own[node], tuple(slopes[node].get(op, fallback[op]) for op in operands)


def blocking_operands(node: Expression) -> list[Expression]:
    """The operands whose own unknown curvature explains that of `node`."""
    if not isinstance(node, Atom) or not node._depends & VARIABLES:
        return []
    pairs = zip(node._operands, signature(node)[1], strict=True)
    return [operand for operand, slope in pairs if slope is not None and not operand._convexity]


def fault_within(root: Expression) -> Fault:
    """Why an expression's curvature is unknown."""
    node = root
    while blocking := blocking_operands(node):
        node = blocking[0]
    if isinstance(node, Atom) and node._depends & VARIABLES:
        return _composition_fault(node)
    if node._depends & UNDECLARED:
        names = enumeration([p.name() for p in node.parameters() if p._depends & UNDECLARED])
        reason = f"a coefficient must be positive, and {names} is not declared so."
        return Fault(node, reason, f"declare {names} with Parameter(pos=True).")
    if not node._depends and node.size < 10**6 and not np.isfinite(node._constant).all():
        return Fault(
            node, "a coefficient must be finite.", "check the data, or leave the term out."
        )
    advice = f"leave out a negative bound, since x > 0 already; or {_MOVE}"
    return Fault(node, "a coefficient must be positive, and this is negative.", advice)


_MOVE = "move the term to the other side: write f + g <= h, not f <= h + (-g)."
_SIGNOMIAL = (
    "put a monomial in its place, such as a new variable bounded by it on the permitted side. If "
    "there is none, the model may be a signomial program, which is not log-log convex."
)


def _composition_fault(node: Atom) -> Fault:
    symbol, operands = node.call.symbol, node._operands
    if symbol == "-" and len(operands) == 1:
        advice = f"for Minimize(-f) write Maximize(f); in a constraint, {_MOVE}"
        return Fault(node, "expressions must be positive, and this is negative.", advice)
    if symbol == "**" and operands[1]._depends & VARIABLES:
        reason = "an exponent with variables needs a constant base, all above 1 or all below."
        return Fault(node, reason, "make the base or the exponent a constant or a parameter.")
    own, slopes = signature(node)
    if not own and symbol == "/":
        return Fault(node, "it divides by zero.", "leave out the entries whose divisor is zero.")
    if not own:
        reason = f"the parts of {symbol} do not obey the composition rule, whatever its arguments."
        return Fault(node, reason, "check the signs of its constants, and its definition.")
    curved = [
        (operand, slope)
        for operand, slope in zip(operands, slopes, strict=True)
        if slope is not None and through(slope, operand._convexity) != AFFINE
    ]
    name = _OPERATOR_NAMES.get(symbol, symbol)
    for operand, slope in curved:
        if not own & through(slope, operand._convexity):
            needed = {INCREASING: own, DECREASING: FLIP[own], NONMONOTONE: AFFINE}[slope]
            reason = (
                f"{name} is {CURVATURE_NAMES[own]} and {MONOTONICITY_NAMES[slope]} in "
                f"{brief(operand)}, so by the composition rule that must be "
                f"{CURVATURE_NAMES[needed]}. It is {CURVATURE_NAMES[operand._convexity]}."
            )
            if None in slopes and slope == NONMONOTONE:
                advice = (
                    "give the exponents one sign: declare their parameters pos, nonneg or nonpos."
                )
                return Fault(node, reason, advice)
            return Fault(node, reason, _SIGNOMIAL)
    parts = [
        f"{MONOTONICITY_NAMES[slope]} in {brief(operand)} ({CURVATURE_NAMES[operand._convexity]})"
        for operand, slope in curved
    ]
    reason = (
        f"{name} is {enumeration(parts, 4)}. By the composition rule these pull in opposite "
        "directions, so it certifies neither log-log convex nor log-log concave."
    )
    advice = "a ratio of posynomials is not DGP, so divide by a monomial. " * (symbol == "/")
    return Fault(node, reason, f"{advice}{'For' if advice else 'for'} one argument, {_SIGNOMIAL}")


_OPERATOR_NAMES = {
    "+": "a sum",
    "-": "a difference",
    "*": "a product",
    "/": "a ratio",
    "**": "this power",
    "@": "a matrix product",
    "[]": "indexing",
    ".T": "a transpose",
}


def _misplaced(statement: Statement, k: int) -> Fault:
    """A side has a curvature, but not the one that its place requires."""
    side, required = statement._sides[k], statement._required[k]
    if len(statement._sides) == 1:
        place = "what is minimised" if required == CONVEX else "what is maximised"
        advice = f"{'maximise' if required == CONVEX else 'minimise'} it instead, or {_SIGNOMIAL}"
    elif hasattr(statement, "choices"):
        place = "what a FiniteSet restricts"
        advice = "restrict a new variable instead, and bound this by it on the permitted side."
    elif required == AFFINE:
        place = "each side of an equality"
        advice = (
            "only monomials can be equal. Write an inequality, posynomial <= monomial: it is "
            "tight whenever the objective pushes against it."
        )
    else:
        place = f"the {'smaller' if required == CONVEX else 'larger'} side of an inequality"
        advice = f"check the direction of the inequality, or {_SIGNOMIAL}"
    reason = (
        f"{place} must be {CURVATURE_NAMES[required]}, and this is "
        f"{CURVATURE_NAMES[side._convexity]}."
    )
    return Fault(side, reason, advice)


def _parameter_fault(side: Expression, curvature_of: CurvatureOf, required: int) -> Fault:
    advice = "leave out enforce_dpp=True: llcp solves and differentiates this model as it is."
    for node in postorder([side]):
        if isinstance(node, Atom) and _has_forbidden_exponent(node):
            reason = "an exponent must be a constant, or a bare parameter over a base with none."
            return Fault(node, reason, advice)
    evaluated = [n for n in postorder([side]) if n._args and curvature_of(n) != n._convexity]
    wanted = CURVATURE_NAMES[required or CONCAVE]
    reason = f"the paper treats parameters like variables, and then {brief(side)} is not {wanted}."
    return Fault(evaluated[0], reason, advice)
