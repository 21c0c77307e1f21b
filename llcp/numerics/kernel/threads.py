"""Sharing the members of a batch among threads.

Each member is solved alone, so the results do not depend on who solves it. The threads last for one
call, so none is missing after a fork.
"""

import os
import threading
from collections import deque
from collections.abc import Callable

from llcp.tolerances.kernel import BLOCK_SECONDS, THREAD_SECONDS


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def share(
    work: Callable[[int, int], None],
    count: int,
    seconds: float,
    threads: int | None,
    cancel: Callable[[], None] | None = None,
) -> None:
    """Call `work(first, end)` on blocks that together cover `count` members, in some threads.

    `seconds` is a guess at one member's time. An exception in any thread, as from Ctrl-C, is raised
    once the others have stopped. They take no further block, and `cancel` cuts short their last.
    """
    worthwhile = min(count, int(count * seconds / THREAD_SECONDS))
    threads = min(threads or cores(), worthwhile) if worthwhile > 1 else 1
    size = max(1, min(count // (4 * threads), int(BLOCK_SECONDS / seconds)))
    waiting = deque(range(0, count, size))
    failures: list[BaseException] = []

    def fail(failure: BaseException) -> None:
        failures.append(failure)
        waiting.clear()
        if cancel:
            cancel()

    def help_out() -> None:
        try:
            while (first := _next(waiting)) is not None:
                work(first, min(first + size, count))
        except BaseException as failure:
            fail(failure)

    helpers = [threading.Thread(target=help_out, name="llcp") for _ in range(threads - 1)]
    try:
        for helper in helpers:
            helper.start()
        help_out()
        _join(helpers)
    except BaseException as failure:
        fail(failure)
        _join(helpers)
    if failures:
        raise failures[0]


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _join(helpers: list[threading.Thread]) -> None:
    for helper in helpers:
        if helper.is_alive():
            helper.join()
