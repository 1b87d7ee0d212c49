from skmeb._solver.core.dual cimport Variables


cdef struct Terms:  # Sums and extremes over rows, from which both bounds follow.
    double gain, gain_error  # the dual's value, but for its quadratic term
    double quadratic, quadratic_error  # u.(b - g)
    double loss, loss_error  # the primal's, at the residuals as they are, and its possible excess
    double total, total_rest  # sum(u), in two parts
    double size  # |u|_1
    double slope  # the steepest on the support
    double rise, fall  # the greatest g + error of a row that can rise, and the least g - error
    double top  # the greatest g of a row that can rise
    double least_cap  # the lowest upper bound
    double headroom  # the largest multiple of u that is within the box


cdef struct Interval:
    double lower, upper
    double rounding  # the part of upper - lower that is owed to rounding


cdef Terms sum_terms(const Variables* v, const double* errors, double t) noexcept nogil
cdef Interval enclose(const Terms* terms, double t, bint has_total, double total) noexcept nogil
