# The revised simplex method, for the programme of one cell: max cost x, columns x = e0, x >= 0.
#
# Row 0 makes the weights sum to 1, rows 1 to 3 make the faces cancel, and rows 4 to 6 make their
# torques cancel. The multipliers are the scale, the centre and minus the turn. A slack column
# +-e_k bounds multiplier k. The first SHIFT_ROWS rows alone are the programme of a fixed rotation.
# Nothing here is trusted: the weights are checked when they become a cut.

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

cdef enum:
    SHIFT_ROWS = 4
    ALL_ROWS = 7


cdef struct Column:
    double entries[ALL_ROWS]
    double cost
    const double* point
    int code  # a face; or for a slack, -2 * row - (its entry is negative)


cdef struct Basis:
    double inverse[ALL_ROWS][ALL_ROWS + 1]  # Its first column is the weights.
    double multipliers[ALL_ROWS + 1]
    Column columns[ALL_ROWS]


cdef inline void make_slack(Column* column, int row, bint negative, double bound) noexcept nogil:
    memset(column, 0, sizeof(Column))
    column.entries[row], column.cost = -1 if negative else 1, -bound
    column.code = -2 * row - negative


cdef inline void price(Basis* basis, int n) noexcept nogil:
    cdef double[ALL_ROWS + 1] y
    cdef int i, k
    for k in range(n + n % 2):
        y[k] = 0
    for i in range(n):
        for k in range(n + n % 2):
            y[k] += basis.columns[i].cost * basis.inverse[i][k]
    for k in range(n + n % 2):
        basis.multipliers[k] = y[k]


cdef inline double reduced_cost(const Basis* basis, const Column* column, int n) noexcept nogil:
    cdef double total = column.cost
    cdef int k
    for k in range(n):
        total -= basis.multipliers[k] * column.entries[k]
    return total


cdef inline void express(
    const Basis* basis, const Column* column, int n, double* out
) noexcept nogil:
    cdef int i, k
    cdef double total
    for i in range(n):
        total = 0
        for k in range(n):
            total += basis.inverse[i][k] * column.entries[k]
        out[i] = total


cdef inline void exchange(
    Basis* basis, const Column* column, const double* alpha, int leaving, int n
) noexcept nogil:
    cdef double[ALL_ROWS + 1] row
    cdef double factor = 1 / alpha[leaving]
    cdef int i, k
    for k in range(n + n % 2):
        row[k] = basis.inverse[leaving][k] * factor
    for i in range(n):
        factor = alpha[i]
        for k in range(n + n % 2):
            basis.inverse[i][k] -= factor * row[k]
    for k in range(n + n % 2):
        basis.inverse[leaving][k] = row[k]
    basis.columns[leaving] = column[0]


cdef inline bint pivot(Basis* basis, const Column* column, int n) noexcept nogil:
    """Bring a column in, by Harris's ratio test: of the rows that nearly tie, the firmest."""
    cdef double[ALL_ROWS] alpha
    cdef double step = INFINITY, firmest = 0, noise = 0
    cdef int i, leaving = -1
    express(basis, column, n, alpha)
    for i in range(n):
        noise = max(noise, 1e-12 * fabs(alpha[i]))
    for i in range(n):
        if alpha[i] > noise:
            step = min(step, (max(basis.inverse[i][0], 0.0) + 1e-15) / alpha[i])
    for i in range(n):
        if alpha[i] > max(noise, firmest) and basis.inverse[i][0] <= step * alpha[i]:
            leaving, firmest = i, alpha[i]
    if leaving >= 0:
        exchange(basis, column, alpha, leaving, n)
        price(basis, n)
    return leaving >= 0


cdef inline bint invert(Basis* basis, const Column* columns, int n) noexcept nogil:
    """Make these columns the basis, by elimination with row pivoting. False if it is singular."""
    cdef double[ALL_ROWS] alpha
    cdef int i, j, row, taken = 0
    memset(basis.inverse, 0, sizeof(basis.inverse))
    for i in range(n):
        basis.inverse[i][i] = 1
    for j in range(n):
        express(basis, columns + j, n, alpha)
        row = -1
        for i in range(n):
            if not taken >> i & 1 and (row < 0 or fabs(alpha[i]) > fabs(alpha[row])):
                row = i
        if not fabs(alpha[row]) > 1e-14:
            return False
        exchange(basis, columns + j, alpha, row, n)
        taken |= 1 << row
    return True


cdef inline bint factorise(Basis* basis, const Column* columns) noexcept nogil:
    """Start from these SHIFT_ROWS columns. False if they are singular or not feasible."""
    cdef int i
    if not invert(basis, columns, SHIFT_ROWS):
        return False
    for i in range(SHIFT_ROWS):
        if not basis.inverse[i][0] > -1e-13:
            return False
    return True


cdef inline void repair(Basis* basis, double noise) noexcept nogil:
    """A pass through a nearly singular basis leaves its errors in the inverse. Take them out."""
    cdef Basis fresh
    cdef int i
    for i in range(ALL_ROWS):
        if fabs(reduced_cost(basis, &basis.columns[i], ALL_ROWS)) > noise:
            if invert(&fresh, basis.columns, ALL_ROWS):
                basis[0] = fresh
                price(basis, ALL_ROWS)
            return


cdef inline void add_turns(Basis* basis, const float* half) noexcept nogil:
    """Grow from SHIFT_ROWS to ALL_ROWS, with a slack that takes up each torque."""
    cdef int row, i, k
    cdef bint negative
    for row in range(SHIFT_ROWS, ALL_ROWS):
        for k in range(SHIFT_ROWS):
            for i in range(SHIFT_ROWS):
                basis.inverse[row][k] -= basis.columns[i].entries[row] * basis.inverse[i][k]
        basis.inverse[row][row], negative = 1, basis.inverse[row][0] < 0
        if negative:
            for k in range(ALL_ROWS):
                basis.inverse[row][k] = -basis.inverse[row][k]
        make_slack(&basis.columns[row], row, negative, half[row - SHIFT_ROWS])
    price(basis, ALL_ROWS)


cdef inline void refined_weights(const Basis* basis, int n, double* out) noexcept nogil:
    """After one step of iterative refinement: neighbouring points make an ill-conditioned basis."""
    cdef Column residual
    cdef int i, k
    for k in range(n):
        residual.entries[k] = k == 0
        for i in range(n):
            residual.entries[k] -= basis.inverse[i][0] * basis.columns[i].entries[k]
    express(basis, &residual, n, out)
    for i in range(n):
        out[i] += basis.inverse[i][0]
