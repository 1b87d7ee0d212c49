"""AutoSVC and AutoSVR: the learned coordinates, then the graph of the model within."""

from collections.abc import Callable
from typing import Any

import numpy as np
from skl2onnx import update_registered_converter

from skmeb._auto.svc import AutoSVC
from skmeb._auto.svr import AutoSVR
from skmeb._auto.warps import PIECES
from skmeb._cells.estimator import Cellwise
from skmeb.onnx import _margins
from skmeb.onnx._cells import _by_cell
from skmeb.onnx._classifiers import _OPTIONS, answers, classifier_operator
from skmeb.onnx._graph import Tensor, join
from skmeb.onnx._operators import alias, register_regressor


def _coordinates(x: Tensor, model: Any) -> Tensor:
    names = getattr(model, "feature_names_in_", np.arange(model.n_features_in_)).tolist()
    encodings, d = model._encodings, len(names)
    if text := [name for name, each in zip(names, encodings, strict=True) if "labels" in each]:
        raise NotImplementedError(
            f"This {type(model).__name__} cannot be exported to ONNX, since the columns {text} "
            "hold text or categories. Encode them as numbers before the fit, or save the model "
            "with skops or pickle."
        )
    gaps = x.apply("Equal", x).apply("Not")
    filled = gaps.apply("Where", np.array([each["fill"] for each in encodings]), x)
    warps = [(k + d * part, *rest) for k, e in enumerate(encodings) for part, *rest in e["warps"]]
    # A warp is the sum of its pieces' rises, each times the share of it that lies below the value.
    starts, rises = np.zeros((2, len(warps), PIECES))
    widths = np.ones_like(starts)
    for row, (_, knots, heights) in enumerate(warps):
        at = row, slice(len(knots) - 1)
        starts[at], widths[at], rises[at] = knots[:-1], np.diff(knots), np.diff(heights)
    parts = join([filled, gaps.as_float()]).columns(np.array([warp[0] for warp in warps]))
    shares = ((parts.apply("Unsqueeze", np.array([2])) - starts) / widths).maximum(0).minimum(1)
    return (shares * rises).reduce("Sum", keep=False)


def _within(x: Tensor, model: Any, answer: Callable[[Tensor, Any], Tensor]) -> Tensor:
    """answer(coordinates, search), for the one search or for that of each row's cell."""
    x, inner = _coordinates(x, model), model.best_estimator_
    return _by_cell(x, inner, answer) if isinstance(inner, Cellwise) else answer(x, inner)


def _classify(x: Tensor, model: Any, options: dict[str, Any]) -> tuple[Tensor, Tensor]:
    def build(rows: Tensor, search: Any) -> _margins.Decision:
        return _margins.one_vs_one(rows, search.best_estimator_)

    def side_by_side(rows: Tensor, search: Any) -> Tensor:
        winners, scores = answers(rows, search, build, options)
        return join([winners.as_float(), scores])

    both = _within(x, model, side_by_side)
    return both.columns(np.array([0])).as_index(), both.columns(1 + np.arange(len(model.classes_)))


def _regress(x: Tensor, model: Any) -> Tensor:
    return _within(x, model, lambda rows, cell: _margins.regression(rows, cell.best_estimator_))


def register_automatic() -> None:
    shape, convert, parse = classifier_operator(AutoSVC, _classify)
    update_registered_converter(
        AutoSVC, alias(AutoSVC), shape, convert, parser=parse, options=_OPTIONS
    )
    register_regressor(AutoSVR, _regress)
