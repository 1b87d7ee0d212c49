"""Each loss of a soft margin, described once for every method, in Python or compiled.

A row's loss depends on its residual, the target less the model's value. Beyond `kink`, each unit
of a positive residual costs `above` and each unit of a negative one `below`. With `squared` the
excess is squared instead. With `one_sided` only a residual of the target's own sign counts.

In the dual those costs are the two ends of the row's box, and a square is a ridge. The methods and
the certifier see nothing else of a loss.
"""

import numpy as np

from libc.math cimport INFINITY

from skmeb._runtime.memory cimport doubles
from skmeb._solver.core.dual cimport Dual


def hinge(squared=False):
    """max(0, 1 - y f), for targets y of 1 and -1."""
    return Loss(1, 1, 0, 2, True, squared)


def insensitive(epsilon, quantile=0.5, squared=False):
    """max(0, |y - f| - epsilon), tilted so that the best constant is this quantile of y."""
    return Loss(2 * quantile, 2 * (1 - quantile), epsilon, 1, False, squared)


cdef class Loss:
    """`unit` is the usual distance between targets, by which `stake.pyx` measures a model."""

    def __init__(self, above, below, kink, unit, one_sided, squared):
        if squared and not above == below == 1:
            raise ValueError("A ridge cannot tilt a squared loss.")
        self.above, self.below, self.kink, self.unit = above, below, kink, unit
        self.one_sided, self.squared = one_sided, squared

    def __reduce__(self):
        return Loss, (self.above, self.below, self.kink, self.unit, self.one_sided, self.squared)

    def in_units_of(self, unit):
        return Loss(self.above, self.below, self.kink, unit, self.one_sided, self.squared)

    def caps(self, double C):
        """The most that a row of weight 1 can get as a positive coefficient, and as a negative."""
        return None if self.squared else (C * self.above, C * self.below)

    cdef void write(self, Variables* v, const double* weights, double C) noexcept nogil:
        """Fill in the boxes, the kink and any ridge, for the targets in `v.b`."""
        cdef double* lower = <double*> v.lower
        cdef double* upper = <double*> v.upper
        cdef double cost
        cdef Py_ssize_t i
        v.kink = self.kink
        for i in range(v.n):
            cost = INFINITY if self.squared else C * weights[i]
            lower[i] = 0 if self.one_sided & (v.b[i] > 0) else -cost * self.below
            upper[i] = 0 if self.one_sided & (v.b[i] < 0) else cost * self.above
        for i in range(v.n if self.squared else 0):
            (<double*> v.ridge)[i] = 0.5 / (C * weights[i])

    def pose(self, gram, targets, weights, double C, str intercept):
        """The dual of |w|^2 / 2 + C sum(weights * loss), at u = 0."""
        n, weights = len(targets), np.ascontiguousarray(weights)
        cdef Dual dual = Dual(
            gram, targets, np.empty(n), np.empty(n), ridge=np.empty(n) if self.squared else None,
            bias=intercept == "penalised", total=0.0 if intercept == "free" else None,
        )
        self.write(&dual.v, doubles(weights), C)
        return dual
