"""Graphs of the estimators that tell rows inside a region from those outside."""

from typing import Any, NamedTuple

import numpy as np

from skmeb.onnx._graph import Tensor
from skmeb.onnx._kernels import (
    affine,
    constant_columns,
    expansion,
    exponents,
    fitted_kernel,
    is_radial,
    of_products,
    square,
)


class Membership(NamedTuple):
    """Each is one column."""

    inside: Tensor  # boolean
    decision: Tensor  # `decision_function`
    scores: Tensor  # `score_samples`


def _within(distances: Tensor, model: Any) -> Membership:
    scores = -distances
    decision = scores - float(model.offset_)
    return Membership(decision >= 0, decision, scores)


def ball(x: Tensor, model: Any) -> Membership:
    if fitted_kernel(model).linear:
        return _within(square(x - model.center_).reduce("Sum").apply("Sqrt"), model)
    diagonal = 1 if is_radial(model) else of_products(square(x).reduce("Sum"), model)
    squares = diagonal - 2 * expansion(x, model, model.dual_coef_) + float(model._norm)
    return _within(squares.maximum(0).apply("Sqrt"), model)


def calibrated_ball(x: Tensor, model: Any) -> Membership:
    best = model._scoring_ball()
    if is_radial(best):
        # The largest term is taken out, so that the sum does not underflow far from the data.
        logs = exponents(x, best) + np.log(best.dual_coef_ / best._norm)
        top = logs.reduce("Max")
        scores = top + (logs - top).apply("Exp").reduce("Sum").apply("Log")
    else:
        scores = ball(x, best).scores
        scores = 1 + scores / float(best.radius_) if best.radius_ else scores
    return Membership(scores >= float(model.offset_), scores - float(model.offset_), scores)


def ellipsoid(x: Tensor, model: Any) -> Membership:
    moved, gauges = x - model.center_, constant_columns(x, np.zeros(1))
    if len(model._factor):
        gauges = square(moved @ model._factor.T).reduce("Sum").apply("Sqrt")
    if model.rank_ < len(model.center_):
        if model._basis is None:
            across = moved @ model._normals.T
        else:
            scaled = moved * model._scales
            across = scaled - scaled @ model._basis.T @ model._basis
        off = square(across).reduce("Sum")
        gauges = gauges + (off > 1).as_float() * (2 + off.maximum(1).apply("Log") / 2)
    return _within(gauges, model)


def polytope(x: Tensor, model: Any) -> Membership:
    faces = model.normals_ / model._shape_offsets[:, None]
    return _within(((x - model.center_) @ faces.T).reduce("Max"), model)


def half_space(x: Tensor, model: Any) -> Membership:
    if fitted_kernel(model).linear:
        decision = affine(x, model.coef_, model.intercept_)
    else:
        decision = expansion(x, model, model._coefficients()) + model.intercept_
    return Membership(decision > 0, decision, decision + model.offset_)
