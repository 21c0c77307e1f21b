from collections.abc import Callable

from llcp.arrays import Floats

class Cancelled(Exception): ...

class Watch:
    def __init__(
        self,
        tolerance: float,
        max_iters: int,
        time_limit: float,
        has_limit: bool,
        refine: bool,
        follow: bool,
        ignorable: Callable[[int], Floats],
        known_to_fall: bool,
        report: Callable[[int, float, float, float, float, float], None] | None,
    ) -> None: ...
    def cancel(self) -> None: ...
