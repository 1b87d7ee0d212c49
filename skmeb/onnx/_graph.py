"""Write ONNX nodes as array expressions.

Arithmetic is in float64 whatever the input's type. In float32, rows far from zero and sums over
support vectors with large coefficients would lose the digits that decide a label.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

# From this version on, Squeeze and ReduceSum take their axes as an input.
LEAST_OPSET = 13
# And from this one, so do the other reductions.
_AXES_AS_INPUT = 18


class Graph:
    """Adds nodes to skl2onnx's container, or to the body of a loop."""

    def __init__(self, scope: Any, container: Any, body: list[Any] | None = None) -> None:
        self._scope, self._container, self._body = scope, container, body
        self.opset = container.target_opset
        if self.opset < LEAST_OPSET:
            raise ValueError(
                f"skmeb's converters need target_opset={LEAST_OPSET} or later, not {self.opset}."
            )

    def _new_name(self, stem: str) -> str:
        return str(self._scope.get_unique_variable_name(stem))

    def constant(self, value: Any) -> "Tensor":
        """Python's numbers become float64, and arrays keep their type."""
        if isinstance(value, Tensor):
            return value
        array = np.asarray(value, dtype=np.float64 if isinstance(value, int | float) else None)
        name, kind = self._new_name("constant"), array.dtype.kind
        if kind in "OUS":
            texts = [text if kind == "S" else str(text).encode() for text in array.tolist()]
            self._container.add_initializer(name, TensorProto.STRING, array.shape, texts)
        else:
            array = array.astype(np.int64 if kind in "iu" else np.float64)
            tensor = numpy_helper.from_array(array)
            self._container.add_initializer(name, tensor.data_type, array.shape, tensor)
        return Tensor(self, name)

    def op(
        self, kind: str, *inputs: Any, output: str = "", unused_outputs: int = 0, **attributes: Any
    ) -> "Tensor":
        names = [self.constant(each).name for each in inputs]
        output = output or self._new_name(kind.lower())
        outputs = [output, *(self._new_name("unused") for _ in range(unused_outputs))]
        name = self._scope.get_unique_operator_name(kind)
        if self._body is None:
            self._container.add_node(
                kind, names, outputs, name=name, op_version=self.opset, **attributes
            )
        else:
            self._body.append(helper.make_node(kind, names, outputs, name=name, **attributes))
        return Tensor(self, output)

    def accumulate(self, term: Callable[..., "Tensor"], start: "Tensor", *parts: Any) -> "Tensor":
        """start + sum(term(*slices)) over the first axis of the parts, one slice at a time."""
        nodes: list[Any] = []
        body = Graph(self._scope, self._container, nodes)
        total, *slices = (Tensor(body, self._new_name("slice")) for _ in range(len(parts) + 1))
        result = total + term(*slices)
        whole = [getattr(part, "dtype", np.dtype(float)).kind == "i" for part in (start, *parts)]
        kinds = [TensorProto.INT64 if flag else TensorProto.DOUBLE for flag in whole]
        # onnxruntime needs the total's rank, which it cannot infer behind a float32 Scaler.
        matrix = [None, None]
        inputs = [
            helper.make_tensor_value_info(each.name, kind, matrix if each is total else None)
            for each, kind in zip([total, *slices], kinds, strict=True)
        ]
        outputs = [helper.make_tensor_value_info(result.name, TensorProto.DOUBLE, matrix)]
        loop = helper.make_graph(nodes, self._new_name("sum"), inputs, outputs)
        return self.op("Scan", start, *parts, body=loop, num_scan_inputs=len(parts))


def _binary(kind: str, reflected: bool = False) -> Callable[["Tensor", Any], "Tensor"]:
    def apply(self: "Tensor", other: Any) -> "Tensor":
        return self.graph.op(kind, *((other, self) if reflected else (self, other)))

    return apply


class Tensor:
    """A named value in a graph. Unless said otherwise, it is a matrix with a row for each query."""

    __array_ufunc__ = None  # An array on the left leaves the operation to this class.

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    __add__, __radd__ = _binary("Add"), _binary("Add", reflected=True)
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", reflected=True)
    __mul__, __rmul__ = _binary("Mul"), _binary("Mul", reflected=True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", reflected=True)
    __gt__, __ge__ = _binary("Greater"), _binary("GreaterOrEqual")
    __matmul__, __pow__ = _binary("MatMul"), _binary("Pow")
    maximum, minimum = _binary("Max"), _binary("Min")

    def __neg__(self) -> "Tensor":
        return self.apply("Neg")

    def __abs__(self) -> "Tensor":
        return self.apply("Abs")

    def apply(self, kind: str, *others: Any, **attributes: Any) -> "Tensor":
        return self.graph.op(kind, self, *others, **attributes)

    def as_float(self) -> "Tensor":
        return self.apply("Cast", to=TensorProto.DOUBLE)

    def as_index(self) -> "Tensor":
        return self.apply("Cast", to=TensorProto.INT64)

    def columns(self, at: Any) -> "Tensor":
        return self.apply("Gather", at, axis=1)

    def reshape(self, *shape: int) -> "Tensor":
        return self.apply("Reshape", np.array(shape))

    def reduce(self, how: str, keep: bool = True) -> "Tensor":
        """The "Sum", "Max" or "Min" along the last axis."""
        if how == "Sum" or self.graph.opset >= _AXES_AS_INPUT:
            return self.apply(f"Reduce{how}", np.array([-1]), keepdims=int(keep))
        return self.apply(f"Reduce{how}", axes=[-1], keepdims=int(keep))

    def descending(self, width: int) -> "Tensor":
        """Each row in descending order."""
        return self.apply("TopK", [width], unused_outputs=1)

    def argmax(self) -> "Tensor":
        """Of shape (rows, 1). The first of equal values wins."""
        return self.apply("ArgMax", axis=1, keepdims=1)


def join(parts: Sequence[Tensor]) -> Tensor:
    """Side by side."""
    return parts[0] if len(parts) == 1 else parts[0].apply("Concat", *parts[1:], axis=1)
