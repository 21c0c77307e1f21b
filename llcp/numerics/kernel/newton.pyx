"""Newton's method on the residual map, as in `diff.refine` and `diff.residual`.

At a point (u, λ), a group is active if λ + f > 0. Then y = λ ∂f/∂r, and what remains of the map is

    N = (F'y + c,  f on the active groups).
"""

from libc.math cimport fabs

from llcp.numerics.kernel.memory cimport copy, fill
from llcp.numerics.kernel.program cimport (
    Program, constraints, largest, multipliers, times, transposed_times,
)

from llcp.tolerances import factors

cdef double UNPIVOTED = factors.UNPIVOTED
cdef double STRIDE = 5.0


cdef class Newton(Owner):
    """One thread's refinement, for the program in `kkt`."""

    def __init__(self, KKT kkt not None):
        self.kkt = kkt
        cdef Py_ssize_t n = kkt.program.n, m = kkt.program.m, groups = kkt.program.groups
        self.u, self._u = self.doubles(n), self.doubles(n)
        self.y, self._y, self._r = self.doubles(m), self.doubles(m), self.doubles(m)
        self._multipliers = self.doubles(groups)
        self._b, self._x = self.doubles(n + groups), self.doubles(n + groups)

    cdef int refine(
        self, const double* u, const double* y, long patience, double target, Watch watch
    ) except -1 nogil:
        """Step from (u, y) until `patience` steps in a row do not help, or thrice that in all."""
        cdef const Program* p = &self.kkt.program
        cdef double norm, stride = 0
        cdef long idle = 0
        copy(self._u, u, p.n)
        multipliers(p, y, self._multipliers)
        # A solver leaves a faint constraint with more slack than multiplier: doubt counts as active.
        self.norm, self.steps = self._lift(1e3), 0
        copy(self.u, self._u, p.n)
        copy(self.y, self._y, p.m)
        while self.steps < 3 * patience and idle < patience:
            # A small residual can hide a large error in u, so a long step is never the last.
            if not (self.norm > target or stride * stride > 1e4 * target):
                break
            watch.poll(&self.due)
            stride = self._step()
            norm = self._lift(1)
            self.steps += 1
            if norm < 0.5 * self.norm:
                idle = 0
            else:
                idle = patience if self.norm < 1e-12 else idle + 1
            if norm < self.norm:
                copy(self.u, self._u, p.n)
                copy(self.y, self._y, p.m)
                self.norm = norm
        return 0

    cdef double _lift(self, double weight) noexcept nogil:
        """Find y, -N and the weights of DN at the current point. Returns the norm of N."""
        cdef const Program* p = &self.kkt.program
        cdef double* G = self.kkt.G
        cdef double* f = self._b + p.n
        cdef Py_ssize_t group, row, j
        cdef double multiplier
        cdef bint active
        times(p, self._u, p.g, self._r)
        constraints(p, self._r, f, G)
        for group in range(p.groups):
            multiplier = self._multipliers[group]
            active = group < p.equalities or f[group] + weight * multiplier > 0
            if group >= p.equalities and (multiplier < 0 or not active):
                multiplier = self._multipliers[group] = 0
            for row in range(p.starts[group], p.starts[group + 1]):
                G[row] *= active
                self._y[row] = G[row] * multiplier
            f[group] *= -active
            self.kkt.softness[group] = not active
        transposed_times(p, self._y, p.c, self._b)
        for j in range(p.n):
            self._b[j] = -self._b[j]
        copy(self.kkt.W + p.first_curved, self._y + p.first_curved, p.m - p.first_curved)
        for group in range(p.first_pair, p.groups):
            self.kkt.W[p.starts[group] + 1] = 0
        return largest(self._b, p.n + p.groups)

    cdef double _step(self) noexcept nogil:
        """Move u and λ. Returns the largest entry of du, before it was cut to the stride."""
        cdef const Program* p = &self.kkt.program
        cdef double* d_nu = self._x + p.n
        cdef Py_ssize_t group, row, j
        for row in range(p.m):
            self._r[row] = fabs(self._y[row]) + 1e-4 * self.kkt.G[row] * self.kkt.G[row]
        self.kkt.measure(self._r, 1e-6)
        self.kkt.factor(UNPIVOTED, UNPIVOTED)
        self.kkt.solve(self._b, self._x)
        self.kkt.correct(self._b, self._x)
        # W leaves out the rank-one part of a posynomial's Hessian, and so dν lacks λ G dr = -λ f.
        for group in range(p.first_curved, p.first_pair):
            d_nu[group] += self._multipliers[group] * self._b[p.n + group]

        cdef double stride = largest(self._x, p.n)
        cdef double length = STRIDE / max(stride, STRIDE)
        for j in range(p.n):
            self._u[j] += length * self._x[j]
        for group in range(p.groups):
            self._multipliers[group] += length * d_nu[group]
        return stride
