"""What the caller asks of a solve, and how it reaches a thread that does not hold the GIL."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic

# The seconds between looks for Ctrl-C. Each must wait for the GIL.
cdef double INTERVAL = 0.1


class Cancelled(Exception):
    """Another thread was interrupted, so this one stops too."""


cdef class Watch:
    """The settings of one call, which all its threads share.

    `has_limit` says that the user set a limit, so that reaching one is the end. With `follow`,
    Newton's method is tried from the start before any interior-point step.

    A thread takes the GIL to call two functions. `ignorable` takes a member's number, and gives one
    row that is 1 where a row of its program can fall for ever; `known_to_fall` says that an earlier
    solve found some. `report` is None, or takes each iteration's figures.
    """

    def __init__(
        self, tolerance, max_iters, time_limit, has_limit, refine, follow, ignorable, known_to_fall,
        report,
    ):
        self.tolerance, self.max_iters, self.time_limit = tolerance, max_iters, time_limit
        self.has_limit, self.refine, self.follow = has_limit, refine, follow
        self.ignorable, self.known_to_fall = ignorable, known_to_fall
        self._report, self.verbose = report, report is not None

    def cancel(self):
        """Make every thread raise `Cancelled` at its next iteration."""
        self.cancelled = True

    cdef int poll(self, double* due) except -1 nogil:
        """Raise if the call was interrupted. `due` is the thread's time for its next look."""
        cdef double now = monotonic()
        if now > due[0] or self.cancelled:
            if due[0] > 0 or self.cancelled:
                self._check_signals()
            due[0] = now + INTERVAL
        return 0

    cdef int _check_signals(self) except -1 with gil:
        if self.cancelled:
            raise Cancelled
        return PyErr_CheckSignals()

    cdef int report(
        self, long iteration, double objective, double mu, double primal, double dual, double length
    ) except -1 with gil:
        self._report(iteration, objective, mu, primal, dual, length)
        return 0
