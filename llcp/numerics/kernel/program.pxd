from llcp.numerics.kernel.memory cimport Owner, Rows


cdef struct Program:
    Py_ssize_t n, m, groups
    # The first linear, curved and exponential row. The first two are groups' numbers as well.
    Py_ssize_t equalities, first_curved, first_exponential
    # The first exponential group.
    Py_ssize_t first_pair
    # Row r has the entries from indptr[r] to indptr[r + 1]. Likewise, a group has its rows.
    const int* indptr
    const int* column
    const int* starts
    const double* F
    const double* g
    const double* c


cdef class Shape(Owner):
    # A program with no numbers yet.
    cdef Program blank
    cdef Py_ssize_t entries


cdef class Members:
    cdef Rows F, g, c

    cdef void load(self, Py_ssize_t member, Program* p) noexcept nogil


cdef Members members(program, Shape shape, Py_ssize_t count)
cdef void times(const Program* p, const double* u, const double* g, double* r) noexcept nogil
cdef void transposed_times(
    const Program* p, const double* y, const double* c, double* result
) noexcept nogil
cdef void constraints(const Program* p, const double* r, double* f, double* slope) noexcept nogil
cdef void multipliers(const Program* p, const double* y, double* result) noexcept nogil
cdef void weights(
    const Program* p, const double* y, bint squared, double* result, bint* supported
) noexcept nogil
cdef double arbitrary(Py_ssize_t index) noexcept nogil
cdef double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil
cdef double largest(const double* values, Py_ssize_t count) noexcept nogil


cdef inline double row_times(const Program* p, Py_ssize_t row, const double* u) noexcept nogil:
    """One entry of F u."""
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(p.indptr[row], p.indptr[row + 1]):
        total += p.F[k] * u[p.column[k]]
    return total


cdef inline void add_row(const Program* p, Py_ssize_t row, double y, double* to) noexcept nogil:
    """Add y times one row of F."""
    cdef Py_ssize_t k
    for k in range(p.indptr[row], p.indptr[row + 1]):
        to[p.column[k]] += y * p.F[k]


cdef inline double worse(double a, double b) noexcept nogil:
    """The larger of two errors, and NaN if either is."""
    return b if b > a or b != b else a
