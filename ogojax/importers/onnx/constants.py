"""What is read through ONNX's reference implementation: functions of constants, and rarer moves and linear maps."""

from math import prod
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ogojax.importers import limits
from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.onnx.node import Node, Reader
from ogojax.importers.tensors import Operand, Tensor, affine, moves

# Their readers need a variable input.
FOR_VARIABLES = frozenset(
    {
        *("Sigmoid", "Tanh", "Softmax", "LogSoftmax", "Conv", "ConvTranspose", "MaxPool", "AveragePool"),
        *(
            "GatherND",
            "GatherElements",
            "SpaceToDepth",
            "ScatterND",
            "ScatterElements",
            "Where",
            "Einsum",
            "CumSum",
            "Trilu",
        ),
    }
)
NOT_FUNCTIONS = ("Random", "Bernoulli", "Multinomial", "If", "Loop", "Scan", "Sequence", "Optional", "SplitToSequence")


def is_foldable(node: Node) -> bool:
    """Whether a node is a standard function of constants, such as exporters use for shapes and weights."""
    standard = onnx.defs.has(node.operator) and not node.operator.startswith(NOT_FUNCTIONS)
    return standard and not any(isinstance(operand, Tensor) for operand in node.inputs)


def evaluate(node: Node, inputs: list[Any] | None = None) -> list[Operand]:
    """The node's results in float64, on its own inputs or on others. Their sizes are checked first."""
    from onnx.reference import ReferenceEvaluator  # slow to import, and most models do without it

    model = _alone(node, node.inputs if inputs is None else inputs)
    for result in onnx.shape_inference.infer_shapes(model).graph.output:
        limits.check_shape(axis.dim_value for axis in result.type.tensor_type.shape.dim)
    try:
        return list(ReferenceEvaluator(model).run(None, {}))
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ModelError(f"it cannot be computed from its constants ({error}). Export it folded.") from error


def _alone(node: Node, inputs: list[Any]) -> onnx.ModelProto:
    arrays = {f"input {place}": np.asarray(value) for place, value in enumerate(inputs) if value is not None}
    names = ["" if value is None else f"input {place}" for place, value in enumerate(inputs)]
    results = [f"result {place}" for place in range(node.outputs)]
    attributes = {name: node.get(name) for name in node.attributes}
    graph = helper.make_graph(
        [helper.make_node(node.operator, names, results, **attributes)],
        "constants",
        [],
        [helper.make_empty_tensor_value_info(name) for name in results],
        [numpy_helper.from_array(a.astype(float) if a.dtype.kind == "f" else a, name) for name, a in arrays.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", node.opset)])


def pick(node: Node) -> Operand:
    """An operator that picks elements of its first input. The reference picks their numbers."""
    x, indices = node.inputs[0], node.setting("indices", 1)
    numbers = np.arange(x.size).reshape(x.shape)
    [picked] = evaluate(node, [numbers] if indices is None else [numbers, indices])
    return moves.take(moves.reshape(x, [-1]), picked.astype(int), 0)


def scatter(node: Node) -> Operand:
    """How `x[:, i] = y` is exported."""
    if node.get("reduction", "none") != "none":
        raise unsupported(f"{node.operator} with a reduction")
    indices = node.setting("indices", 1)
    return node.trace.join(node.inputs[::2], lambda parts: evaluate(node, [parts[0], indices, parts[1]])[0])


def where(node: Node) -> Operand:
    condition = node.setting("condition", 0)
    limits.check_shape(np.broadcast_shapes(*map(np.shape, node.inputs)))
    return node.trace.join(node.inputs[1:], lambda parts: np.where(condition, *parts))


def linear(node: Node) -> Operand:
    """An operator that is linear in its one variable input, as the matrix of its results for each unit vector."""
    x, *others = (operand for operand in node.inputs if isinstance(operand, Tensor))
    if others or (node.operator != "Einsum" and x is not node.inputs[0]):
        raise ModelError("it combines values that depend on the input, which is not piecewise linear.")

    def at(point: np.ndarray) -> np.ndarray:
        return evaluate(node, [point.reshape(x.shape) if operand is x else operand for operand in node.inputs])[0]

    shape = at(np.zeros(x.size)).shape
    node.trace.spend(x.size * prod(shape), operations=x.size)
    columns = [at(1.0 * (np.arange(x.size) == element)).ravel() for element in range(x.size)]
    return moves.reshape(affine.dense(moves.reshape(x, [-1]), np.transpose(columns)), shape)


READERS: dict[str, Reader] = {
    **dict.fromkeys(("GatherND", "GatherElements", "SpaceToDepth"), pick),
    **dict.fromkeys(("Einsum", "CumSum", "Trilu"), linear),
    **dict.fromkeys(("ScatterND", "ScatterElements"), scatter),
    "Where": where,
}
