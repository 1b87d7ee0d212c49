"""skl2onnx's operator for classifiers, with the outputs and options of scikit-learn's own."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from onnx import TensorProto
from skl2onnx import update_registered_converter
from skl2onnx.common.data_types import (
    DictionaryType,
    FloatTensorType,
    Int64TensorType,
    SequenceType,
    StringTensorType,
)
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skmeb.onnx._calibration import probabilities
from skmeb.onnx._graph import Graph, Tensor
from skmeb.onnx._margins import Decision
from skmeb.onnx._operators import alias, count_rows, float_type, read_input, write

# Each option's values. The first is its default.
_OPTIONS: dict[str, list[Any]] = {
    "zipmap": [True, False, "columns"],
    "raw_scores": [False, True],
    "output_class_labels": [False, True],
    "nocl": [False, True],
}
_DEFAULTS = {name: values[0] for name, values in _OPTIONS.items()}


def _options(scope: Any, model: Any) -> dict[str, Any]:
    options = dict(scope.get_options(model, dict(_DEFAULTS)))
    if options["zipmap"] is True and not hasattr(model, "predict_proba"):
        options["zipmap"] = False
    if options["zipmap"] and options["output_class_labels"]:
        raise ValueError("The option output_class_labels needs zipmap=False.")
    calibrated = hasattr(model, "predict_proba") and not options["raw_scores"]
    if options["zipmap"] and _is_pairwise(model) and not calibrated:
        raise ValueError(
            "With decision_function_shape='ovo' the scores belong to pairs, not to classes, so "
            "they need the option zipmap=False."
        )
    return options


def _is_pairwise(model: Any) -> bool:
    model = getattr(model, "estimators_", [model])[0]
    return getattr(model, "decision_function_shape", "ovr") == "ovo" and len(model.classes_) > 2


def _labels(model: Any, options: dict[str, Any]) -> Any:
    """As ONNX holds them: 64-bit integers or strings. `fit` refuses floats that are not whole."""
    classes = np.arange(len(model.classes_)) if options["nocl"] else np.asarray(model.classes_)
    values = classes.tolist()
    if all(isinstance(value, str) for value in values):
        return np.array(values)
    whole = (isinstance(value, int | float | np.number) for value in values)
    if classes.dtype.kind not in "mM" and all(whole) and all(-(2**63) <= v < 2**63 for v in values):
        return np.array([int(value) for value in values], dtype=np.int64)
    raise ValueError(
        "ONNX's labels are strings or signed 64-bit integers, which cannot hold the classes "
        f"{classes[0]} to {classes[-1]}. Pass options={{'nocl': True}} to get each class's "
        "position in classes_ instead."
    )


def _label_type(labels: Any) -> Any:
    return Int64TensorType if labels.dtype.kind == "i" else StringTensorType


def _outputs(model: Any, options: dict[str, Any], inputs: list[Any]) -> dict[str, Any]:
    """Their names and types, in order."""
    labels, scores = _labels(model, options), float_type(inputs)
    label, prefix = _label_type(labels), "i" if labels.dtype.kind == "i" else "s"
    if options["zipmap"] == "columns":
        return {"output_label": label()} | {f"{prefix}{each}": scores() for each in labels}
    if options["zipmap"]:
        mapped = SequenceType(DictionaryType(label([]), FloatTensorType([])))
        return {"output_label": label(), "output_probability": mapped}
    listed = {"class_labels": label([len(labels)])} if options["output_class_labels"] else {}
    return {"label": label(), "probabilities": scores()} | listed


def _scores(model: Any, decision: Decision, options: dict[str, Any]) -> Tensor:
    if hasattr(model, "predict_proba") and not options["raw_scores"]:
        if model._calibration is None:
            raise NotFittedError(
                f"This {type(model).__name__} was fitted without probability=True. Fit it again."
            )
        return probabilities(model._calibration, decision)
    return decision.scores


def _write_dictionaries(scores: Tensor, labels: Any, output: Any, container: Any) -> None:
    keys = {
        "classlabels_int64s" if labels.dtype.kind == "i" else "classlabels_strings": labels.tolist()
    }
    single = scores.apply("Cast", to=TensorProto.FLOAT).name
    container.add_node(
        "ZipMap", single, output.full_name, op_domain="ai.onnx.ml", name=f"{single}_map", **keys
    )


class _Layout:
    """An operator that turns a label and a matrix of scores into the outputs that were asked for.

    Ensembles and searches declare a classifier's own operator themselves, and expect those two
    tensors from it, so the options for the outputs cannot be its business.
    """

    def __init__(self, labels: Any, zipmap: Any) -> None:
        self.labels, self.zipmap = labels, zipmap

    def shape(self, operator: Any) -> None:
        rows = operator.inputs[0].get_first_dimension()
        label, *others = operator.outputs
        for output in [label, *others] if self.zipmap == "columns" else [label]:
            output.type = type(output.type)([rows])
        if not self.zipmap:
            others[0].type = operator.inputs[1].type

    def convert(self, scope: Any, operator: Any, container: Any) -> None:
        graph, (label, *others) = Graph(scope, container), operator.outputs
        winners, scores = (Tensor(graph, variable.full_name) for variable in operator.inputs)
        winners.apply("Identity", output=label.full_name)
        if self.zipmap == "columns":
            for place, column in enumerate(others):
                write(scores.columns(np.array([place])).reshape(-1), column)
        elif self.zipmap:
            _write_dictionaries(scores, self.labels, others[0], container)
        else:
            write(scores, others[0])
            graph.op("Identity", self.labels, output=others[1].full_name)


update_registered_converter(
    _Layout,
    alias(_Layout),
    lambda operator: operator.raw_operator.shape(operator),
    lambda scope, operator, container: operator.raw_operator.convert(scope, operator, container),
)


def answers(
    x: Tensor, model: Any, build: Callable[[Tensor, Any], Decision], options: dict[str, Any]
) -> tuple[Tensor, Tensor]:
    """Each row's class, as a column of indices, and the scores that the options ask for."""
    decision = build(x, model)
    return decision.winners, _scores(model, decision, options)


