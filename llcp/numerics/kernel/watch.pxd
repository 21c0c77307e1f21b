cdef class Watch:
    cdef double tolerance, time_limit
    cdef long max_iters
    cdef bint has_limit, refine, follow
    cdef bint cancelled
    cdef object ignorable, _report
    cdef bint known_to_fall, verbose

    cdef int poll(self, double* due) except -1 nogil
    cdef int _check_signals(self) except -1 with gil
    cdef int report(
        self, long iteration, double objective, double mu, double primal, double dual, double length
    ) except -1 with gil
