"""`explain`: the tree of an expression, with the composition rule at work in each node."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llcp.language import rules
from llcp.language.atom import Atom
from llcp.language.constants import as_expression
from llcp.language.constraints import Constraint, Minimize, Objective
from llcp.language.curvature import AFFINE, CURVATURE_NAMES, MONOTONICITY_NAMES, through
from llcp.language.domains import implied_domains
from llcp.language.expression import UNDECLARED, VARIABLES, Expression
from llcp.language.graph import postorder
from llcp.problems.problem import Problem
from llcp.teaching.classes import expression_class, problem_class
from llcp.text.documents import Block, Document, Table, clipped
from llcp.text.plain import brief

#: How much is drawn: levels of a tree, children of a node, rows of a tree, and trees of a problem.
DEPTH, CHILDREN, ROWS, TREES = 12, 10, 80, 12

_SHORT = ("unknown", "convex", "concave", "affine")
_HEADER = ("", "log-log", "parent is", "rule")


@dataclass(frozen=True, repr=False)
class Explanation(Document):
    """What `explain` found. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    kind
        The class, such as ``"posynomial"`` or ``"geometric program (GP)"``; None if a rule fails.
    """

    kind: str | None
    _parts: Sequence[Block]

    def _blocks(self) -> Sequence[Block]:
        return self._parts


def explain(subject: Any) -> Explanation:
    """Show how the DGP rules apply to an expression, a constraint, an objective or a problem.

    Each node has its curvature, the monotonicity of its parent in it, and the rule applied. Where
    a rule fails, the node is marked, with the reason and what to try.

    Examples
    --------
    >>> x, y = llcp.Variable(name="x"), llcp.Variable(name="y")
    >>> llcp.explain((x + y) ** 0.5).kind
    'generalised posynomial'
    """
    if isinstance(subject, Problem):
        return _explain_problem(subject)
    if isinstance(subject, Constraint | Objective):
        kind = problem_class(subject._sides) if subject.is_dgp() else None
        fits = [f"It fits in a {kind}."] if kind else []
        return Explanation(
            kind, [*_statement_blocks(subject), *fits, *implied_domains(subject._sides)]
        )
    if isinstance(subject, list | tuple) and any(isinstance(each, Constraint) for each in subject):
        return _explain_problem(Problem(Minimize(1), subject))
    expression = as_expression(subject)
    if not expression._convexity:
        fault = rules.fault_within(expression)
        opening = f"The rules cannot certify {brief(expression)}."
        search = "llcp.find_counterexample tells whether the function itself is at fault."
        tree = _Tree([expression], fault).table()
        return Explanation(
            None, [opening, tree, _fault_text(fault), *[search] * bool(expression.variables())]
        )
    kind = expression_class(expression)
    opening = f"{brief(expression)} is {_described(expression)}."
    return Explanation(
        kind, [opening, _Tree([expression], None).table(), *implied_domains([expression])]
    )


def _described(expression: Expression) -> str:
    kind = expression_class(expression)
    if kind.startswith("log-log"):
        return kind
    article = "the" if kind.startswith("reciprocal") else "a"
    return f"{article} {kind}, so {CURVATURE_NAMES[expression._convexity]}"


def _fault_text(fault: rules.Fault) -> str:
    return f"✗ The rule fails at {brief(fault.node)}.\nWhy: {fault.reason}\nTry: {fault.advice}"


def _statement_blocks(statement: Constraint | Objective) -> list[Block]:
    found = rules.first_fault([statement], dpp=False)
    fault = found and found[1]
    needs = [_SHORT[required] if required else "any" for required in statement._required]
    relation = " == " if getattr(statement, "relation", "") == "==" else " <= "
    verdict = "breaks the rules" if fault else "obeys the rules"
    lines = [f"{statement._brief()} {verdict}, which ask for log-log {relation.join(needs)}."]
    if not fault:
        lines += [
            f"{clipped(brief(s), 50)} is {_described(s)}." for s in statement._sides if s._args
        ]
    table = _Tree(statement._sides, fault).table()
    return ["\n".join(lines), table, *([_fault_text(fault)] if fault else [])]


def _explain_problem(problem: Problem) -> Explanation:
    statements = problem._statements()
    broken: list[Objective | Constraint] = []
    sound: list[Objective | Constraint] = []
    for statement in statements:
        (sound if statement.is_dgp() else broken).append(statement)
    kind = None if broken else problem_class(side for each in statements for side in each._sides)
    blocks: list[Block] = [
        f"The problem is not DGP: a rule fails in {len(broken)} of its {len(statements)} parts."
        if broken
        else f"The problem is a {kind}."
    ]
    chosen = set([*broken, *sound][:TREES])
    for statement in filter(chosen.__contains__, statements):
        blocks += _statement_blocks(statement)
    if len(statements) > TREES:
        blocks.append(f"{len(statements) - TREES} more constraints are not shown.")
    blocks += implied_domains(side for each in statements for side in each._sides)
    return Explanation(kind, blocks)


class _Tree:
    """The rows that draw some expressions. Deep, wide and repeated parts are left out."""

    def __init__(self, roots: Sequence[Expression], fault: rules.Fault | None) -> None:
        self.rows: list[tuple[str, str, str, str]] = []
        self.culprit, self.marked = fault and fault.node, set[int]()
        self.drawn: set[Expression] = set()
        for root in roots:
            self._draw(root, "", "", "")
        if self.culprit and not self.marked:  # it was in a part that is left out
            self.rows.append(("⋮", "", "", ""))
            self.drawn.clear()
            self._draw(self.culprit, "", "", "")

    def table(self) -> Table:
        return Table(_HEADER, self.rows, marked=frozenset(self.marked))

    def _draw(self, node: Expression, branch: str, stem: str, slope: str) -> None:
        children, rule = _analysis(node)
        is_culprit = node is self.culprit and not self.marked
        if children and node in self.drawn:
            children, rule = [], "as above"
        elif children and not is_culprit and (len(stem) >= 3 * DEPTH or len(self.rows) > ROWS):
            children, rule = [], f"{rule} (not drawn)"
        if is_culprit:
            self.marked.add(len(self.rows))
            rule = f"✗ fails here: {rule}"
        self.drawn.add(node)
        label = branch + clipped(brief(node), max(48 - len(branch), 20))
        curvature = "constant" if node.is_log_log_constant() else _SHORT[node._convexity]
        self.rows.append((label, "" if slope == "exponent" else curvature, slope, rule))
        for k, (child, monotonicity) in enumerate(children[:CHILDREN]):
            last = k == len(children) - 1
            self._draw(
                child,
                stem + ("└─ " if last else "├─ "),
                stem + ("   " if last else "│  "),
                monotonicity,
            )
        if len(children) > CHILDREN:
            self.rows.append((f"{stem}└─ and {len(children) - CHILDREN} more", "", "", ""))


def _analysis(node: Expression) -> tuple[list[tuple[Expression, str]], str]:
    """A node's children, each with the node's monotonicity in it; and the rule that applies."""
    if not node._depends:
        return [], "number"
    if not isinstance(node, Atom):
        sign = (
            "parameter, not declared positive"
            if node._depends & UNDECLARED
            else "positive parameter"
        )
        return [], "variable" if node._depends & VARIABLES else sign
    if not node._depends & VARIABLES:
        return [], "no variables: evaluated at each solve"
    own, slopes = rules.signature(node)
    pairs = list(zip(node._operands, slopes, strict=True))
    # a + b + c is one sum to its author.
    while (
        node.associative
        and not node.label
        and _continues(node, first := pairs[0][0])
        and len(pairs) < 10**4
    ):
        pairs[:1] = [(arg, slopes[0]) for arg in first._args]
    curved = dict.fromkeys(
        f"{MONOTONICITY_NAMES[slope]} in {_SHORT[operand._convexity]}"
        for operand, slope in pairs
        if slope is not None and through(slope, operand._convexity) != AFFINE
    )
    rule = f"{node.call.symbol} is {_SHORT[own]}, {', '.join(curved) or 'with affine arguments'}"
    parts = postorder(
        [node], lambda part: () if any(part is op for op in node._operands) else part._args
    )
    for part in parts:
        if isinstance(part, Atom) and part.domain and all(part is not op for op in node._operands):
            rule += "; needs " + part.domain.format(*(clipped(brief(a), 30) for a in part._args))
    names = ["exponent" if slope is None else MONOTONICITY_NAMES[slope] for _, slope in pairs]
    return list(zip((operand for operand, _ in pairs), names, strict=True)), rule


def _continues(node: Atom, first: Expression) -> bool:
    same = type(first) is type(node) and isinstance(first, Atom) and not first.label
    return same and bool(first._convexity and first._depends & VARIABLES)
