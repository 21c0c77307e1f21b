from llcp.numerics.kernel.check cimport Check
from llcp.numerics.kernel.interior cimport Interior, Style
from llcp.numerics.kernel.memory cimport Owner
from llcp.numerics.kernel.watch cimport Watch


cdef class Run(Owner):
    cdef Interior interior
    cdef Check check
    # The best point of the last run, and how that ended.
    cdef double* u
    cdef double* y
    cdef double error
    cdef long iterations
    cdef bint limited
    cdef double due
    cdef double _lowest_mu
    cdef long _idle

    cdef int run(self, const Style* style, long max_iters, Watch watch) except -1 nogil
    cdef bint _judge(self, double tolerance) noexcept nogil
    cdef int _report(self, Watch watch, double length) except -1 nogil
