"""Kernels and duals in 400-digit decimals, and an active-set method that solves the duals.

That is enough for a polynomial of degree 5 on values of 1e13 to keep 200 digits after every
cancellation.
"""

import decimal
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

CONTEXT = decimal.Context(prec=400)
ZERO, INFINITY = Decimal(0), Decimal("Infinity")
# Exponentials and roots are slow, and need fewer digits: they are at most 1, or are distances.
_SHORT = decimal.Context(prec=60)
# A ridge of this share of the kernel's size makes every face's system regular.
_RIDGE = {"linear": Decimal("1e-200"), "poly": Decimal("1e-200"), "other": Decimal("1e-50")}

_to_decimal = np.frompyfunc(Decimal, 1, 1)


def exact(values):
    return _to_decimal(np.asarray(values, dtype=float).astype(object))


def exact_kernel(kernel, X, Z, gamma=1.0, degree=3, coef0=0.0):
    """Of rows that are already exact. "distance" is -|x - z|, which is conditionally definite."""
    if kernel in ("linear", "poly"):
        products = X @ Z.T
        if kernel == "linear":
            return products
        return (Decimal(gamma) * products + Decimal(coef0)) ** int(degree)
    differences = X[:, None] - Z[None]
    sums = (abs(differences) if kernel == "laplacian" else differences**2).sum(axis=2)
    if kernel == "distance":
        return -np.frompyfunc(_SHORT.sqrt, 1, 1)(sums)
    # Below exp(-300) a value is nothing beside the 60 digits of the diagonal.
    return np.frompyfunc(lambda x: _SHORT.exp(-min(x, 300)), 1, 1)(Decimal(gamma) * sums)


def ridge_for(kernel, K):
    return _RIDGE.get(kernel, _RIDGE["other"]) * (abs(K).max() or 1)


def _solve(A, b):
    """Gaussian elimination with partial pivoting."""
    A, n = np.column_stack([A, b]), len(b)
    for j in range(n):
        pivot = j + abs(A[j:, j]).argmax()
        A[[j, pivot]] = A[[pivot, j]]
        A[j + 1 :, j:] -= np.outer(A[j + 1 :, j] / A[j, j], A[j, j:])
    x = np.full(n, ZERO)
    for j in reversed(range(n)):
        x[j] = (A[j, n] - A[j, j + 1 : n] @ x[j + 1 :]) / A[j, j]
    return x


@dataclass
class ExactDual:
    """max b.u - u.Q.u / 2 over lower <= u <= upper, with sum(u) = total unless that is None."""

    Q: np.ndarray
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    total: Decimal | None
    ridge: Decimal

    def feasible(self, u):
        """A feasible point near u. The total is met by the variables that are already free."""
        u = np.minimum(np.maximum(u, self.lower), self.upper)
        if self.total is not None:
            free = (self.lower < u) & (u < self.upper)
            for i in np.lexsort((-abs(u).astype(float), ~free)):
                u[i] = min(max(u[i] + self.total - u.sum(), self.lower[i]), self.upper[i])
        return u

    def maximum(self, start, enough=INFINITY):
        """The optimum from below, or the value of any feasible point that reaches `enough`."""
        u = self.feasible(start)
        free = (self.lower < u) & (u < self.upper)
        for _ in range(50 * len(u) + 50):
            products = self.Q @ u
            if (value := self.b @ u - u @ products / 2) >= enough:
                return value
            g = self.b - products - self.ridge * u
            if self.total is not None and not free.any():
                free[np.where(u < self.upper, g, -INFINITY).argmax()] = True
            at, (step, multiplier) = np.flatnonzero(free), self._face_step(free, g)
            ends = np.where(step > 0, self.upper[at], self.lower[at])
            room = [
                (e - x) / s if s else INFINITY for e, x, s in zip(ends, u[at], step, strict=True)
            ]
            if len(at) > (self.total is not None) and (length := min(room)) < 1:
                u[at] += length * step
                blocked = room.index(length)
                u[at[blocked]], free[at[blocked]] = ends[blocked], False
                continue
            if len(at) > (self.total is not None):
                u[at] += step
                g -= self.Q[:, at] @ step
            pull = np.where(g > multiplier, u < self.upper, u > self.lower) & ~free
            pull = np.where(pull, abs(g - multiplier), ZERO)
            if pull.max() <= Decimal("1e-150") * abs(self.b).max():
                return self.b @ u - u @ self.Q @ u / 2
            free[pull.argmax()] = True
        raise RuntimeError("The exact solver did not finish.")

    def _face_step(self, free, g):
        A, right = self.Q[np.ix_(free, free)] + np.diag(np.full(free.sum(), self.ridge)), g[free]
        if self.total is None:
            return _solve(A, right), ZERO
        ones = np.full(len(A), Decimal(1))
        A = np.vstack([np.column_stack([A, ones]), np.append(ones, ZERO)])
        x = _solve(A, np.append(right, ZERO))
        return x[:-1], x[-1]
