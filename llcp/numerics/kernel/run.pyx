"""When to stop taking interior-point steps, as in `solvers.native.solver`."""

from cpython.time cimport monotonic
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from llcp.numerics.kernel.memory cimport copy, fill
from llcp.numerics.kernel.program cimport Program, dot, largest, worse

cdef long PATIENCE = 25


cdef class Run(Owner):
    """One thread's runs of the method. Each keeps the best point that it met."""

    def __init__(self, Interior interior not None):
        self.interior, self.check = interior, Check(interior.kkt.pattern.shape)
        self.u = self.doubles(interior.kkt.program.n)
        self.y = self.doubles(interior.kkt.program.m)

    cdef int run(self, const Style* style, long max_iters, Watch watch) except -1 nogil:
        """Step from the iterate in `interior` until convergence, a certificate or a stall."""
        cdef const Program* p = &self.interior.kkt.program
        cdef double length = 0, deadline = monotonic() + watch.time_limit
        fill(self.u, 0, p.n)
        fill(self.y, 0, p.m)
        self.error, self.iterations, self.limited = INFINITY, 0, False
        self._lowest_mu, self._idle = INFINITY, 0
        if p.n == 0 or p.m == 0:
            self.error = self.check.error(p, self.u, self.y)
            return 0
        while True:
            watch.poll(&self.due)
            self.interior.survey()
            if watch.verbose:
                self._report(watch, length)
            self.limited = self.iterations >= max_iters
            if deadline < INFINITY and monotonic() > deadline:
                self.limited = True
            if not self._judge(watch.tolerance) or self.limited:
                return 0
            length = self.interior.step(style)
            self.iterations += 1

    cdef bint _judge(self, double tolerance) noexcept nogil:
        """Keep the best point, and say whether to go on."""
        cdef const Program* p = &self.interior.kkt.program
        cdef const double* u = self.interior.u
        cdef const double* y = self.interior.y
        cdef Py_ssize_t count = p.m - p.equalities
        cdef double error, mu = self.interior.mu, gap = mu * count
        cdef double size = worse(largest(u, p.n), largest(y, p.m))
        if mu < self._lowest_mu / 2:
            self._lowest_mu, self._idle = mu, 0
        else:
            self._idle += 1
        cdef bint going = self._idle < PATIENCE and size < 1e15 and gap > 1e-8 * tolerance
        if count == 0:  # with only equalities there is no μ, just a linear system
            going = self._idle < 3
        if size > 1e5 and (self.check.proves_infeasible(p, y) or self.check.is_improving_ray(p, u)):
            going = False

        # The full check costs a third of a step, so it waits until it has a chance.
        if gap < 100 * tolerance * sqrt(max(count, 1)) or not going or self.limited:
            error = self.check.error(p, u, y)
            if isfinite(size) and (error < self.error or self.error > 1e-4):
                copy(self.u, u, p.n)
                copy(self.y, y, p.m)
                self.error = error
        return going and self.error > tolerance

    cdef int _report(self, Watch watch, double length) except -1 nogil:
        cdef const Program* p = &self.interior.kkt.program
        cdef double primal = 0, dual = largest(self.interior.dual_residual, p.n)
        cdef Py_ssize_t row
        for row in range(p.m):
            primal = worse(primal, fabs(self.interior.primal_residual[row] * self.interior.y[row]))
        cdef double objective = dot(p.c, self.interior.u, p.n)
        return watch.report(self.iterations, objective, self.interior.mu, primal, dual, length)
