"""Check both bounds of a certificate in multiple precision, with no allowance for cancellation.

`upper` must be at least the objective of the model as it is stored, and `lower` at most the
optimum. A float64 audit would share the solver's blind spots.
"""

import decimal
import itertools
from decimal import Decimal

import numpy as np
from sklearn.base import is_classifier, is_regressor

from tests.support import oracles
from tests.support.audit import _costs, _intercept_kind, dense, unit_faces
from tests.support.exact_dual import (
    CONTEXT,
    INFINITY,
    ZERO,
    ExactDual,
    exact,
    exact_kernel,
    ridge_for,
)
from tests.support.objectives import dual_caps

# The only slack, as a share of a bound: the costs C * weight and a sum of bounds are rounded.
LAST_DIGITS = Decimal("1e-14")
# An optimum of 0 comes out of the exact solver as its own rounding.
_UNDERFLOW = Decimal("1e-300")


def minus_distance(X, Z):
    """A kernel that is definite only on coefficients that sum to zero."""
    return -np.linalg.norm(dense(X)[:, None] - dense(Z)[None], axis=2)


class Fit:
    """A fitted model beside its exact training problem.

    With `ordered` false, `support_` is no guide to the rows, as after a shuffle.
    """

    def __init__(self, model, X, y, weights, ordered):
        self.model, self.y, self.ordered, self.X = model, y, ordered, exact(X)
        self.weights = np.ones(len(X)) if weights is None else np.asarray(weights, dtype=float)
        kernel = getattr(model, "kernel", "linear")
        self.name = "distance" if kernel is minus_distance else kernel
        self._K = self.X if kernel == "precomputed" else None

    def kernel(self, X, Z):
        if self.name in ("linear", "distance"):
            return exact_kernel(self.name, X, Z)
        model = self.model
        return exact_kernel(self.name, X, Z, model.gamma_, model.degree, float(model.coef0))

    @property
    def K(self):
        if self._K is None:
            self._K = self.kernel(self.X, self.X)
        return self._K

    def expansion(self, coef):
        """An expansion's values on the training rows, and its squared norm."""
        if not len(coef):
            return np.full(len(self.X), ZERO), ZERO
        if self.ordered:
            values = self.K[:, self.model.support_] @ coef
            return values, coef @ values[self.model.support_]
        vectors = exact(dense(self.model.support_vectors_))
        return self.kernel(self.X, vectors) @ coef, coef @ self.kernel(vectors, vectors) @ coef

    def plane(self, index, coef):
        if self.name != "linear":
            return self.expansion(coef)
        w = exact(dense(self.model.coef_)[index])
        return self.X @ w, w @ w

    def start(self, coef):
        u = np.full(len(self.X), ZERO)
        if self.ordered:
            u[self.model.support_] = coef
        return u


def _enclosing(size, distances, weights, nu):
    if not nu:
        return max(size, distances[weights > 0].max())
    return size + _caps(weights, nu) @ np.maximum(distances - size, ZERO)


def _caps(weights, nu):
    if not nu:
        return np.where(weights > 0, INFINITY, ZERO)
    return exact(weights) / (Decimal(float(nu)) * exact(weights).sum())


def _ball(fit):
    model, coef = fit.model, exact(fit.model.dual_coef_)
    if fit.name == "linear":
        distances = ((fit.X - exact(model.center_)) ** 2).sum(axis=1)
    else:
        values, norm = fit.expansion(coef)
        distances = np.diag(fit.K) - 2 * values + norm
    upper = _enclosing(Decimal(model.radius_) ** 2, distances, fit.weights, model.nu)

    def dual():
        zeros, caps = np.full(len(fit.X), ZERO), _caps(fit.weights, model.nu)
        ridge = ridge_for(fit.name, fit.K)
        return ExactDual(2 * fit.K, np.diag(fit.K), zeros, caps, Decimal(1), ridge), fit.start(coef)

    yield upper, dual


def _one_class(fit):
    model, coef = fit.model, exact(dense(fit.model.dual_coef_)[0])
    (values, norm), rho, caps = fit.plane(0, coef), Decimal(model.offset_[0]), exact(fit.weights)
    total, zeros = Decimal(float(model.nu)) * caps.sum(), np.full(len(caps), ZERO)
    yield (
        norm / 2 - total * rho + caps @ np.maximum(rho - values, ZERO),
        lambda: (
            ExactDual(fit.K, zeros, zeros, caps, total, ridge_for(fit.name, fit.K)),
            fit.start(coef),
        ),
    )


def _regression(fit):
    model, coef, y = fit.model, exact(fit.model.dual_coef_[0]), exact(fit.y)
    values, norm = fit.plane(0, coef)
    costs, epsilon = exact(float(model.C) * fit.weights), Decimal(float(model.epsilon))
    errors = abs(y - values - Decimal(model.intercept_[0]))

    def dual():
        """Each coefficient is the sum of a positive and a negative variable."""
        zeros, u = np.full(len(y), ZERO), fit.start(coef)
        b, ridge = np.r_[y - epsilon, y + epsilon], ridge_for(fit.name, fit.K)
        box = np.r_[zeros, -costs], np.r_[costs, zeros]
        return ExactDual(np.tile(fit.K, (2, 2)), b, *box, ZERO, ridge), np.r_[u, u]

    yield norm / 2 + costs @ np.maximum(errors - epsilon, ZERO), dual


