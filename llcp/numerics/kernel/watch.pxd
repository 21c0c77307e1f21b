cdef class Watch:
    cdef readonly double tolerance, time_limit
    cdef readonly long max_iters
    cdef readonly bint has_limit, refine, follow
    cdef public bint cancelled
    cdef object _report
    cdef bint verbose

    cdef int poll(self, double* due) except -1 nogil
    cdef int _check_signals(self) except -1 with gil
    cdef int report(
        self, long iteration, double objective, double mu, double primal, double dual, double length
    ) except -1 with gil
