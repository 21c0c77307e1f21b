"""The report that a solution prints as."""

from collections.abc import Iterator, Sequence

import numpy as np

from llcp.arrays import Floats, entry_name
from llcp.problems.solution_map import SolutionMap
from llcp.solvers.interface import NO_POINT, USER_LIMIT
from llcp.text.documents import Block, Table, clipped

#: The most rows in each table.
ROWS = 12
#: A dual or a sensitivity below this counts as zero.
NEGLIGIBLE = 1e-7


def largest(values: Floats, spans: Sequence[slice], count: int) -> Iterator[tuple[int, int, float]]:
    """The packed entries of largest magnitude: the span, place and value of each."""
    ends = [span.stop for span in spans]
    for k in np.argsort(-np.abs(values).round(10), kind="stable")[:count]:
        owner = int(np.searchsorted(ends, k, side="right"))
        yield owner, k - spans[owner].start, values[k]


def ranked_sensitivities(solved: SolutionMap, count: int) -> list[tuple[str, float, float]]:
    """The name, value and sensitivity of the parameters' entries that matter most."""
    parameters, spans = solved.model.parameters, list(solved.canonical.C.packing.spans.values())
    (alpha,), (gradient,) = solved.alpha, solved.log_value_gradient
    return [
        (
            parameters[k].name() + entry_name(entry, parameters[k].shape),
            alpha[spans[k]][entry],
            sensitivity if abs(sensitivity) > 1e-12 else 0.0,
        )
        for k, entry, sensitivity in largest(alpha * gradient, spans, count)
    ]


def _summary(values: Floats, shape: tuple[int, ...]) -> str:
    if values.size > 6:
        return f"{values.size} entries from {values.min():.6g} to {values.max():.6g}"
    nested = np.array([f"{value:.6g}" for value in values], dtype=object).reshape(shape).tolist()
    return str(nested).replace("'", "")


def report(solved: SolutionMap, status: str, solver: str) -> list[Block]:
    """Values, active constraints with their duals, and parameters ranked by sensitivity."""
    if status in NO_POINT:
        return [f"The problem is {status}. problem.diagnose() says why."]
    model, value, log_value = solved.model, solved.value[0], solved.log_value[0]
    extreme = np.isfinite(log_value) and abs(log_value) > 700
    shown = f"exp({log_value:.8g})" if extreme else f"{value:.8g}"
    blocks: list[Block] = [f"Status: {status}, by {solver}\nValue: {shown}"]

    spans = list(solved.canonical.R.packing.spans.items())
    rows = [(clipped(x.name(), 40), _summary(solved.x[0, s], x.shape)) for x, s in spans[:ROWS]]
    blocks.append(Table(("variable", "value"), rows, len(spans) - len(rows)))
    if status == USER_LIMIT:
        return blocks

    (duals,) = solved.duals
    (f,), _ = solved.program.constraints(solved.point.u)
    binding = np.append(f > -NEGLIGIBLE, False)[solved.canonical.groups] | (
        np.abs(duals) > NEGLIGIBLE
    )
    active, rank = int(binding.sum()), np.where(binding, 1 + np.abs(duals), 0.0)
    tight = [
        (
            clipped(model.constraints[k]._brief(), 70),
            entry_name(entry, model.constraints[k].shape),
            f"{duals[solved.canonical.spans[k]][entry].round(12) + 0:.6g}",
        )
        for k, entry, _ in largest(rank, solved.canonical.spans, min(active, ROWS))
    ]
    entries = "entry" if any(entry for _, entry, _ in tight) else ""
    blocks.append(Table(("active constraint", entries, "dual"), tight, active - len(tight)))

    ranked = [
        (clipped(n, 40), f"{v:.6g}", f"{s:+.6g}" if s else "0")
        for n, v, s in ranked_sensitivities(solved, ROWS)
    ]
    blocks.append(
        Table(("parameter", "value", "sensitivity"), ranked, solved.alpha.size - len(ranked))
    )
    return [block for block in blocks if isinstance(block, str) or block.rows]
