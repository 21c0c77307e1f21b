"""What the caller asks of the kernel's solver."""

from collections.abc import Callable
from typing import NamedTuple

from llcp.arrays import Floats


class Wishes(NamedTuple):
    """The settings of one call. The kernel takes the GIL only to call the two functions."""

    tolerance: float
    max_iters: int
    time_limit: float
    #: Whether the user set a limit, so that reaching one is the end.
    has_limit: bool
    refine: bool
    #: Whether to try Newton's method from the start, before any interior-point step.
    follow: bool
    #: For a member's number, one row that is 1 where a row of its program can fall for ever.
    ignorable: Callable[[int], Floats]
    #: Whether an earlier solve found such rows.
    known_to_fall: bool
    #: It is given each iteration's number, c'u, μ, two residuals and step length.
    report: Callable[[int, float, float, float, float, float], None] | None
