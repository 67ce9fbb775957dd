"""Walk an ONNX graph from its inputs to its outputs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from ogojax.importers.errors import ModelError, at
from ogojax.importers.onnx import arithmetic, shapes, spatial
from ogojax.importers.onnx.node import Node
from ogojax.importers.onnx.storage import array_of, parse
from ogojax.importers.outputs import Kept, finish
from ogojax.importers.shapes import Shapes, input_shapes
from ogojax.importers.tensors import Operand, Tensor, Trace, smooth
from ogojax.network.graph import Network

READERS = arithmetic.READERS | shapes.READERS | spatial.READERS
OLDEST_OPSET = 6


def read_onnx(path: Path, given: Shapes | None, kept: Kept) -> Network:
    model = parse(path)
    graph, opset = model.graph, _opset(model)
    if graph.sparse_initializer:
        raise ModelError("sparse weights are not supported. Export the model with dense weights.")
    stored = {tensor.name: tensor for tensor in graph.initializer}
    inputs = [info for info in graph.input if info.name not in stored]  # older exporters list weights as inputs too
    trace = Trace(input_shapes({info.name: _declared_shape(info) for info in inputs}, given))
    if any(info.type.tensor_type.elem_type in shapes.HALVES for info in inputs):
        trace.rounds_to_half()
    for name, shape in trace.shapes.items():
        if len(shape) > 1 and shape[0] > 1:
            trace.note(
                f"Input {name!r} has the fixed shape {shape}, and all of it counts as one point. If the first axis is "
                "a batch, export the model with a batch of 1."
            )
    values: dict[str, Operand] = dict(zip(trace.shapes, trace.inputs, strict=True))

    def operand(name: str) -> Operand:
        if name in stored and name not in values:
            with at(f"weight {name!r}"):
                values[name] = array_of(stored[name], path.parent)
        if name not in values:
            raise ModelError(f"nothing supported computes {name!r}, or the graph has a cycle. Export the model again.")
        return values[name]

    for number, proto in _needed(graph):
        place = f"node {number} ({proto.op_type}" + (f" {proto.name!r})" if proto.name else ")")
        with at(place):
            operator = proto.op_type if proto.domain in ("", "ai.onnx") else f"{proto.domain}.{proto.op_type}"
            operands = [operand(name) if name else None for name in proto.input]
            attributes = {attribute.name: _attribute(attribute, path.parent) for attribute in proto.attribute}
            node = Node(operator, place, opset, operands, len(proto.output), attributes, trace, set(attributes))
            trace.place = place
            values.update(zip(proto.output, _run(node), strict=False))
    return finish(trace, {info.name: operand(info.name) for info in graph.output}, kept)


def _run(node: Node) -> list[Operand]:
    if node.operator not in READERS:
        return [smooth.unknown(node.operator, node.inputs)]
    read = READERS[node.operator]
    results = smooth.attempt(lambda inputs: read(replace(node, inputs=inputs)), node.inputs, node.trace, node.place)
    if node.unread:
        raise ModelError(f"the attribute {min(node.unread)!r} is not supported. Export the model without it.")
    results = results if isinstance(results, list) else [results]
    results = [result if isinstance(result, Tensor) else np.asarray(result) for result in results]
    node.trace.spend(sum(result.size for result in results if not isinstance(result, Tensor)), operations=1)
    return results


def _opset(model: onnx.ModelProto) -> int:
    newest = onnx.defs.onnx_opset_version()
    versions = [entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")]
    if not versions and any(node.domain in ("", "ai.onnx") for node in model.graph.node):
        raise ModelError("the file names no opset: it is cut off, or very old. Copy or export it again.")
    opset = max(versions, default=newest)
    if not OLDEST_OPSET <= opset <= newest:
        raise ModelError(
            f"it uses opset {opset}, and opsets {OLDEST_OPSET} to {newest} can be read. Export it with one of those"
            + (", or upgrade the onnx package." if opset > newest else ".")
        )
    return opset


def _declared_shape(info: onnx.ValueInfoProto) -> Sequence[int | None] | None:
    kind = info.type.tensor_type
    if kind.elem_type not in shapes.FLOATS:
        raise ModelError(
            f"input {info.name!r} has the type {onnx.TensorProto.DataType.Name(kind.elem_type)}, but only real-valued "
            "tensors can be solved for. Export the model with float inputs."
        )
    return (
        [axis.dim_value if axis.dim_value > 0 else None for axis in kind.shape.dim] if kind.HasField("shape") else None
    )


def _needed(graph: onnx.GraphProto) -> list[tuple[int, onnx.NodeProto]]:
    """The nodes that the outputs depend on, each after its sources: not every exporter sorts them."""
    makers: dict[str, int] = {}
    known = {entry.name for entries in (graph.input, graph.initializer) for entry in entries}
    for number, node in enumerate(graph.node):
        for name in filter(None, node.output):
            if name in known or makers.setdefault(name, number) != number:
                raise ModelError(f"the graph defines {name!r} twice. Export the model again.")
    order, seen = [], set()
    stack = [(makers[info.name], False) for info in reversed(graph.output) if info.name in makers]
    while stack:
        number, ready = stack.pop()
        if ready:
            order.append(number)
        elif number not in seen:
            seen.add(number)
            stack.append((number, True))
            stack.extend((makers[name], False) for name in reversed(graph.node[number].input) if name in makers)
    if all(makers.get(name, -1) < number for number in order for name in graph.node[number].input):
        order.sort()  # neurons are then numbered in the file's own order
    return [(number, graph.node[number]) for number in order]


def _attribute(attribute: onnx.AttributeProto, folder: Path) -> Any:
    value = onnx.helper.get_attribute_value(attribute)
    if isinstance(value, onnx.TensorProto):
        return array_of(value, folder)
    return value.decode() if isinstance(value, bytes) else value
