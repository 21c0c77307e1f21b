"""The warnings that come with an answer that llcp has a doubt about."""

from collections.abc import Sequence

import numpy as np

from llcp.arrays import Floats
from llcp.canon.canonical import Canonical
from llcp.canon.model import Model
from llcp.errors import warn
from llcp.solvers.check import TOLERANCE
from llcp.solvers.fallback import Verdict
from llcp.solvers.interface import OPTIMAL, OPTIMAL_INACCURATE, SOLVER_ERROR, USER_LIMIT
from llcp.solvers.recession import Recession
from llcp.text.plain import enumeration

_STATUS_WARNINGS = {
    OPTIMAL_INACCURATE: "The solution is inaccurate{where}: its residual is {error:.1e}, where "
    f"{TOLERANCE:.0e} is needed for `optimal`.",
    USER_LIMIT: "The solver reached the limit that was set{where}, with a residual of {error:.1e}. "
    "The point that it stopped at is not a solution.",
    SOLVER_ERROR: "No solver gave an answer{where}. Solve one of them alone to see what was tried.",
}


def warn_of_doubts(
    model: Model, alpha: Floats, u: Floats, verdicts: Sequence[Verdict], batched: bool
) -> None:
    """Warn once of each kind of doubt about a solve, or about the members of a batch."""
    doubted = [
        k
        for k, v in enumerate(verdicts)
        if v.status != OPTIMAL or v.escaping is not None or v.doubt
    ]
    extreme = np.abs(u) > 708
    if not doubted and not np.count_nonzero(extreme):
        return
    canonical = model.canonical

    def where(members: Sequence[int]) -> str:
        return f" in batch member {enumeration([*map(str, members)])}" if batched else ""

    for status, message in _STATUS_WARNINGS.items():
        if members := [
            k for k in doubted if verdicts[k].status == status and not verdicts[k].doubt
        ]:
            error = max(verdicts[k].error for k in members)
            warn(message.format(where=where(members), error=error))
    for doubt in dict.fromkeys(verdicts[k].doubt for k in doubted if verdicts[k].doubt):
        members = [k for k in doubted if verdicts[k].doubt == doubt]
        warn(doubt.format(where=where(members), gap=max(verdicts[k].gap for k in members)))
    members = [k for k in doubted if verdicts[k].escaping is not None]
    # Only the first member's direction is worked out, since each may need a solve of its own.
    if members and (direction := escape(model, alpha[members[:1]], verdicts[members[0]])).any():
        warn(
            f"The optimal value is not attained{where(members)}: it is only approached as "
            f"{describe_direction(canonical, direction)}. The point returned is one on the way. "
            "Add a bound."
        )
    if members := np.flatnonzero(extreme[:, canonical.R.columns].any(axis=1)).tolist():
        warn(
            f"The value of {enumeration(canonical.R.names(extreme[members[0]]))} is beyond the "
            f"range of floating point{where(members)}. Change its unit, or add a bound."
        )


def escape(model: Model, alpha: Floats, verdict: Verdict) -> Floats:
    """The direction in which the variables run off, if the optimum is not attained; or zero."""
    canonical, direction = model.canonical, np.zeros(model.canonical.layout.n)
    if verdict.escaping is not None:
        recession = Recession.of(canonical.program_at(alpha))
        columns = canonical.R.columns
        direction[columns] = recession.direction(verdict.escaping, columns)[columns]
    return direction


def describe_direction(canonical: Canonical, direction: Floats, most: int = 8) -> str:
    """Which variables run to zero along a direction in u, and which to infinity."""
    parts = []
    for moving, limit in ((direction < 0, "0"), (direction > 0, "infinity")):
        if names := canonical.R.names(moving):
            parts.append(
                f"{enumeration(names, most)} {'run' if len(names) > 1 else 'runs'} to {limit}"
            )
    return ", and ".join(parts)
