"""The warnings that come with an answer that llcp has a doubt about."""

from collections.abc import Iterable, Sequence

import numpy as np

from llcp.arrays import Floats, Ints
from llcp.canon.canonical import Canonical
from llcp.errors import warn
from llcp.printing import enumeration
from llcp.solved import Solved
from llcp.solvers.check import TOLERANCE
from llcp.solvers.interface import OPTIMAL, OPTIMAL_INACCURATE, SOLVER_ERROR, USER_LIMIT
from llcp.solvers.recession import Recession, vanishing_terms
from llcp.solvers.strategy import Verdict

_STATUS_WARNINGS = {
    OPTIMAL_INACCURATE: "The solution is inaccurate{where}: its residual is {error:.1e}, where "
    f"{TOLERANCE:.0e} is needed for `optimal`.",
    USER_LIMIT: "The solver reached the limit that was set{where}, with a residual of {error:.1e}. "
    "The point that it stopped at is not a solution.",
    SOLVER_ERROR: "No solver gave an answer{where}. Solve one of them alone to see what was tried.",
}


def warn_of_doubts(
    verdicts: Sequence[Verdict], chunks: Iterable[tuple[Solved, Ints]], batched: bool
) -> None:
    """Warn once of each kind of doubt about a solve, or about the members of a batch."""

    def where(members: Sequence[int]) -> str:
        return f" in batch member {enumeration([*map(str, members)])}" if batched else ""

    doubted = [k for k, verdict in enumerate(verdicts) if verdict.status != OPTIMAL]
    for status, message in _STATUS_WARNINGS.items() if doubted else ():
        if members := [k for k in doubted if verdicts[k].status == status]:
            warn(
                message.format(where=where(members), error=max(verdicts[k].error for k in members))
            )

    escapes: dict[int, str] = {}
    extremes: dict[int, list[str]] = {}
    for solved, numbers in chunks:
        for k, direction in escape_directions(solved).items():
            if verdicts[numbers[k]].status != USER_LIMIT:
                escapes[numbers[k]] = describe_direction(solved.canonical, direction)
        if np.abs(solved.point.u).max(initial=0.0) > 708:
            for k, extreme in enumerate(np.abs(solved.point.u) > 708):
                if names := solved.canonical.R.names(extreme):
                    extremes[numbers[k]] = names
    if escapes:
        warn(
            f"The optimal value is not attained{where(list(escapes))}: it is only approached as "
            f"{next(iter(escapes.values()))}. The point returned is one on the way. Add a bound."
        )
    if extremes:
        warn(
            f"The value of {enumeration(next(iter(extremes.values())))} is beyond the range of "
            f"floating point{where(list(extremes))}. Change its unit, or add a bound."
        )


def user_weights(canonical: Canonical) -> Floats:
    """1 on the columns of u that hold the user's variables, and 0 on the others."""
    return np.minimum(np.bincount(canonical.R.columns, minlength=canonical.layout.n), 1) * 1.0


def escape_directions(solved: Solved) -> dict[int, Floats]:
    """For each member whose infimum is not attained, the direction in which u runs off."""
    if (vanishing := vanishing_terms(solved.program, solved.point)) is None:
        return {}
    canonical, found = solved.canonical, {}
    kept = canonical.layout.derived if canonical.fixed_exponents else {}
    for k in np.flatnonzero(vanishing.any(axis=1)):
        if Recession not in kept or not canonical.fixed_exponents:
            kept[Recession] = Recession(solved.program.select([k]))
        if (lowered := vanishing[k] & kept[Recession].falling).any():
            direction = kept[Recession].direction(lowered, user_weights(canonical))
            if direction[canonical.R.columns].any():
                found[int(k)] = direction
    return found


def describe_direction(canonical: Canonical, direction: Floats, most: int = 8) -> str:
    """Which variables run to zero along a direction in u, and which to infinity."""
    parts = []
    for moving, limit in ((direction < 0, "0"), (direction > 0, "infinity")):
        if names := canonical.R.names(moving):
            parts.append(
                f"{enumeration(names, most)} {'run' if len(names) > 1 else 'runs'} to {limit}"
            )
    return ", and ".join(parts)
