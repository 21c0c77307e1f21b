"""A breadth-first search for a rewriting that the DGP rules accept."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from llcp.diagnosis.advice.steps import Step, tidied, ways_on
from llcp.diagnosis.advice.substitution import Statement, written_nodes
from llcp.diagnosis.advice.terms import has_variables
from llcp.errors import LLCPError
from llcp.language.atom import Atom
from llcp.language.constraints import Constraint
from llcp.language.discrete import Discrete
from llcp.language.domains import is_plain_difference
from llcp.language.graph import postorder

#: The most rewritings of one statement that are looked at.
MOST_REWRITINGS = 40
#: Advice about a statement with more text than this would be too long to read.
LONGEST_TEXT = 400
#: What a step raises where it does not apply: units or shapes that clash, or a zero divisor.
INAPPLICABLE = (LLCPError, ValueError, ArithmeticError)


class Rewriting(NamedTuple):
    """Statements that together can take the place of one, and the steps that lead to them."""

    statements: Sequence[Statement]
    actions: tuple[str, ...] = ()

    def is_dgp(self) -> bool:
        """Whether the rules accept every statement."""
        return all(statement.is_dgp() for statement in self.statements)


def is_short(statement: Statement) -> bool:
    """Whether it is small enough to work on."""
    return len(str(statement)) <= LONGEST_TEXT and len(written_nodes(statement)) <= LONGEST_TEXT


def rewritings(statement: Statement) -> Iterator[Rewriting]:
    """The statement itself, and then its rewritings, those of fewest steps first."""
    return islice(_breadth_first(statement), MOST_REWRITINGS)


def accepted(statement: Statement) -> Rewriting | None:
    """The first rewriting that is DGP, if one is found. One with no conditions is preferred."""
    fallback = None
    for rewriting in filter(Rewriting.is_dgp, rewritings(statement)):
        if not rewriting.actions or not conditions(rewriting.statements):
            return rewriting
        fallback = fallback or rewriting
    return fallback


def conditions(statements: Sequence[Statement]) -> list[str]:
    """What the differences and logarithms in DGP statements take for granted."""
    roots = [side for statement in statements for side in statement._sides]
    found = [
        node.domain.format(*node._args)
        for node in postorder(roots)
        if isinstance(node, Atom) and node.domain and has_variables(node)
        if is_plain_difference(node) or node.call.symbol == "log"
    ]
    return list(dict.fromkeys(found))


def polished(statements: Sequence[Statement]) -> list[Statement]:
    """DGP statements, with the terms of each constraint collected where that shortens it."""
    result: list[Statement] = []
    for statement in statements:
        forms: list[Sequence[Statement]] = [[statement]]
        if isinstance(statement, Constraint) and not isinstance(statement, Discrete):
            with suppress(*INAPPLICABLE):
                forms.append(tidied(statement))
        usable = [form for form in forms if Rewriting(form).is_dgp()]
        result += min(usable, key=lambda form: sum(len(str(each)) for each in form))
    return result


def _breadth_first(start: Statement) -> Iterator[Rewriting]:
    queue, seen = deque([Rewriting([start])]), {(str(start),)}
    yield queue[0]
    while queue:
        statements, actions = queue.popleft()
        k = next((k for k, each in enumerate(statements) if not each.is_dgp()), None)
        if k is None or not is_short(statements[k]):
            continue
        for step in _steps(statements[k]):
            new = [*statements[:k], *step.statements, *statements[k + 1 :]]
            if (text := tuple(map(str, new))) not in seen:
                seen.add(text)
                queue.append(Rewriting(new, (*actions, step.action)))
                yield queue[-1]


def _steps(statement: Statement) -> Iterator[Step]:
    for way in ways_on(statement):
        try:
            yield from way
        except INAPPLICABLE:
            continue
