"""The stake of a soft margin's model: the size by which the default gap is judged.

An objective is mostly loss, and a loss that no model can avoid says nothing of the model. The
model's own squared norm is |w|^2 = sum(u_i (f_i - c)), for its values f and any constant c. The
stake is that sum with each term taken by its size. A gap that is a small share of it means that
the support rows miss their optimality conditions by a small share of the model's variation.

So that no group of rows can speak for the others, a coefficient counts up to a usual row's cost,
and a value up to the `unit` of the targets: the distance between a classifier's two, or the spread
of most of a regression's. Nor does the stake exceed the objective of the rows within the model's
reach, which are those whose loss is no more than a few units' cost.
"""

from libc.math cimport INFINITY, fabs

from skmeb._runtime.memory cimport doubles
from skmeb._solver.core.dual cimport Dual, loss

# The usual cost and the usual value are read from this many rows.
cdef enum:
    SAMPLE = 32
# Successive multiples of this fraction spread evenly, and fall in step with no period of the rows.
cdef double GOLDEN = 0.6180339887498949
# The variation counts as at least this share of a unit, below which a model is as good as constant.
# Otherwise the optimum w = 0 would have to be found to its last digit.
cdef double FLAT = 2e-3
# The stake is scaled by this, so that it exceeds the objective of a fit on ordinary data.
cdef double WEIGHT = 4
# A model's error grows as the root of the gap. So where the values vary by less than this share of
# a unit, the stake falls as the square of their variation.
cdef double FAINT = 0.25
# A row is within the model's reach up to a loss of this many units at the usual cost.
cdef double REACH = 3


cdef struct Bulk:  # Where most values lie.
    double centre, unit


cdef inline Py_ssize_t sampled(Py_ssize_t k, Py_ssize_t n) noexcept nogil:
    cdef double turns = k * GOLDEN
    return k if n <= SAMPLE else <Py_ssize_t> ((turns - <Py_ssize_t> turns) * n)


cdef inline void insert(double* ascending, Py_ssize_t count, double value) noexcept nogil:
    while count and ascending[count - 1] > value:
        ascending[count] = ascending[count - 1]
        count -= 1
    ascending[count] = value


cdef Bulk find_bulk(const double* ascending, Py_ssize_t count, double unit) noexcept nogil:
    """From the shortest stretch that holds a quarter of the values, wherever the others are."""
    cdef Py_ssize_t k, first = 0, span = count // 4
    for k in range(count - span):
        if ascending[k + span] - ascending[k] < ascending[first + span] - ascending[first]:
            first = k
    unit = max(unit, 2 * (ascending[first + span] - ascending[first]))
    return Bulk(ascending[first + span // 2], unit)


cdef inline double variation(double value, Bulk bulk) noexcept nogil:
    return min(fabs(value - bulk.centre), bulk.unit)


cdef inline double for_each_unit_of_u(double variation, double unit) noexcept nogil:
    if variation < FAINT * unit:
        variation *= variation / (FAINT * unit)
    return WEIGHT * max(variation, FLAT * unit)


cdef double stake_of(const Variables* v, double multiplier, double unit) noexcept nogil:
    """Infinite at u = 0, which is no model yet."""
    cdef double values[SAMPLE]
    cdef double costs[SAMPLE]
    cdef Py_ssize_t i, k, count = min(v.n, SAMPLE)
    for k in range(count):
        i = sampled(k, v.n)
        insert(values, k, v.b[i] - v.g[i])
        insert(costs, k, 1 / v.ridge[i] if v.ridge else max(v.upper[i], -v.lower[i]))
    cdef Bulk bulk = find_bulk(values, count, unit)
    cdef double size, term, sizes = 0, total = 0, objective = 0, cost = costs[count // 2]
    for i in range(v.n):
        size = min(fabs(v.u[i]), cost)
        sizes, total = sizes + size, total + size * variation(v.b[i] - v.g[i], bulk)
        term = loss(v, i, v.g[i] - multiplier)
        objective += v.u[i] * (v.b[i] - v.g[i]) / 2 + (term <= REACH * cost * bulk.unit) * term
    if not sizes:
        return INFINITY
    return min(sizes * for_each_unit_of_u(total / sizes, bulk.unit), fabs(objective))


def dual_stake(Dual dual, double multiplier, double unit):
    return stake_of(&dual.v, multiplier, unit)


def sampled_stake(values, double cost, double objective, double unit):
    """For a model that comes without its coefficients, from its values on a sample of the rows.

    The coefficients sum to at most the rows' usual `cost` in all, and a unit of each adds about
    its own size to the objective.
    """
    cdef const double* value = doubles(values)
    cdef double ascending[SAMPLE]
    cdef Py_ssize_t k, n = len(values), count = min(n, SAMPLE)
    for k in range(count):
        insert(ascending, k, value[sampled(k, n)])
    cdef Bulk bulk = find_bulk(ascending, count, unit)
    cdef double mean = 0
    for k in range(n):
        mean += variation(value[k], bulk) / n
    if not bulk.unit:
        return 0.0
    return min(cost, objective / bulk.unit) * for_each_unit_of_u(mean, bulk.unit)
