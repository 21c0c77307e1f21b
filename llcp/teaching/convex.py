"""`convex_form`: the convex problem that a model becomes, in readable mathematics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from llcp.arrays import entry_name
from llcp.canon.model import Model
from llcp.problems.problem import Problem
from llcp.solvers.conic.cone_program import ConeLayout
from llcp.text import latex, plain
from llcp.text.plain import ATOMIC, brief

#: The most constraints that are shown, and the most terms in one sum.
CONSTRAINTS, TERMS = 30, 10


class Math(NamedTuple):
    """One formula, written both ways."""

    text: str
    tex: str

    def within(self, text: str, tex: str | None = None) -> Math:
        """The formula put in place of the @ in two templates."""
        return Math(text.replace("@", self.text), (tex or text).replace("@", self.tex))


def _join(parts: Sequence[Math], text: str, tex: str | None = None) -> Math:
    return Math(text.join(p.text for p in parts), (tex or text).join(p.tex for p in parts))


def _sum(items: Sequence[int], term: Callable[[int], Math]) -> Math:
    parts = [term(k) for k in items[:TERMS]] + [Math("...", r"\cdots")] * (len(items) > TERMS)
    total = Math("0", "0") if not parts else parts[0]
    for part in parts[1:]:
        minus = part.text[0] == "-"
        total = _join([total, Math(part.text[minus:], part.tex[minus:])], " - " if minus else " + ")
    return total


@dataclass(frozen=True, repr=False)
class ConvexForm:
    """What `convex_form` gives. It prints as text, and shows as LaTeX in a notebook.

    Attributes
    ----------
    variables, rows, exponential_cones
        The size of the cone program.
    """

    variables: int
    rows: int
    exponential_cones: int
    _text: str
    _tex: str

    def __repr__(self) -> str:
        return self._text

    def _repr_latex_(self) -> str:
        return latex.displayed(self._tex)


class _Writer:
    """Reads the program's rows back from the matrix that takes β to its numbers."""

    def __init__(self, model: Model) -> None:
        self.canonical, self.layout = model.canonical, model.canonical.layout
        self.added = np.setdiff1d(np.arange(self.layout.n), self.canonical.R.columns)

    def _unknown(self, column: int) -> Math:
        R = self.canonical.R
        if not len(places := np.flatnonzero(R.columns == column)):
            number = np.searchsorted(self.added, column) + 1
            return Math(f"t{number}", f"t_{{{number}}}")
        x, span = next((x, span) for x, span in R.packing.spans.items() if span.stop > places[0])
        name = x.name() + entry_name(places[0] - span.start, x.shape)
        return Math(f"u_{name}", f"u_{{{latex.verbatim(name)}}}")

    def _slot(self, slot: int) -> Math:
        node, entry, logged = self.canonical.C.describe(slot)
        index = entry_name(entry, node.shape)
        text = (
            f"({brief(node)})"
            if node._pieces()[0] < ATOMIC and (index or not logged)
            else brief(node)
        )
        name = Math(
            text + index, latex.latex(node, ATOMIC) + (latex.verbatim(index) if index else "")
        )
        return name.within("log(@)", r"\log @") if logged else name

    def _affine(self, positions: Sequence[int], columns: Sequence[int]) -> Math:
        """The sum of the numbers at some positions, each times its column of u (-1 for none)."""
        part = self.canonical.matrix[np.array(positions)].tocoo()

        def term(k: int) -> Math:
            weight, slot, column = part.data[k], part.col[k], columns[part.row[k]]
            factors = [self._slot(slot)] if slot else []
            factors += [self._unknown(column)] if column >= 0 else []
            if abs(weight) != 1 or not factors:
                factors.insert(0, Math(size := f"{abs(weight):.4g}", latex.number(size)[1]))
            return _join(factors, " ", r"\,").within("-@" if weight < 0 else "@")

        return _sum(range(part.nnz), term)

    def row(self, k: int) -> Math:
        start, stop = self.layout.indptr[k : k + 2]
        columns = [*self.layout.column[start:stop], -1]
        return self._affine([*range(start, stop), len(self.layout.row) + k], columns)

    def objective(self) -> Math:
        first, n = len(self.layout.row) + self.layout.m, self.layout.n
        return self._affine(range(first, first + n + 1), [*range(n), -1])

    def constraint(self, group: int) -> Math:
        layout, rows = self.layout, np.flatnonzero(self.layout.group == group).tolist()
        if group < layout.equalities:
            return self.row(group).within("@ == 0", "@ = 0")

        def exponential(k: int) -> Math:
            return self.row(k).within("exp(@)", r"\exp\left(@\right)")

        if group < layout.first_curved:
            left = self.row(group)
        elif rows[0] < layout.first_exponential:
            left = _sum(rows, exponential).within("log(@)", r"\log\left(@\right)")
        else:
            left = _sum(rows, lambda k: exponential(k) if k == rows[0] else self.row(k))
        return left.within("@ <= 0", r"@ \le 0")


def convex_form(problem: Problem) -> ConvexForm:
    """The convex problem that llcp solves in place of this one, and the size of its cone program.

    Examples
    --------
    >>> x, y = llcp.Variable(name="x"), llcp.Variable(name="y")
    >>> llcp.convex_form(llcp.Problem(llcp.Maximize(x * y), [x + y <= 1]))
    minimize   -u_x - u_y
    subject to log(exp(u_x) + exp(u_y)) <= 0
    <BLANKLINE>
    Here u_x = log x for each variable x.
    The cone program has 4 variables and 7 rows: 0 zero, 1 nonnegative, and 2 exponential cones.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"convex_form takes a Problem, not {problem!r}.")
    writer = _Writer(problem.compile()._model)
    layout, cones, objective = writer.layout, ConeLayout.of(writer.layout), writer.objective()
    shown = [writer.constraint(group) for group in range(min(layout.groups, CONSTRAINTS))]
    more = layout.groups - len(shown)
    notes = [
        Math(
            "Here u_x = log x for each variable x.",
            r"\text{Here } u_x = \log x \text{ for each variable } x.",
        )
    ]
    sentences = [
        "Each t is a new variable that stands for the logarithm of a subexpression."
    ] * bool(len(writer.added))
    sentences.append(
        f"The cone program has {cones.shape[1]} variables and {cones.shape[0]} rows: {cones.zero} "
        f"zero, {cones.nonnegative} nonnegative, and {cones.exponential} exponential cones."
    )
    notes += [Math(sentence, latex.verbatim(sentence)) for sentence in sentences]

    text = plain.program(f"minimize   {objective.text}", [line.text for line in shown], more)
    tex = latex.program("minimize", objective.tex, [line.tex for line in shown], more)
    return ConvexForm(
        cones.shape[1],
        cones.shape[0],
        cones.exponential,
        "\n".join([text, "", *(note.text for note in notes)]),
        r"\begin{array}{l} "
        + r" \\ ".join([tex, "", *(note.tex for note in notes)])
        + r" \end{array}",
    )
