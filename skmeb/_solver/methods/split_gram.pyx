"""A stored kernel matrix whose products two threads can share.

The late rounds of a race have one path at a time, and most of a long path's work is in these
products. The cut depends on the rows alone, so the result does not depend on the threads.
"""

# A view of fewer rows is left whole: half of its product takes no longer than handing it over.
cdef Py_ssize_t LEAST_ROWS = 2048
# Cycles for each value of a product, which are mostly spent waiting for memory.
cdef double VALUE_COST = 2


cdef class SplitGram(MatrixGram):
    def __init__(self, matrix, ThreadPool threads):
        super().__init__(matrix)
        self.first, self.second, self.threads = MatrixGram(matrix), MatrixGram(matrix), threads

    cdef int view(self, const Py_ssize_t* at, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t cut = count // 2 if count >= LEAST_ROWS else 0
        self.cut, self.reserved = cut, False
        if cut:
            self.first.view(at, cut)
            self.second.view(at + cut, count - cut)
        return MatrixGram.view(self, at, count)

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        if not self.cut:
            return MatrixGram.add(self, ids, coef, count, out)
        if not self.reserved:
            # An empty product reserves the halves' memory here, where a failure can be raised.
            self.first.add(ids, coef, 0, out)
            self.second.add(ids, coef, 0, out + self.cut)
            self.reserved = True
        self.ids, self.coef, self.count, self.out = ids, coef, count, out
        self.threads.run(add_half, <void*> self, 2, VALUE_COST * count * self.rows.layout.n)
        return 0


cdef void add_half(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef const Py_ssize_t* ids = (<SplitGram> job).ids
    cdef const double* coef = (<SplitGram> job).coef
    cdef Py_ssize_t count = (<SplitGram> job).count
    cdef double* out = (<SplitGram> job).out
    if part:
        (<SplitGram> job).second.add(ids, coef, count, out + (<SplitGram> job).cut)
    else:
        (<SplitGram> job).first.add(ids, coef, count, out)
