from collections.abc import Callable

class Cancelled(Exception): ...

class Watch:
    cancelled: bool
    def __init__(
        self,
        tolerance: float,
        max_iters: int,
        time_limit: float,
        has_limit: bool,
        refine: bool,
        follow: bool,
        report: Callable[[int, float, float, float, float, float], None] | None,
    ) -> None: ...
