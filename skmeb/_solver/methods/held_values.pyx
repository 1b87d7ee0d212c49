"""The held-out rows' decision values at the points of a path, from one pass over the matrix."""

from libc.string cimport memcpy, memset

from skmeb._runtime.memory cimport positions, release, reserve


cdef class HeldValues:
    """The caller keeps `held`. The values of appended points are written by `flush`, or sooner."""

    def __init__(self, matrix, held):
        self.gram = MatrixGram(matrix)
        self.gram.view(positions(held), len(held))

    def __dealloc__(self):
        release(&self.kept)
        release(&self.spare)

    cdef int begin(
        self, const Py_ssize_t* rows, Py_ssize_t n, float* out, Py_ssize_t stride
    ) except -1 nogil:
        """Start a path on these training rows. Its points' values go `stride` apart in `out`."""
        self.rows, self.n, self.out, self.stride, self.points = rows, n, out, stride, 0
        self.coef = <double*> reserve(&self.kept, POINTS * n * sizeof(double))
        return 0

    cdef int append(self, const double* u, double intercept) except -1 nogil:
        """NULL stands for the constant model."""
        if self.points == POINTS:
            self.flush()
        if u:
            memcpy(self.coef + self.points * self.n, u, self.n * sizeof(double))
        else:
            memset(self.coef + self.points * self.n, 0, self.n * sizeof(double))
        self.intercepts[self.points], self.repeats[self.points] = intercept, 1
        self.points += 1
        return 0

    cdef void repeat(self) noexcept nogil:
        """Append the last point again."""
        self.repeats[self.points - 1] += 1

    cdef int flush(self) except -1 nogil:
        cdef Py_ssize_t i, k, last, used = 0, n = self.n, points = self.points
        cdef Py_ssize_t held = self.gram.rows.layout.n
        cdef size_t size = (points * (held + n) + 2 * n) * sizeof(double)
        cdef double* sums = <double*> memset(reserve(&self.spare, size), 0, size)
        cdef double* coef = sums + points * held
        cdef Py_ssize_t* ids = <Py_ssize_t*> (coef + points * n)
        cdef Py_ssize_t* lasts = ids + n
        for k in range(points):
            for i in range(n):
                lasts[i] = k + 1 if self.coef[k * n + i] else lasts[i]
        # Rows that leave the support together are adjacent, and so are skipped together.
        for last in range(1, points + 1):
            for i in range(n):
                if lasts[i] == last:
                    for k in range(last):
                        coef[used * points + k] = self.coef[k * n + i]
                    ids[used] = self.rows[i]
                    used += 1
        self.gram.add_several(ids, coef, used, points, sums)
        for k in range(points):
            for _ in range(self.repeats[k]):
                for i in range(held):
                    self.out[i] = <float> (sums[k * held + i] + self.intercepts[k])
                self.out += self.stride
        self.points = 0
        return 0