def register_classifier(cls: type, build: Callable[[Tensor, Any], Decision]) -> None:
    shape, convert, parse = classifier_operator(cls, functools.partial(answers, build=build))
    update_registered_converter(cls, alias(cls), shape, convert, parser=parse, options=_OPTIONS)


def classifier_operator(
    cls: type, answer: Callable[..., tuple[Tensor, Tensor]]
) -> tuple[Callable[..., Any], ...]:
    """skl2onnx's shape calculator, converter and parser."""

    def parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> Any:
        check_is_fitted(model)
        options = _options(scope, model)
        wanted, labels = _outputs(model, options, inputs), _labels(model, options)
        if not (options["zipmap"] or options["output_class_labels"]):
            return _declare(scope, cls, model, inputs, wanted)
        tensors = {"winners": _label_type(labels)(), "scores": float_type(inputs)()}
        inputs = _declare(scope, cls, model, inputs, tensors)
        return _declare(scope, _Layout, _Layout(labels, options["zipmap"]), inputs, wanted)

    def shape(operator: Any) -> None:
        model, rows = operator.raw_operator, count_rows(operator)
        options = operator.scope_inst.get_options(model, dict(_DEFAULTS))
        (label, scores), count = operator.outputs, len(model.classes_)
        label.type = _label_type(_labels(model, options))([rows])
        # With more than three classes, the number of pairs is not the number of classes.
        width = None if _is_pairwise(model) and count > 3 else count
        scores.type = float_type(operator.inputs)([rows, width])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        model, x = operator.raw_operator, read_input(scope, operator, container)
        options = container.get_options(model, dict(_DEFAULTS))
        winners, values = answer(x, model, options=options)
        (label, scores), labels = operator.outputs, _labels(model, options)
        x.graph.op("Gather", labels, winners.reshape(-1), output=label.full_name)
        write(values, scores)

    return shape, convert, parse


def _declare(scope: Any, cls: type, model: Any, inputs: list[Any], outputs: dict[str, Any]) -> Any:
    operator = scope.declare_local_operator(alias(cls), model)
    operator.inputs = inputs
    for name, kind in outputs.items():
        operator.outputs.append(scope.declare_local_variable(name, kind))
    return list(operator.outputs)
