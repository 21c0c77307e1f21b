"""The judgement of a point, as in `solvers.check`.

For y >= 0 on the inequalities and F'y + c = 0, the optimal value is at least d + g'y - φ(y). Here
φ sums y_k log(y_k / λ) over each posynomial, and y_1 log(y_1 / y_2) - y_1 over each exponential.
"""

from libc.math cimport INFINITY, fabs, isnan, log

from llcp.numerics.kernel.program cimport (
    constraints, dot, largest, multipliers, row_times, times, transposed_times, worse,
)

cdef double TOLERANCE = 1e-8


cdef class Check(Owner):
    """One thread's room for judging points of one shape."""

    def __init__(self, Shape shape not None):
        cdef const Program* p = &shape.blank
        self.r, self.slope = self.doubles(p.m), self.doubles(p.m)
        self.f, self._multipliers = self.doubles(p.groups), self.doubles(p.groups)
        self._residual = self.doubles(p.n)

    cdef double error(self, const Program* p, const double* u, const double* y) noexcept nogil:
        """The largest of the violation, the dual residual and the duality gap. Infinite for NaN."""
        cdef Py_ssize_t group, row, j
        cdef double part, gap = 0, size = 1
        times(p, u, p.g, self.r)
        constraints(p, self.r, self.f, self.slope)
        multipliers(p, y, self._multipliers)
        transposed_times(p, y, p.c, self._residual)
        cdef double dual = largest(self._residual, p.n) / max(largest(p.c, p.n), 1.0)

        # The gap is residual'u + φ(y) - y'r. Its parts are kept apart so that none hides another.
        for group in range(p.groups):
            part = -_conjugate(p, group, y, self._multipliers[group])
            for row in range(p.starts[group], p.starts[group + 1]):
                part += y[row] * self.r[row]
            gap += fabs(part)
        gap = worse(gap, fabs(dot(self._residual, u, p.n)) / 100)
        for j in range(p.n):
            size += 1e-3 * fabs(p.c[j])
        for group in range(p.first_pair, p.groups):
            size += 1e-3 * y[p.starts[group]]
        cdef double worst = worse(worse(_violation(p, self.f, self.slope), dual), gap / size)
        return INFINITY if isnan(worst) else worst

    cdef bint proves_infeasible(self, const Program* p, const double* y) noexcept nogil:
        """Whether F'y = 0 and g'y - φ(y) > 0, so that adding up the constraints gives 0 > 0."""
        cdef Py_ssize_t group, row
        cdef double margin = dot(p.g, y, p.m), total = 0
        multipliers(p, y, self._multipliers)
        for group in range(p.first_curved, p.groups):
            margin -= _conjugate(p, group, y, self._multipliers[group])
        for row in range(p.m):
            total += fabs(y[row])
        transposed_times(p, y, NULL, self._residual)
        return margin > TOLERANCE * total / 10 and largest(self._residual, p.n) < 1e-7 * margin

    cdef bint is_improving_ray(self, const Program* p, const double* direction) noexcept nogil:
        """Whether the objective falls along a direction in which no row rises."""
        cdef Py_ssize_t row
        cdef double rise, highest = 0
        for row in range(p.m):
            rise = row_times(p, row, direction)
            highest = worse(highest, fabs(rise) if row < p.equalities else rise)
        return highest < -1e-8 * dot(p.c, direction, p.n)

    cdef bint has_vanishing_terms(self, const Program* p, const double* y) noexcept nogil:
        """Whether a term has all but vanished from a tight constraint, at the last `error`."""
        cdef Py_ssize_t group, row
        for group in range(p.first_curved, p.groups):
            if self.f[group] > -1e-7:
                for row in range(p.starts[group], p.starts[group + 1]):
                    if self.slope[row] < 1e-6:
                        return True
        return False


cdef inline double _conjugate(
    const Program* p, Py_ssize_t group, const double* y, double multiplier
) noexcept nogil:
    """One group's part of φ(y)."""
    cdef Py_ssize_t row
    cdef double total = 0
    if group < p.first_curved:
        return 0
    for row in range(p.starts[group], p.starts[group + 1]):
        if y[row] != 0:
            total += y[row] * log(worse(y[row] / multiplier, 1e-300))
    return total - y[p.starts[group]] if group >= p.first_pair else total


cdef double _violation(const Program* p, const double* f, const double* slope) noexcept nogil:
    """The largest amount by which a constraint fails."""
    cdef Py_ssize_t group
    cdef double result = largest(f, p.equalities)
    for group in range(p.equalities, p.first_pair):
        result = worse(result, f[group])
    for group in range(p.first_pair, p.groups):
        result = worse(result, f[group] / max(slope[p.starts[group]], 1.0))
    return result
