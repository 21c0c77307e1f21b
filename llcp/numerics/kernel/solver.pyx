"""A member's whole solve, without the GIL: the usual course of `solvers.fallback.Search`.

It tries Newton's method from the start, interior-point steps from the start, then those from cold,
and then cautious ones. It stops as soon as the check proves a status.
"""

from libc.math cimport INFINITY

from llcp.numerics.kernel.check cimport Check
from llcp.numerics.kernel.interior cimport Interior, Style
from llcp.numerics.kernel.kkt cimport KKT
from llcp.numerics.kernel.memory cimport Owner, Rows, copy, fill, rows
from llcp.numerics.kernel.newton cimport Newton
from llcp.numerics.kernel.presolve cimport Plan, Presolved
from llcp.numerics.kernel.program cimport Members, Program, largest, members
from llcp.numerics.kernel.run cimport Run
from llcp.numerics.kernel.watch cimport Watch

cdef double TOLERANCE = 1e-8, EXACT = 2e-14
cdef Style USUAL = Style(1e-8, 1.5e-7, 0.99, 1e-8)
cdef Style CAUTIOUS = Style(1e-8, 1e-6, 0.9, INFINITY)

# These three are mirrored in `solvers.accelerated`.
cdef enum Outcome:
    IN_DOUBT, SOLVED, VANISHING, INFEASIBLE, RAY, STOPPED

cdef enum Stage:
    FOLLOW, WARM, COLD, CAREFUL, STAGES

cdef enum Ending:
    NOT_TRIED, CONVERGED, LIMITED, STALLED


cdef struct Attempt:
    double ending, iterations, error


# One row of results. `iterations` and `error` are those of the last attempt.
cdef struct Record:
    double outcome, iterations, error
    Attempt attempts[4]


RECORD_WIDTH = sizeof(Record) // sizeof(double)


