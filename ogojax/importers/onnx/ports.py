"""A graph's inputs and outputs: their types, and the columns that hold labels."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import TensorProto

from ogojax.importers.errors import ModelError
from ogojax.importers.onnx.shapes import FLOATS
from ogojax.importers.tensors import Operand, Tensor, Trace, affine, categories, moves
from ogojax.network.graph import Column

ENCODERS = ("OneHotEncoder", "LabelEncoder")
MOVES = ("Identity", "Concat", "Gather", "Reshape", "Transpose", "ArrayFeatureExtractor")
INTEGERS = (TensorProto.INT8, TensorProto.UINT8, TensorProto.INT16, TensorProto.INT32, TensorProto.INT64)


class Encoding(NamedTuple):
    """What an encoder gives for each label of one column."""

    column: int  # counted through all inputs
    labels: tuple[Any, ...]
    table: np.ndarray  # [labels, *the result's shape]


def declared_shape(info: onnx.ValueInfoProto) -> Sequence[int | None] | None:
    kind = info.type.tensor_type
    axes = [axis.dim_value if axis.dim_value > 0 else None for axis in kind.shape.dim]
    return axes if kind.HasField("shape") else None


def holds_labels(info: onnx.ValueInfoProto) -> bool:
    """Whether an output is of whole numbers, truth values or text, and so cannot be continuous."""
    return info.type.tensor_type.elem_type not in (TensorProto.UNDEFINED, *FLOATS)


def check_type(info: onnx.ValueInfoProto, nodes: Sequence[onnx.NodeProto], trace: Trace) -> None:
    """An input may hold whole numbers if nodes only move it until it is cast to floats, and text if none reads it."""
    kind, pending = info.type.tensor_type.elem_type, {info.name}
    if kind in FLOATS:
        return
    readers = []
    for node in nodes:
        if pending.intersection(node.input):
            readers.append(node)
            pending.update(node.output if node.op_type in MOVES else ())
    if readers and not (kind in INTEGERS and all(node.op_type in MOVES or _gives_floats(node) for node in readers)):
        raise ModelError(
            f"input {info.name!r} has the type {TensorProto.DataType.Name(kind)}, but only real-valued "
            "tensors can be solved for. Export the model with float inputs."
        )
    if readers:
        trace.note(
            f"Input {info.name!r} takes whole numbers, and the network any. Give it a step of 1 to keep to them."
        )


def _gives_floats(node: onnx.NodeProto) -> bool:
    casts = node.op_type == "Cast" and _settings(node)["to"] in FLOATS
    return casts or node.op_type in ("Scaler", "FeatureVectorizer", "LinearRegressor")


def _settings(node: onnx.NodeProto) -> dict[str, Any]:
    return {attribute.name: onnx.helper.get_attribute_value(attribute) for attribute in node.attribute}


def find_categories(
    nodes: Sequence[onnx.NodeProto],
    shapes: Mapping[str, tuple[int, ...]],
    run: Callable[[onnx.NodeProto, Mapping[str, Operand]], Operand],
) -> dict[str, Encoding]:
    """The encoders that read one column of the inputs, by the name of their result.

    Columns are followed by their numbers, which `run(node, values)` moves as the node would move the columns.
    """
    if not any(node.op_type in ENCODERS for node in nodes) or any(s[0] != 1 or len(s) != 2 for s in shapes.values()):
        return {}
    ends = np.cumsum([prod(shape) for shape in shapes.values()])
    columns = {name: np.arange(end - s[1], end)[None] for (name, s), end in zip(shapes.items(), ends, strict=True)}
    found: dict[str, Encoding] = {}
    tests: set[str] = set()  # of a label for being the mark of a missing one, as in an imputer of text
    for node in nodes:
        operator, sources, result = node.op_type, node.input, node.output[0]
        moved = sources if operator == "Concat" else sources[:1]
        if operator == "Cast" and sources[0] in tests:
            tests.add(result)
        elif operator == "Where" and sources[0] in tests and sources[2] in columns:
            columns[result] = columns[sources[2]]
        elif not moved or not all(name in columns for name in moved):
            continue
        elif operator == "LabelEncoder" and _tests_for_a_gap(_settings(node)):
            tests.add(result)
        elif operator == "Cast":
            columns[result] = columns[sources[0]]
        elif operator in (*MOVES, "Imputer"):
            columns[result] = run(node, columns)
        elif operator in ENCODERS and columns[sources[0]].size == 1:
            found[result] = _encoding(_settings(node), columns[sources[0]])
    return found


def _tests_for_a_gap(settings: Mapping[str, Any]) -> bool:
    return len(settings.get("keys_strings", ())) == 1 and settings.get("values_int64s") == [1]


def _encoding(settings: Mapping[str, Any], column: np.ndarray) -> Encoding:
    keys = next(value for name, value in settings.items() if name.startswith(("cats_", "keys_")))
    labels = tuple(key.decode() if isinstance(key, bytes) else key for key in keys)
    values = next((value for name, value in settings.items() if name.startswith("values_")), None)
    table = np.eye(len(labels)) if values is None else np.asarray(values, np.float64)
    return Encoding(column.item(), labels, table.reshape(len(labels), *column.shape, *table.shape[1:]))


def start(
    shapes: Mapping[str, tuple[int, ...]], encodings: Mapping[str, Encoding]
) -> tuple[Trace, dict[str, Operand], tuple[Column, ...]]:
    """A new trace, the values of the inputs and of the encoders, and the columns if any holds labels."""
    if not encodings:
        trace = Trace(shapes)
        return trace, dict(zip(shapes, trace.inputs, strict=True)), ()
    names = [name if width == 1 else None for name, (_, width) in shapes.items() for _ in range(width)]
    labels: list[tuple[Any, ...]] = [()] * len(names)
    for encoding in encodings.values():
        if labels[encoding.column] not in ((), encoding.labels):
            raise ModelError(f"two encoders give column {encoding.column} different labels. Fit them on the same data.")
        labels[encoding.column] = encoding.labels
    ends = np.cumsum([width for _, width in shapes.values()])
    parts = {name: labels[end - width : end] for (name, (_, width)), end in zip(shapes.items(), ends, strict=True)}
    trace = Trace({name: (1, categories.width(part)) for name, part in parts.items()})
    values: dict[str, Operand] = {}
    one_hots: list[Tensor] = []
    for (name, part), x in zip(parts.items(), trace.inputs, strict=True):
        inputs, values[name] = categories.split(x, part)
        one_hots += inputs
    for name, (column, own, table) in encodings.items():
        values[name] = moves.reshape(affine.dense(one_hots[column], table.reshape(len(own), -1).T), table.shape[1:])
    columns = (Column(name, tuple(map(categories.as_text, own))) for name, own in zip(names, labels, strict=True))
    return trace, values, tuple(columns)
