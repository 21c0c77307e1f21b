from llcp.numerics.kernel.memory cimport Owner
from llcp.numerics.kernel.program cimport Program, Shape


cdef class Check(Owner):
    # At the last point given to `error`.
    cdef double* r
    cdef double* f
    cdef double* slope
    cdef double* _residual
    cdef double* _multipliers

    cdef double error(self, const Program* p, const double* u, const double* y) noexcept nogil
    cdef bint proves_infeasible(self, const Program* p, const double* y) noexcept nogil
    cdef bint is_improving_ray(self, const Program* p, const double* direction) noexcept nogil
    cdef bint has_vanishing_terms(self, const Program* p, const double* y) noexcept nogil
