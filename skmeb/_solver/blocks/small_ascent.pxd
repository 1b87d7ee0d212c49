from skmeb._solver.blocks.small_dual cimport SmallDual


cdef struct Goal:
    double relative, absolute  # the gap that is allowed
    bint staked  # the relative gap is of the model's stake, if that is less than the objective
    bint warm  # the start may be good enough already
    bint polish  # go on to rounding level
    Py_ssize_t max_iter, largest_block
    Py_ssize_t most_support  # beyond which another method is faster, so that the ascent gives up


cdef Py_ssize_t ascend(SmallDual dual, const Goal* goal, double ceiling) except -1 nogil
