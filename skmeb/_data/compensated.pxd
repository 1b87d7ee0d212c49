cdef inline void add_exactly(double* high, double* rest, double x) noexcept nogil:
    """Add x to `high`, and what that rounds away to `rest`."""
    cdef double total = high[0] + x, part = total - high[0]
    rest[0] += (high[0] - (total - part)) + (x - part)
    high[0] = total
