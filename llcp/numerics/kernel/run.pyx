"""When to stop taking interior-point steps, as in `solvers.native.solver`."""

from cpython.time cimport monotonic
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from llcp.numerics.kernel.check cimport check_of
from llcp.numerics.kernel.memory cimport copy, fill
from llcp.numerics.kernel.program cimport Program, dot, largest, worse

from llcp.tolerances import check, native

cdef double ASTRAY = check.ASTRAY, INACCURATE = check.INACCURATE, HOPEFUL = native.HOPEFUL
cdef double LEAST_MU = native.LEAST_MU, FAR = native.FAR, DIVERGED = native.DIVERGED
cdef long PATIENCE = native.PATIENCE, FINAL_PATIENCE = native.FINAL_PATIENCE


cdef class Run(Owner):
    """One thread's runs of the method. Each keeps the best point that it met."""

    def __init__(self, Presolved presolved not None, Interior interior not None):
        self.presolved, self.interior = presolved, interior
        self.check = check_of(&presolved.reduced)
        self.u, self.y = self.doubles(presolved.reduced.n), self.doubles(presolved.reduced.m)
        self.multipliers = self.doubles(presolved.reduced.groups)

    cdef int run(self, const Style* style, long max_iters, Watch watch) except -1 nogil:
        """Step from the iterate in `interior` until convergence, a certificate or a stall."""
        cdef const Program* p = &self.presolved.reduced
        cdef double length = 0, deadline = monotonic() + watch.time_limit
        cdef double root = sqrt(max(p.m - p.equalities, 1))
        cdef bint going
        fill(self.u, 0, p.n)
        fill(self.y, 0, p.m)
        fill(self.multipliers, 0, p.groups)
        self.error = self.imbalance = INFINITY
        self.iterations, self.limited, self.exhausted = 0, False, False
        self._mu = self._worst = Progress(INFINITY, 0)
        if p.n == 0 or p.m == 0:
            self.error = self.check.error(self.u, self.y)
            return 0
        while True:
            watch.poll(&self.due)
            self.interior.survey()
            if watch.verbose:
                self._report(watch, length)
            self.limited = self.iterations >= max_iters
            if deadline < INFINITY and monotonic() > deadline:
                self.limited = True
            going = self._is_promising(style) and not self.limited
            # The check costs a third of a step, so it waits until it has a chance.
            if not going or self.interior.mu * root < HOPEFUL * watch.tolerance:
                going = self._judge(watch.tolerance) and going
            if not going:
                return 0
            length = self.interior.step(style)
            self.iterations += 1

    cdef bint _is_promising(self, const Style* style) noexcept nogil:
        """Whether μ still falls, and the iterate shows no sign that there is no solution."""
        cdef const Program* p = &self.presolved.reduced
        cdef const double* u = self.interior.u
        cdef const double* y = self.interior.y
        cdef double size = worse(largest(u, p.n), largest(y, p.m))
        cdef long idle = _idle(&self._mu, self.interior.mu)
        if size > FAR:
            if self.check.proves_infeasible(y):
                return False
            if style.stops_at_rays and self.check.is_improving_ray(u):
                return False
        if p.m == p.equalities:  # then there is no μ, just a linear system
            return self.iterations < 3
        self.exhausted = self.interior.mu <= LEAST_MU
        return idle < PATIENCE and size < DIVERGED and self.interior.mu > LEAST_MU

    cdef int _judge(self, double tolerance) except -1 nogil:
        """Keep the iterate if it is the best, and say whether a better one is worth seeking."""
        cdef const Program* p = &self.presolved.reduced
        cdef const double* u = self.interior.u
        cdef const double* y = self.interior.y
        cdef Py_ssize_t group
        cdef bint slack
        if not isfinite(largest(u, p.n) + largest(y, p.m)):
            return False
        cdef double error = self.check.error(u, y)
        cdef double imbalance = self.check.imbalance(self.presolved.reduced_ignored)
        if error <= tolerance and imbalance > ASTRAY and self.presolved.reduced_ignored == NULL:
            if self.check.has_vanishing_terms():
                self.presolved.find_ignored()
                imbalance = self.check.imbalance(self.presolved.reduced_ignored)

        # Until the error passes, it is what counts. From then on the imbalance does.
        cdef bint better = error < self.error or self.error > INACCURATE
        if self.error <= tolerance:
            better = error <= tolerance and (imbalance <= self.imbalance or self.imbalance > ASTRAY)
        if better:
            copy(self.u, u, p.n)
            copy(self.y, y, p.m)
            for group in range(p.groups):
                slack = self.check.is_slack(group)
                self.multipliers[group] = 0.0 if slack else self.check.multipliers[group]
            self.error, self.imbalance = error, imbalance
        cdef double worst = max(error, imbalance)
        if worst >= ASTRAY:
            self._worst = Progress(INFINITY, 0)
        elif _idle(&self._worst, worst) >= FINAL_PATIENCE:
            return False
        return worst > tolerance

    cdef int _report(self, Watch watch, double length) except -1 nogil:
        cdef const Program* p = &self.presolved.reduced
        cdef double primal = 0, dual = largest(self.interior.dual_residual, p.n)
        cdef Py_ssize_t row
        for row in range(p.m):
            primal = worse(primal, fabs(self.interior.primal_residual[row] * self.interior.y[row]))
        cdef double objective = dot(p.c, self.interior.u, p.n)
        return watch.report(self.iterations, objective, self.interior.mu, primal, dual, length)


cdef long _idle(Progress* progress, double measure) noexcept nogil:
    """The count, after one more iteration."""
    if measure <= progress.lowest / 2:
        progress.lowest, progress.idle = measure, 0
    else:
        progress.idle += 1
    return progress.idle
