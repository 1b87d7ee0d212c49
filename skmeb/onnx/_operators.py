"""skl2onnx's operators for each kind of estimator, with the outputs of scikit-learn's own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from onnx import TensorProto
from skl2onnx import get_model_alias, update_registered_converter
from skl2onnx.common.data_types import (
    DictionaryType,
    DoubleTensorType,
    FloatTensorType,
    Int64TensorType,
    SequenceType,
    StringTensorType,
)
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skmeb.onnx._calibration import probabilities
from skmeb.onnx._graph import Graph, Tensor, join
from skmeb.onnx._margins import Decision
from skmeb.onnx._regions import Membership

_CLASSIFIER_OPTIONS = {
    "zipmap": [True, False],
    "raw_scores": [True, False],
    "output_class_labels": [False],
    "nocl": [True, False],
}


def _alias(cls: type) -> str:
    return f"Skmeb{cls.__name__}"


def _float_type(inputs: list[Any]) -> Any:
    double = any(isinstance(variable.type, DoubleTensorType) for variable in inputs)
    return DoubleTensorType if double else FloatTensorType


def _count_rows(operator: Any) -> int | None:
    """Also checks that the inputs, side by side, are the features of a fitted model."""
    model = operator.raw_operator
    check_is_fitted(model)
    shapes = [variable.type.shape for variable in operator.inputs]
    widths = [shape[1] if len(shape) == 2 else 0 for shape in shapes]
    expected = getattr(model, "n_features_in_", None)  # A callable kernel may have no features.
    if expected and all(isinstance(w, int) and w for w in widths) and sum(widths) != expected:
        raise ValueError(
            f"The ONNX input has {sum(widths)} features, but {type(model).__name__} was fitted "
            f"on {expected}."
        )
    rows: int | None = operator.inputs[0].get_first_dimension()
    return rows


def _read_input(scope: Any, operator: Any, container: Any) -> Tensor:
    graph = Graph(scope, container)
    return join([Tensor(graph, variable.full_name).as_float() for variable in operator.inputs])


def _write(values: Tensor, output: Any) -> None:
    double = isinstance(output.type, DoubleTensorType)
    kind = TensorProto.DOUBLE if double else TensorProto.FLOAT
    values.apply("Cast", to=kind, output=output.full_name)


def register_regressor(cls: type, build: Callable[[Tensor, Any], Tensor]) -> None:
    def shape(operator: Any) -> None:
        operator.outputs[0].type = _float_type(operator.inputs)([_count_rows(operator), 1])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        x = _read_input(scope, operator, container)
        _write(build(x, operator.raw_operator), operator.outputs[0])

    update_registered_converter(cls, _alias(cls), shape, convert)


def _labels(model: Any) -> Any:
    """ONNX's labels are integers or strings. Floats are whole numbers, or `fit` refuses them."""
    classes = np.asarray(model.classes_)
    if classes.dtype.kind == "O":
        classes = np.array(classes.tolist())
    return classes.astype(np.int64) if classes.dtype.kind in "biuf" else classes


def _label_type(model: Any) -> Any:
    return Int64TensorType if _labels(model).dtype.kind == "i" else StringTensorType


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
        operator = scope.declare_local_operator(_alias(cls), model)
        operator.inputs, label, scores = inputs, _label_type(model)(), _float_type(inputs)()
        outputs = {"label": label, "probabilities": scores}
        if hasattr(model, "predict_proba") and scope.get_options(model, {"zipmap": True})["zipmap"]:
            mapped = SequenceType(DictionaryType(_label_type(model)([]), FloatTensorType([])))
            outputs = {"output_label": label, "output_probability": mapped}
        for name, kind in outputs.items():
            operator.outputs.append(scope.declare_local_variable(name, kind))
        return operator.outputs

    def shape(operator: Any) -> None:
        model, rows = operator.raw_operator, _count_rows(operator)
        # With more than three classes, the number of pairs is not the number of classes.
        pairwise = getattr(model, "decision_function_shape", "ovr") == "ovo"
        width = None if pairwise and len(model.classes_) > 3 else len(model.classes_)
        operator.outputs[0].type = _label_type(model)([rows])
        if not isinstance(operator.outputs[1].type, SequenceType):
            operator.outputs[1].type = _float_type(operator.inputs)([rows, width])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        model, x = operator.raw_operator, _read_input(scope, operator, container)
        decision = build(x, model)
        label, scores = operator.outputs[0].full_name, decision.scores
        x.graph.op("Gather", _labels(model), decision.winners.reshape(-1), output=label)
        raw = container.get_options(model, {"raw_scores": False})["raw_scores"]
        if hasattr(model, "predict_proba") and not raw:
            if model._calibration is None:
                raise NotFittedError("This SVC was fitted without probability=True. Fit it again.")
            scores = probabilities(model._calibration, decision)
        if isinstance(operator.outputs[1].type, SequenceType):
            _write_dictionaries(scores, _labels(model), operator.outputs[1], container)
        else:
            _write(scores, operator.outputs[1])

    update_registered_converter(
        cls, _alias(cls), shape, convert, parser=parse, options=_CLASSIFIER_OPTIONS
    )


def register_detector(cls: type, build: Callable[[Tensor, Any], Membership]) -> None:
    def parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> Any:
        operator = scope.declare_local_operator(get_model_alias(type(model)), model)
        operator.inputs = inputs
        operator.outputs.append(scope.declare_local_variable("label", Int64TensorType()))
        extra = scope.get_options(model, {"score_samples": False})["score_samples"]
        for name in ["scores", "score_samples"] if extra else ["scores"]:
            operator.outputs.append(scope.declare_local_variable(name, _float_type(inputs)()))
        return operator.outputs

    def shape(operator: Any) -> None:
        rows = _count_rows(operator)
        for output in operator.outputs:
            output.type = type(output.type)([rows, 1])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        x = _read_input(scope, operator, container)
        inside, *values = build(x, operator.raw_operator)
        label, *outputs = operator.outputs
        x.graph.op("Gather", [-1, 1], inside.as_index(), output=label.full_name)
        for each, output in zip(values, outputs, strict=False):
            _write(each, output)

    update_registered_converter(
        cls, _alias(cls), shape, convert, parser=parse, options={"score_samples": [True, False]}
    )


def register_refusal(cls: type, reason: str) -> None:
    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise NotImplementedError(f"{cls.__name__} cannot be exported to ONNX: {reason}")

    update_registered_converter(
        cls,
        _alias(cls),
        lambda operator: refuse(),
        lambda scope, operator, container: refuse(),
    )
