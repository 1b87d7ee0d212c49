"""skl2onnx's operators for regressors and detectors, and what every operator needs."""

from collections.abc import Callable
from typing import Any

from onnx import TensorProto
from skl2onnx import get_model_alias, update_registered_converter
from skl2onnx.common.data_types import (
    DoubleTensorType,
    FloatTensorType,
    Int64TensorType,
)
from sklearn.utils.validation import check_is_fitted

from skmeb.onnx._graph import Graph, Tensor, join
from skmeb.onnx._regions import Membership


def alias(cls: type) -> str:
    return f"Skmeb{cls.__name__}"


def float_type(inputs: list[Any]) -> Any:
    double = any(isinstance(variable.type, DoubleTensorType) for variable in inputs)
    return DoubleTensorType if double else FloatTensorType


def count_rows(operator: Any) -> int | None:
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


def read_input(scope: Any, operator: Any, container: Any) -> Tensor:
    graph = Graph(scope, container)
    return join([Tensor(graph, variable.full_name).as_float() for variable in operator.inputs])


def write(values: Tensor, output: Any) -> None:
    double = isinstance(output.type, DoubleTensorType)
    kind = TensorProto.DOUBLE if double else TensorProto.FLOAT
    values.apply("Cast", to=kind, output=output.full_name)


def register_regressor(cls: type, build: Callable[[Tensor, Any], Tensor]) -> None:
    def shape(operator: Any) -> None:
        operator.outputs[0].type = float_type(operator.inputs)([count_rows(operator), 1])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        x = read_input(scope, operator, container)
        write(build(x, operator.raw_operator), operator.outputs[0])

    update_registered_converter(cls, alias(cls), shape, convert)


def register_detector(cls: type, build: Callable[[Tensor, Any], Membership]) -> None:
    def parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> Any:
        operator = scope.declare_local_operator(get_model_alias(type(model)), model)
        operator.inputs = inputs
        operator.outputs.append(scope.declare_local_variable("label", Int64TensorType()))
        extra = scope.get_options(model, {"score_samples": False})["score_samples"]
        for name in ["scores", "score_samples"] if extra else ["scores"]:
            operator.outputs.append(scope.declare_local_variable(name, float_type(inputs)()))
        return operator.outputs

    def shape(operator: Any) -> None:
        rows = count_rows(operator)
        for output in operator.outputs:
            output.type = type(output.type)([rows, 1])

    def convert(scope: Any, operator: Any, container: Any) -> None:
        x = read_input(scope, operator, container)
        inside, *values = build(x, operator.raw_operator)
        label, *outputs = operator.outputs
        x.graph.op("Gather", [-1, 1], inside.as_index(), output=label.full_name)
        for each, output in zip(values, outputs, strict=False):
            write(each, output)

    update_registered_converter(
        cls, alias(cls), shape, convert, parser=parse, options={"score_samples": [True, False]}
    )


def register_refusal(cls: type, reason: str) -> None:
    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise NotImplementedError(f"{cls.__name__} cannot be exported to ONNX: {reason}")

    update_registered_converter(
        cls,
        alias(cls),
        lambda operator: refuse(),
        lambda scope, operator, container: refuse(),
    )
