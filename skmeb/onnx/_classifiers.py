"""skl2onnx's operator for classifiers, with the outputs and options of scikit-learn's own."""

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
from skmeb.onnx._graph import Tensor
from skmeb.onnx._margins import Decision
from skmeb.onnx._operators import alias, count_rows, float_type, read_input, write

# Each option's values. The first is its default.
_OPTIONS: dict[str, list[Any]] = {
    "zipmap": [True, False, "columns"],
    "raw_scores": [False, True],
    "output_class_labels": [False, True],
    "nocl": [False, True],
}


def _options(scope: Any, model: Any) -> dict[str, Any]:
    options = dict(scope.get_options(model, {name: values[0] for name, values in _OPTIONS.items()}))
    if options["zipmap"] is True and not hasattr(model, "predict_proba"):
        options["zipmap"] = False
    if options["zipmap"] and options["output_class_labels"]:
        raise ValueError("The option output_class_labels needs zipmap=False.")
    return options


def _is_pairwise(model: Any) -> bool:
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
            raise NotFittedError("This SVC was fitted without probability=True. Fit it again.")
        return probabilities(model._calibration, decision)
    if options["zipmap"] and _is_pairwise(model):
        raise ValueError(
            "With decision_function_shape='ovo' the scores belong to pairs, not to classes, so "
            "they need the option zipmap=False."
        )
    return decision.scores


def _write_dictionaries(scores: Tensor, labels: Any, output: Any, container: Any) -> None:
    keys = {
        "classlabels_int64s" if labels.dtype.kind == "i" else "classlabels_strings": labels.tolist()
    }
    single = scores.apply("Cast", to=TensorProto.FLOAT).name
    container.add_node(
        "ZipMap", single, output.full_name, op_domain="ai.onnx.ml", name=f"{single}_map", **keys
    )


def register_classifier(cls: type, build: Callable[[Tensor, Any], Decision]) -> None:
    def parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> Any:
        check_is_fitted(model)
        operator = scope.declare_local_operator(alias(cls), model)
        operator.inputs = inputs
        for name, kind in _outputs(model, _options(scope, model), inputs).items():
            operator.outputs.append(scope.declare_local_variable(name, kind))
        return operator.outputs

    def shape(operator: Any) -> None:
        model, rows = operator.raw_operator, count_rows(operator)
        options = _options(operator.scope_inst, model)
        (label, *others), scores = operator.outputs, float_type(operator.inputs)
        label.type = _label_type(_labels(model, options))([rows])
        if options["zipmap"] == "columns":
            for column in others:
                column.type = scores([rows])
        elif not options["zipmap"]:
            # With more than three classes, the number of pairs is not the number of classes.
            count = len(model.classes_)
            others[0].type = scores([rows, None if _is_pairwise(model) and count > 3 else count])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        model, x = operator.raw_operator, read_input(scope, operator, container)
        options, decision = _options(scope, model), build(x, model)
        labels, scores = _labels(model, options), _scores(model, decision, options)
        label, *others = operator.outputs
        x.graph.op("Gather", labels, decision.winners.reshape(-1), output=label.full_name)
        if options["zipmap"] == "columns":
            for place, column in enumerate(others):
                write(scores.columns(np.array([place])).reshape(-1), column)
        elif options["zipmap"]:
            _write_dictionaries(scores, labels, others[0], container)
        else:
            write(scores, others[0])
            if options["output_class_labels"]:
                x.graph.op("Identity", labels, output=others[1].full_name)

    update_registered_converter(cls, alias(cls), shape, convert, parser=parse, options=_OPTIONS)
