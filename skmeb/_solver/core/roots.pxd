cdef struct Ramp:  # clip(offset - slope * t, low, high), with slope > 0
    double offset, slope, low, high

cdef struct Step:  # `weight` while t < key, else 0
    double key, weight


cdef inline double clip(double x, double low, double high) noexcept nogil:
    return min(max(x, low), high)


cdef double ramp_root(Ramp* ramps, Py_ssize_t count, double total) noexcept nogil
cdef double step_root(Step* steps, Py_ssize_t count, double total) noexcept nogil
cdef void restore_total(
    double* x, const double* lower, const double* upper, Py_ssize_t n, double missing
) noexcept nogil
