from llcp.numerics.kernel.check cimport Check
from llcp.numerics.kernel.kkt cimport KKT
from llcp.numerics.kernel.memory cimport Owner
from llcp.numerics.kernel.presolve cimport Presolved


cdef class Springs(Owner):
    cdef Presolved presolved
    cdef KKT kkt
    cdef double* _y
    cdef double* _x
    cdef double* _weights

    cdef bint in_doubt(self, Check check, const double* y) noexcept nogil
    cdef void _respond(self) noexcept nogil
    cdef bint _moves_a_term(self) noexcept nogil
