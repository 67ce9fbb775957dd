"""Walk an ONNX graph from its inputs to its outputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx

from ogojax.importers.errors import ModelError, at, not_piecewise_linear
from ogojax.importers.onnx import arithmetic, constants, ports, shapes, spatial, tables
from ogojax.importers.onnx.activations import written_as
from ogojax.importers.onnx.node import Node
from ogojax.importers.onnx.storage import array_of, parse
from ogojax.importers.outputs import Kept, finish, is_needed
from ogojax.importers.shapes import Shapes, input_shapes
from ogojax.importers.tensors import Operand, Tensor, Trace, moves, smooth
from ogojax.network.graph import Column, Network

READERS = arithmetic.READERS | constants.READERS | shapes.READERS | spatial.READERS | tables.READERS
OLDEST_OPSET = 6


@dataclass(frozen=True)
class Model:
    graph: onnx.GraphProto
    opset: int
    folder: Path
    stored: dict[str, onnx.TensorProto]
    inputs: list[onnx.ValueInfoProto]


class Traced(NamedTuple):
    trace: Trace
    outputs: dict[str, Operand]
    columns: tuple[Column, ...]


def read_onnx(path: Path, given: Shapes | None, kept: Kept) -> Network:
    proto = parse(path)
    if proto.graph.sparse_initializer:
        raise ModelError("sparse weights are not supported. Export the model with dense weights.")
    stored = {tensor.name: tensor for tensor in proto.graph.initializer}
    inputs = [info for info in proto.graph.input if info.name not in stored]  # older exporters list weights too
    model = Model(proto.graph, _opset(proto), path.parent, stored, inputs)
    declared = {info.name: ports.declared_shape(info) for info in inputs}
    point = input_shapes(declared, given)
    batches = {name: axes[0] for name, axes in declared.items() if axes and axes[0] and axes[0] > point[name][0]}
    if batches:
        return _one_point(model, point, batches, kept)
    trace, outputs, columns = _traced(model, point, kept)
    for name, shape in point.items():
        if len(shape) > 1 and shape[0] > 1:
            trace.note(
                f"Input {name!r} has the fixed shape {shape}, and all of it counts as one point. If the first axis is "
                f"a batch, give input_shape {list(shape[1:])}, or export the model with a batch of 1."
            )
    return finish(trace, outputs, kept, columns=columns)


def _one_point(model: Model, point: Mapping[str, tuple[int, ...]], batches: Mapping[str, int], kept: Kept) -> Network:
    """The network for one point of a fixed batch. It must give what the file gives for the first and the last."""
    batch, rng = max(batches.values()), np.random.default_rng(0)
    refusal = ModelError(
        f"one point cannot be taken from the fixed batch of {list(batches)}: the points are mixed, or the graph holds "
        "only for that batch. Export the model with a batch of 1, or give no input_shape if the first axis is no batch."
    )
    whole = _traced(model, {name: (batches.get(name, s[0]), *s[1:]) for name, s in point.items()}, kept)
    outputs = {name: y for name, y in whole.outputs.items() if y is not None}
    if set(batches.values()) != {batch} or any(y.size % batch for y in outputs.values()):
        raise refusal
    rows = [
        {name: moves.take(moves.reshape(y, (batch, -1)), [row], 0) for name, y in outputs.items()} for row in (0, -1)
    ]
    references = [finish(whole.trace, row, kept) for row in rows]  # any other refusal comes from here
    try:
        one = _traced(model, point, kept, batch)
        network = finish(one.trace, one.outputs, kept)
    except ModelError as error:
        raise refusal from error
    inputs = {name: rng.standard_normal(shape) for name, shape in whole.trace.shapes.items()}
    for row, reference in zip((0, -1), references, strict=True):
        theirs = reference(np.concatenate([x.ravel() for x in inputs.values()]))
        ours = network(np.concatenate([(x[row] if name in batches else x).ravel() for name, x in inputs.items()]))
        alike = ours.shape == theirs.shape and network.heads == reference.heads
        if not (alike and np.allclose(ours, theirs, 1e-9, 1e-9 * abs(theirs).max())):
            raise refusal
    return network


def _traced(model: Model, point: Mapping[str, tuple[int, ...]], kept: Kept, batch: int = 1) -> Traced:
    graph = model.graph
    labels = [info.name for info in graph.output if ports.holds_labels(info) and info.name not in (kept or ())]
    names = [info.name for info in graph.output if info.name not in labels or len(labels) == len(graph.output)]
    ends = [name for name in names if is_needed(name, kept)]

    def move(proto: onnx.NodeProto, columns: Mapping[str, Operand]) -> Operand:
        return _run(_node(model, proto, dict(columns), Trace(point)), proto.name)[0]

    encodings = ports.find_categories([proto for _, proto in _needed(graph, ends)], point, move)
    trace, values, columns = ports.start(point, encodings)
    nodes = _needed(graph, ends, encodings)
    for info in model.inputs:
        ports.check_type(info, [proto for _, proto in nodes], trace)
        if info.type.tensor_type.elem_type in shapes.HALVES:
            trace.rounds_to_half()
    if len(names) < len(graph.output):
        trace.note(f"Outputs that hold labels or whole numbers are left out: {', '.join(labels)}.")

    makers, variables = {name: proto for _, proto in nodes for name in proto.output}, dict(values)
    for number, proto in nodes:
        with at(place := _place(number, proto)):
            if activation := written_as(proto, makers, variables):
                results = [_refused(*activation, values, place)]
            else:
                results = _run(_node(model, proto, values, trace, batch), place)
        for name, result in zip(proto.output, results, strict=False):
            values[name] = result
            variables |= {name: result} if isinstance(result, Tensor) else {}
    return Traced(trace, {name: _operand(model, name, values) if name in ends else None for name in names}, columns)


def _place(number: int, proto: onnx.NodeProto) -> str:
    return f"node {number} ({proto.op_type}" + (f" {proto.name!r})" if proto.name else ")")


def _refused(activation: str, source: str, values: Mapping[str, Operand], place: str) -> Tensor:
    x, cause = values[source], not_piecewise_linear(activation)
    return smooth.attempt(lambda _: smooth.refused(x.trace, x.shape, cause), [x], x.trace, place)


def _operand(model: Model, name: str, values: dict[str, Operand]) -> Operand:
    if name in model.stored and name not in values:
        with at(f"weight {name!r}"):
            values[name] = array_of(model.stored[name], model.folder)
    if name not in values:
        raise ModelError(f"nothing supported computes {name!r}, or the graph has a cycle. Export the model again.")
    return values[name]


def _node(model: Model, proto: onnx.NodeProto, values: dict[str, Operand], trace: Trace, batch: int = 1) -> Node:
    operator = proto.op_type if proto.domain in ("", "ai.onnx") else f"{proto.domain}.{proto.op_type}"
    operands = [_operand(model, name, values) if name else None for name in proto.input]
    attributes = {attribute.name: _attribute(attribute, model.folder) for attribute in proto.attribute}
    return Node(operator, model.opset, operands, len(proto.output), attributes, trace, batch, set(attributes))


def _read(node: Node) -> Operand | list[Operand]:
    if (node.operator not in READERS or node.operator in constants.FOR_VARIABLES) and constants.is_foldable(node):
        return constants.evaluate(node)
    if node.operator in READERS:
        return READERS[node.operator](node)
    node.ignore(*node.attributes)
    return smooth.unknown(node.operator, node.inputs)


def _run(node: Node, place: str) -> list[Operand]:
    results = smooth.attempt(lambda inputs: _read(replace(node, inputs=inputs)), node.inputs, node.trace, place)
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


def _needed(graph: onnx.GraphProto, ends: list[str], given: Collection[str] = ()) -> list[tuple[int, onnx.NodeProto]]:
    """The nodes between the `given` values and the `ends`, each after its sources: not every exporter sorts them."""
    makers: dict[str, int] = {}
    known = {entry.name for entries in (graph.input, graph.initializer) for entry in entries}
    for number, node in enumerate(graph.node):
        for name in filter(None, node.output):
            if name in known or makers.setdefault(name, number) != number:
                raise ModelError(f"the graph defines {name!r} twice. Export the model again.")
    makers = {name: number for name, number in makers.items() if name not in given}
    order, seen = [], set()
    stack = [(makers[name], False) for name in reversed(ends) if name in makers]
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
