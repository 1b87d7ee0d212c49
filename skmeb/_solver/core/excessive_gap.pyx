"""Algorithm 1, the excessive-gap iteration, for any `Dual`.

The primal iterate is held as a mixture z of dual points, c_k = c(z), so that a step needs only
products with Q: one for u_mu(c_k), and one for the gradient mapping. Every step keeps
invariant (9), J_mu(c_k) <= D(u_k).
"""

from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy

from skmeb._runtime.memory cimport release, reserve
from skmeb._runtime.vector cimport dot

# The adaptive variant tries this share of the last L first, so L follows the local curvature.
cdef double OPTIMISM = 0.8
# Keeps 1 / L finite along a direction with no curvature at all.
cdef double SMALLEST_L = 1e-290


cdef inline void mix(
    double* out, const double* x, const double* y, double tau, Py_ssize_t n
) noexcept nogil:
    """(1 - tau) x + tau y, exact where the two agree, so that a variable stays on its bound."""
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = x[i] + tau * (y[i] - x[i])


cdef class ExcessiveGap:
    """With `adaptive`, L is a first guess. Without, it must be at least Q's largest eigenvalue."""

    def __init__(self, Dual dual, double L, bint adaptive=True):
        self.dual, self.L, self.adaptive = dual, L, adaptive

    def __dealloc__(self):
        release(&self.memory)

    cdef int start(self) except -1 nogil:
        """Put the prox centre u_0 at the dual's current point."""
        cdef Py_ssize_t i, n = self.dual.v.n
        cdef double* at = <double*> reserve(&self.memory, 12 * n * sizeof(double))
        self.centre, self.u, self.Qu = at, at + n, at + 2 * n
        self.z, self.Qz = at + 3 * n, at + 4 * n
        self.gamma, self.Qgamma, self.beta = at + 5 * n, at + 6 * n, at + 7 * n
        self.Qbeta, self.V, self.Qd, self.work = at + 8 * n, at + 9 * n, at + 10 * n, at + 11 * n
        for i in range(n):
            self.centre[i] = self.u[i] = self.z[i] = self.gamma[i] = self.dual.v.u[i]
            self.Qu[i] = self.Qz[i] = self.Qgamma[i] = self.dual.v.b[i] - self.dual.v.g[i]
        self.k = 0
        return 0

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t i, n = self.dual.v.n
        cdef double tau
        if self.k:  # gamma = u_mu(c_k)
            for i in range(n):
                self.work[i] = self.dual.v.b[i] - self.Qz[i]
            self.dual.respond(self.work, self.centre, self.mu, self.gamma)
            self.dual.multiply(self.gamma, self.Qgamma)
        if self.adaptive:
            self.L = max(OPTIMISM * self.L, SMALLEST_L)
        while True:
            if not self.k:
                tau = 1  # c_1 = c(u_0) and u_1 = V(u_0)
            elif self.adaptive:
                tau = 2 / (1 + sqrt(1 + 4 * self.L / self.mu))  # tau^2 L = (1 - tau) mu, eq. 45
            else:
                tau = 2.0 / (self.k + 3)
            if self.try_step(tau):
                break
        mix(self.z, self.z, self.beta, tau, n)
        mix(self.Qz, self.Qz, self.Qbeta, tau, n)
        memcpy(self.u, self.V, n * sizeof(double))
        for i in range(n):
            self.Qu[i] = self.Qbeta[i] + self.Qd[i]
        self.mu = max((1 - tau) * self.mu, SMALLEST_L) if self.k else self.L
        self.k += 1
        return 0

    cdef bint try_step(self, double tau) except -1 nogil:
        """Compute beta and V(beta). If L is too small for that step, raise it and say so."""
        cdef Py_ssize_t i, n = self.dual.v.n
        cdef double curvature
        mix(self.beta, self.u, self.gamma, tau, n)
        mix(self.Qbeta, self.Qu, self.Qgamma, tau, n)
        for i in range(n):
            self.work[i] = self.dual.v.b[i] - self.Qbeta[i]
        self.dual.respond(self.work, self.beta, self.L, self.V)
        for i in range(n):
            self.work[i] = self.V[i] - self.beta[i]
        self.dual.multiply(self.work, self.Qd)
        curvature = dot(self.work, self.Qd, n) / dot(self.work, self.work, n)
        if not (self.adaptive and isfinite(curvature) and curvature > self.L):
            return True
        self.L = max(2 * self.L, curvature)
        return False

    cdef void publish(self, const double* x, const double* Qx) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.dual.v.n):
            self.dual.v.u[i] = min(max(x[i], self.dual.v.lower[i]), self.dual.v.upper[i])
            self.dual.v.g[i] = self.dual.v.b[i] - Qx[i]

    def restart(self):
        self.start()

    def step(self):
        with nogil:
            self.iterate()

    def show(self, bint primal):
        """Move the dual to u_k, or with `primal` to the mixture whose c is c_k."""
        if primal:
            self.publish(self.z, self.Qz)
        else:
            self.publish(self.u, self.Qu)
