"""Algorithm 1, the excessive-gap iteration, for any `Dual`.

The primal iterate is held as a mixture z of dual points, c_k = c(z), so that a step needs only
products with Q: one for u_mu(c_k), and one for the gradient mapping. Every step keeps
invariant (9), J_mu(c_k) <= D(u_k).

With `extrapolate`, a step takes one product and one projection. The constraints in J_mu are
priced at the multipliers of the gradient mappings so far. That gives an upper bound on J_mu, for
which the proof of (9) goes through, and whose maximiser is u_k + (u_k+1 - u_k) / tau.
"""

from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from skmeb._runtime.memory cimport release, reserve
from skmeb._runtime.vector cimport dot
from skmeb._solver.core.block cimport padded


cdef extern from "gap_step.h" nogil:
    void sk_mix(Point out, Point a, Point b, double tau, Py_ssize_t n)
    double sk_subtract(double* out, const double* a, const double* b, Py_ssize_t n)
    double sk_accept(
        Point u, Point gamma, Point beta, const double* V, const double* Qd, double tau,
        Py_ssize_t n,
    )

# The adaptive variant tries this share of the last L first, so L follows the local curvature.
cdef double OPTIMISM = 0.8
# The same with `extrapolate`, where a step that is redone costs as much as a whole step.
cdef double WARY_OPTIMISM = 0.95
# Keeps 1 / L finite along a direction with no curvature at all.
cdef double SMALLEST_L = 1e-290


cdef class ExcessiveGap:
    """With `adaptive`, L is a first guess. Without, it must be at least Q's largest eigenvalue."""

    def __init__(self, Dual dual, double L, bint adaptive=True, bint extrapolate=False):
        self.dual, self.L, self.adaptive, self.extrapolate = dual, L, adaptive, extrapolate

    def __dealloc__(self):
        release(&self.memory)

    cdef int start(self) except -1 nogil:
        """Begin at the dual's current point."""
        cdef Py_ssize_t n = padded(self.dual.v.n)
        cdef double* at = <double*> reserve(&self.memory, 12 * n * sizeof(double))
        memset(at, 0, 12 * n * sizeof(double))
        self.u, self.z = Point(at, at + n), Point(at + 2 * n, at + 3 * n)
        self.gamma, self.beta = Point(at + 4 * n, at + 5 * n), Point(at + 6 * n, at + 7 * n)
        self.centre, self.V, self.d, self.Qd = at + 8 * n, at + 9 * n, at + 10 * n, at + 11 * n
        memcpy(self.u.x, self.dual.v.u, self.dual.v.n * sizeof(double))
        memcpy(self.u.g, self.dual.v.g, self.dual.v.n * sizeof(double))
        self.recentre()
        return 0

    cdef void recentre(self) noexcept nogil:
        """Start again, with the prox centre u_0 at u_k."""
        cdef size_t size = padded(self.dual.v.n) * sizeof(double)
        memcpy(self.centre, self.u.x, size)
        memcpy(self.z.x, self.u.x, 2 * size)
        memcpy(self.gamma.x, self.u.x, 2 * size)
        self.k = 0

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t i, n = self.dual.v.n
        cdef double tau
        if self.k and not self.extrapolate:  # gamma = u_mu(c_k)
            self.dual.respond(self.z.g, self.centre, self.mu, self.gamma.x)
            self.dual.multiply(self.gamma.x, self.Qd)
            self.products += 1
            for i in range(n):
                self.gamma.g[i] = self.dual.v.b[i] - self.Qd[i]
        if self.adaptive:
            self.L = max((WARY_OPTIMISM if self.extrapolate else OPTIMISM) * self.L, SMALLEST_L)
        while True:
            if not self.k:
                tau = 1  # c_1 = c(u_0) and u_1 = V(u_0)
            elif self.adaptive:
                tau = 2 / (1 + sqrt(1 + 4 * self.L / self.mu))  # tau^2 L = (1 - tau) mu, eq. 45
            else:
                tau = 2.0 / (self.k + 3)
            if self.try_step(tau):
                break
        sk_mix(self.z, self.z, self.beta, tau, n)
        self.overshot = sk_accept(self.u, self.gamma, self.beta, self.V, self.Qd, tau, n) < 0
        self.mu = max((1 - tau) * self.mu, SMALLEST_L) if self.k else self.L
        self.k += 1
        return 0

    cdef bint try_step(self, double tau) except -1 nogil:
        """Compute beta and V(beta). If L is too small for that step, raise it and say so."""
        cdef Py_ssize_t n = self.dual.v.n
        sk_mix(self.beta, self.u, self.gamma, tau, n)
        self.dual.respond(self.beta.g, self.beta.x, self.L, self.V)
        cdef double length = sk_subtract(self.d, self.V, self.beta.x, n)
        self.dual.multiply(self.d, self.Qd)
        self.products += 1
        cdef double curvature = dot(self.d, self.Qd, n) / length
        if not (self.adaptive and isfinite(curvature) and curvature > self.L):
            return True
        self.L = max(2 * self.L, curvature)
        return False

    cdef void publish(self, Point point) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.dual.v.n):
            self.dual.v.u[i] = min(max(point.x[i], self.dual.v.lower[i]), self.dual.v.upper[i])
            self.dual.v.g[i] = point.g[i]

    def restart(self):
        self.start()

    def step(self):
        with nogil:
            self.iterate()

    def show(self, bint primal):
        """Move the dual to u_k, or with `primal` to the mixture whose c is c_k.

        With `extrapolate` that mixture may lie outside the box, and only its residual is kept.
        """
        self.publish(self.z if primal else self.u)