def _binary_problems(model, y):
    member, coef = np.array([y == label for label in model.classes_], dtype=int), model.dual_coef_
    if len(member) == 2:
        yield member[1] - member[0], coef[0]
    elif not hasattr(model, "kernel"):
        yield from zip(2 * member - 1, coef, strict=True)
    else:
        own = np.repeat(np.arange(len(member)), model.n_support_)
        for i, j in itertools.combinations(range(len(member)), 2):
            yield member[i] - member[j], (own == i) * coef[j - 1] + (own == j) * coef[i]


def margin_dual(K, signs, costs, squared, kind, ridge):
    """On the rows with a cost. An infinite cost is the hard margin's."""
    Q = K + (kind == "penalised")
    if squared:
        Q, costs = Q + np.diag(1 / (2 * costs)), np.full(len(costs), INFINITY)
    box = np.where(signs < 0, -costs, ZERO), np.where(signs > 0, costs, ZERO)
    return ExactDual(Q, exact(signs), *box, ZERO if kind == "free" else None, ridge)


def _margins(fit):
    model, kind = fit.model, _intercept_kind(fit.model)
    squared, all_costs = model.loss != "hinge", _costs(model, fit.y, fit.weights)
    for index, (signs, coef) in enumerate(_binary_problems(model, fit.y)):
        used, coef = (signs != 0) & (all_costs > 0), exact(coef)
        costs, (values, norm) = exact(all_costs[used]), fit.plane(index, coef)
        bias = ZERO if kind == "none" else Decimal(model.intercept_[index])
        norm += (kind == "penalised") * bias**2
        margins = signs[used].astype(object) * (values[used] + bias)
        if model.C == np.inf:
            upper = norm / 2 / margins.min() ** 2 if margins.min() > 0 else INFINITY
        else:
            upper = norm / 2 + costs @ np.maximum(1 - margins, ZERO) ** (1 + squared)

        def dual(used=used, signs=signs, costs=costs, coef=coef):
            K, ridge = fit.K[np.ix_(used, used)], ridge_for(fit.name, fit.K)
            return margin_dual(K, signs[used], costs, squared, kind, ridge), fit.start(coef)[used]

        yield upper, dual


def _assert_polytope(fit):
    """A linear program's optimum is at most the exact objective of the centre that HiGHS finds."""
    model, claim, faces = fit.model, fit.model.certificate_, unit_faces(fit.model)
    heights = (fit.X - exact(model.center_)) @ exact(faces).T
    # The faces are known to the test only as rounded quotients.
    slack = LAST_DIGITS * abs(heights).max()
    upper = _enclosing(Decimal(model.scale_), heights.max(axis=1), fit.weights, model.nu)
    assert upper <= Decimal(claim.upper) + slack, f"the model scores {upper:.17g}: {claim}"
    moved, caps = (fit.X - exact(model.center_)).astype(float), dual_caps(fit.weights, model.nu)
    optimum = oracles.polytope_optimum(moved, faces, caps)
    assert claim.lower <= optimum.upper + optimum.rounding, f"the optimum is {optimum}: {claim}"


def assert_exactly_certified(model, X, y=None, weights=None, *, ordered=True, solve=True):
    """With `solve` false only the upper bound is checked, which needs no exact solver."""
    claim = model.certificate_
    assert claim.lower <= claim.upper, f"the bounds cross: {claim}"
    with decimal.localcontext(CONTEXT):
        fit = Fit(model, dense(X), y, weights, ordered)
        if hasattr(model, "shape"):
            return _assert_polytope(fit)
        kind = _margins if is_classifier(model) else _regression if is_regressor(model) else None
        uppers, duals = zip(
            *(kind or (_ball if hasattr(model, "radius_") else _one_class))(fit), strict=True
        )
        upper, lower = sum(uppers), Decimal(claim.lower)
        slack = LAST_DIGITS * abs(upper) if upper.is_finite() else ZERO
        assert upper <= Decimal(claim.upper) + slack, f"the model scores {upper:.17g}: {claim}"
        if solve and lower.is_finite():
            _assert_reached(
                lower - LAST_DIGITS * abs(lower) - _UNDERFLOW, [dual() for dual in duals], claim
            )


def _assert_reached(lower, duals, claim):
    """The model's own coefficients mostly show that. Else the duals are solved, one by one."""
    values = [dual.maximum(start, -INFINITY) for dual, start in duals]
    for index, (dual, start) in enumerate(duals):
        values[index] = dual.maximum(start, lower - sum(values) + values[index])
    assert sum(values) >= lower, f"the optimum is {sum(values):.17g}: {claim}"


def assert_exact_distance(result, X, Y):
    """The hard margin between two hulls has the objective 2 / distance^2."""
    claim = result.certificate
    with decimal.localcontext(CONTEXT):
        rows, signs = exact(np.vstack([X, Y])), np.repeat([1, -1], [len(X), len(Y)])
        K = exact_kernel("linear", rows, rows)
        costs, ridge = np.full(len(K), INFINITY), ridge_for("linear", K)
        optimum = margin_dual(K, signs, costs, False, "free", ridge).maximum(np.full(len(K), ZERO))
        distance = (2 / optimum).sqrt()
        slack = LAST_DIGITS * distance + Decimal("1e-90") * (abs(rows).max() or 1)
        assert Decimal(claim.lower) - slack <= distance <= Decimal(claim.upper) + slack, (
            f"the distance is {distance:.17g}: {claim}"
        )