cdef class Solver(Owner):
    """One thread's room for solving members by one plan."""

    cdef Presolved presolved
    cdef KKT kkt
    cdef Run run
    cdef Newton newton
    cdef Check check
    # The start, in the smaller program; and where the member's results go.
    cdef double* _start_u
    cdef double* _start_y
    cdef double* _u
    cdef double* _y
    cdef Record* _record

    def __init__(self, Plan plan not None):
        self.presolved, self.kkt, self.check = Presolved(plan), KKT(plan.pattern), Check(plan.whole)
        self.kkt.program = self.presolved.reduced
        self.run, self.newton = Run(Interior(self.kkt)), Newton(self.kkt)
        self._start_u = self.doubles(self.kkt.program.n)
        self._start_y = self.doubles(self.kkt.program.m)

    def solve(
        self, program, start, Watch watch not None, point, records, Py_ssize_t first, Py_ssize_t end
    ):
        """Solve the members in range(first, end), into their rows of `point` and `records`.

        `start` is None, or has a point for each member or for all. One with NaN is not used.
        """
        cdef Program member = self.presolved.whole
        cdef Py_ssize_t k, count = len(records), n = member.n, m = member.m
        if not 0 <= first <= end <= count:
            raise IndexError(f"There are no members from {first} to {end}.")
        cdef Members batch = members(program, self.presolved.plan.whole, count)
        cdef Rows u = rows(point[0], count, n), y = rows(point[1], count, m)
        cdef Rows results = rows(records, count, RECORD_WIDTH)
        cdef bint warm = start is not None
        cdef Rows start_u = rows(start[0], count, n) if warm else None
        cdef Rows start_y = rows(start[1], count, m) if warm else None
        self.run.due = self.newton.due = 0
        with nogil:
            for k in range(first, end):
                batch.load(k, &member)
                self.presolved.load(&member)
                self._u, self._y, self._record = u.at(k), y.at(k), <Record*> results.at(k)
                fill(results.at(k), 0, sizeof(Record) // sizeof(double))
                if warm and largest(start_u.at(k), n) + largest(start_y.at(k), m) < INFINITY:
                    self.presolved.reduce(
                        start_u.at(k), start_y.at(k), self._start_u, self._start_y
                    )
                    self._search(FOLLOW if watch.follow else WARM, watch)
                else:
                    self._search(COLD, watch)

    cdef int _search(self, Stage first, Watch watch) except -1 nogil:
        cdef const Program* p = &self.presolved.whole
        cdef Py_ssize_t row
        cdef int stage
        cdef Outcome outcome = IN_DOUBT
        for stage in range(first, STAGES):
            outcome = self._follow(watch) if stage == FOLLOW else self._attempt(<Stage> stage, watch)
            if outcome != IN_DOUBT:
                break
            # Growing duals suggest infeasibility, which more caution would not cure.
            if stage == COLD and self.run.error > 1 and largest(self._y, p.m) > 1e4:
                break
        if outcome == SOLVED and self.check.has_vanishing_terms(p, self._y):
            outcome = VANISHING
        self._record.outcome = <int> outcome
        for row in range(p.m):
            self._y[row] *= self.presolved.unit
        return 0

    cdef Outcome _follow(self, Watch watch) except? IN_DOUBT nogil:
        """Newton's method from an earlier solution."""
        cdef double target = EXACT if watch.refine else TOLERANCE / 4
        cdef long patience = 3 if self.kkt.program.n + self.kkt.program.groups <= 100 else 2
        self.newton.refine(self._start_u, self._start_y, patience, target, watch)
        cdef double error = self._judge(self.newton.u, self.newton.y)
        cdef bint passed = error <= (1e-11 if watch.refine else TOLERANCE)
        self._note(FOLLOW, CONVERGED if passed else STALLED, self.newton.steps, error)
        return SOLVED if passed else IN_DOUBT

    cdef Outcome _attempt(self, Stage stage, Watch watch) except? IN_DOUBT nogil:
        """One run of interior-point steps, and what its point proves."""
        cdef const Program* p = &self.presolved.whole
        cdef long max_iters = min(watch.max_iters, 25) if stage == WARM else watch.max_iters
        if stage == WARM:
            self.run.interior.warm_start(self._start_u, self._start_y, 1e-4)
        else:
            self.run.interior.cold_start()
        self.run.run(&CAUTIOUS if stage == CAREFUL else &USUAL, max_iters, watch)
        cdef bint stopped = self.run.limited and watch.has_limit and stage != WARM
        cdef Ending ending = LIMITED if self.run.limited else STALLED
        if self.run.error <= watch.tolerance:
            ending = CONVERGED

        # Refining a certificate would be wasted work.
        if ending != CONVERGED:
            self.presolved.restore(self.run.u, self.run.y, self._u, self._y)
            if self.run.error > TOLERANCE and self.check.proves_infeasible(p, self._y):
                self._note(stage, ending, self.run.iterations, self.run.error)
                return INFEASIBLE
        cdef double error = self._polish(watch.refine and not stopped, watch)
        self._note(stage, ending, self.run.iterations, error)
        if error <= TOLERANCE:
            return SOLVED
        self.presolved.restore(self.run.u, self.run.y, self._u, self._y)
        if error > 1e-4 and self.check.is_improving_ray(p, self._u):
            return RAY
        return STOPPED if stopped else IN_DOUBT

    cdef double _polish(self, bint refine, Watch watch) except? -1 nogil:
        """Leave the better of the run's point and its refinement as the result. Returns its error."""
        if not refine:
            return self._judge(self.run.u, self.run.y)
        self.newton.refine(self.run.u, self.run.y, 6, EXACT, watch)
        cdef double before, error = self._judge(self.newton.u, self.newton.y)
        if self.newton.norm <= 1e-12 and error <= 1e-10:
            return error
        before = self._judge(self.run.u, self.run.y)
        return before if before < error else self._judge(self.newton.u, self.newton.y)

    cdef double _judge(self, const double* u, const double* y) noexcept nogil:
        """Make a point of the smaller program the result. Returns its error in the whole one."""
        self.presolved.restore(u, y, self._u, self._y)
        return self.check.error(&self.presolved.whole, self._u, self._y)

    cdef void _note(self, Stage stage, Ending ending, long iterations, double error) noexcept nogil:
        self._record.attempts[<int> stage] = Attempt(<int> ending, iterations, error)
        self._record.iterations, self._record.error = iterations, error
