"""Sharing the members of a batch among threads.

Each member is solved alone, so the results do not depend on who solves it. The threads last for one
call, so none is missing after a fork.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator

from llcp.numerics.kernel.watch import Cancelled, Watch
from llcp.tolerances.kernel import BLOCK_SECONDS, THREAD_SECONDS

#: The first member of a block, and the one after its last.
Block = tuple[int, int]


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def share(
    work: Callable[[Iterator[Block]], None],
    count: int,
    seconds: float,
    threads: int | None,
    watch: Watch,
) -> None:
    """Call `work` in each of some threads, with blocks that together cover `count` members.

    `seconds` is a guess at one member's time. An exception in any thread, as from Ctrl-C, stops the
    others and is raised.
    """
    worthwhile = min(count, int(count * seconds / THREAD_SECONDS))
    threads = min(threads or cores(), worthwhile) if worthwhile > 1 else 1
    if threads == 1 and count * seconds <= BLOCK_SECONDS:
        work(iter([(0, count)]))
        return
    size = max(1, min(count // (4 * threads), int(BLOCK_SECONDS / seconds)))
    waiting = deque((first, min(first + size, count)) for first in range(0, count, size))
    failures: list[BaseException] = []

    def help_out() -> None:
        try:
            work(_taken(waiting, watch))
        except Cancelled:
            pass
        except BaseException as failure:
            failures.append(failure)
            watch.cancelled = True

    helpers = []
    try:
        for _ in range(threads - 1):
            helper = threading.Thread(target=help_out, name="llcp")
            helper.start()
            helpers.append(helper)
        help_out()
        for helper in helpers:
            helper.join()
    except BaseException:
        watch.cancelled = True
        for helper in helpers:
            helper.join()
        raise
    if failures:
        raise failures[0]


def _taken(waiting: deque[Block], watch: Watch) -> Iterator[Block]:
    while not watch.cancelled:
        try:
            block = waiting.popleft()
        except IndexError:
            return
        yield block
