"""Cellwise: each row goes down the cuts, and through its own cell's graph only."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from skl2onnx import update_registered_converter
from sklearn.base import is_classifier

from skmeb import Cellwise
from skmeb._cells.tree import Tree
from skmeb.onnx._classifiers import _OPTIONS, answers, classifier_operator
from skmeb.onnx._graph import Tensor, join
from skmeb.onnx._operators import alias, count_rows, float_type, read_input, write


def _heights(x: Tensor, tree: Tree, n_features: int) -> Tensor:
    """A column for each cut. Rows that are longer than the directions are folded first."""
    if (width := tree.directions.shape[1]) < n_features:
        padded = x.apply("Pad", np.array([0, 0, 0, -n_features % width]))
        folds = padded.reshape(-1, -(-n_features // width), width)
        x = folds.apply("ReduceSum", np.array([1]), keepdims=0)
    return x @ np.ascontiguousarray(tree.directions.T)


def _cells(x: Tensor, tree: Tree, n_features: int) -> Tensor:
    """Each row's cell, as a vector. The cells are numbered after the cuts, and lead nowhere."""
    cuts = len(tree.children)
    following = np.where(tree.children < 0, cuts + ~tree.children, tree.children).ravel()
    following = np.concatenate([following, np.repeat(cuts + np.arange(tree.n_cells), 2)])
    right = (_heights(x, tree, n_features) > tree.thresholds).as_index()
    node, level = right.columns(np.array([0])) * np.array(0), np.array([0])
    while len(level):
        side = right.apply("GatherElements", node.minimum(np.array(cuts - 1)), axis=1)
        node = x.graph.op("Gather", following, node * np.array(2) + side)
        level = tree.children[level][tree.children[level] >= 0]
    return (node - np.array(cuts)).reshape(-1)


def _by_cell(x: Tensor, model: Any, answer: Callable[[Tensor, Any], Tensor]) -> Tensor:
    """answer(rows, their cell's model) for all rows, in their order."""
    tree = Tree(**model._tree)
    if tree.n_cells == 1:
        return answer(x, model.estimators_[0])
    cells, places, parts = _cells(x, tree, model.n_features_in_), [], []
    for number, cell in enumerate(model.estimators_):
        at = cells.apply("Equal", np.array(number)).apply("NonZero").reshape(-1)
        # Not every operator takes a batch of no rows, so the first row goes through each cell.
        rows = x.apply("Gather", x.graph.op("Concat", np.array([0]), at, axis=0), axis=0)
        parts.append(answer(rows, cell).apply("Slice", [1], [np.iinfo(np.int64).max], [0]))
        places.append(at)
    stacked, order = (x.graph.op("Concat", *each, axis=0) for each in (parts, places))
    return stacked.apply("ScatterND", order.reshape(-1, 1), stacked)


def register_cellwise(builders: Mapping[type, Callable[[Tensor, Any], Any]]) -> None:
    """`builders` has the graph of each class that a cell's model may be of."""

    def build(x: Tensor, cell: Any) -> Any:
        return next(builders[kind] for kind in type(cell).__mro__ if kind in builders)(x, cell)

    def classify(x: Tensor, model: Any, options: dict[str, Any]) -> tuple[Tensor, Tensor]:
        def side_by_side(rows: Tensor, cell: Any) -> Tensor:
            winners, scores = answers(rows, cell, build, options)
            return join([winners.as_float(), scores])

        both = _by_cell(x, model, side_by_side)
        scores = both.apply("Slice", [1], [np.iinfo(np.int64).max], [1])
        return both.columns(np.array([0])).as_index(), scores

    shape_labels, convert_labels, parse_labels = classifier_operator(Cellwise, classify)

    def parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> Any:
        if is_classifier(model):
            return parse_labels(scope, model, inputs)
        operator = scope.declare_local_operator(alias(Cellwise), model)
        operator.inputs = inputs
        operator.outputs.append(scope.declare_local_variable("variable", float_type(inputs)()))
        return operator.outputs

    def shape(operator: Any) -> None:
        if is_classifier(operator.raw_operator):
            shape_labels(operator)
        else:
            operator.outputs[0].type = float_type(operator.inputs)([count_rows(operator), 1])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        if is_classifier(model := operator.raw_operator):
            convert_labels(scope, operator, container)
        else:
            x = read_input(scope, operator, container)
            write(_by_cell(x, model, build), operator.outputs[0])

    update_registered_converter(
        Cellwise, alias(Cellwise), shape, convert, parser=parse, options=_OPTIONS
    )
