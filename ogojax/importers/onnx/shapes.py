"""ONNX operators that make constants, change types, or move elements about."""

from math import prod

import numpy as np
import onnx
from onnx import TensorProto

from ogojax.importers import limits
from ogojax.importers.errors import ModelError
from ogojax.importers.onnx.node import Node, Reader
from ogojax.importers.tensors import Operand, Tensor, moves

HALVES = (TensorProto.FLOAT16, TensorProto.BFLOAT16)
FLOATS = (TensorProto.FLOAT, TensorProto.DOUBLE, *HALVES)


def constant(node: Node) -> Operand:
    for name in ("value", "value_float", "value_floats", "value_int", "value_ints"):
        if name in node.attributes:
            return np.asarray(node.get(name))
    return None  # its attribute stays unread, and is refused


def constant_of_shape(node: Node) -> Operand:
    return moves.broadcast(node.get("value", np.zeros(1, np.float32)).reshape(()), node.integers("shape", 0))


def arange(node: Node) -> Operand:
    node.ignore("stash_type")  # the precision of its sums
    start, stop, step = (node.setting(name, at).item() for at, name in enumerate(("start", "limit", "delta")))
    limits.check_shape([max((stop - start) / step, 0)])
    return np.arange(start, stop, step)


def cast(node: Node) -> Operand:
    node.ignore("saturate", "round_mode")  # they concern 8-bit floats, which are refused
    x = node.inputs[0]
    if node.operator == "Cast":
        target = node.get("to")
    else:
        like = node.inputs[1]
        target = TensorProto.DOUBLE if isinstance(like, Tensor) else onnx.helper.np_dtype_to_tensor_dtype(like.dtype)
    dtype = onnx.helper.tensor_dtype_to_np_dtype(target)
    if target not in FLOATS and (isinstance(x, Tensor) or dtype.kind not in "iub"):
        name = TensorProto.DataType.Name(target)
        raise ModelError(f"a cast to {name} rounds, which is not continuous. Export the model without quantisation.")
    if not isinstance(x, Tensor):
        return x.astype(dtype).astype(np.float64) if target in FLOATS else x.astype(dtype)
    if target in HALVES:
        node.trace.rounds_to_half()
    return x


def reshape(node: Node) -> Operand:
    x, literal_zero = node.inputs[0], node.get("allowzero")
    shape = node.integers("shape", 1)
    shape = [x.shape[axis] if n == 0 and not literal_zero else n for axis, n in enumerate(shape)]
    if node.batch > 1 and isinstance(x, Tensor) and (prod(shape) > x.size or (-1 in shape and shape[0] == node.batch)):
        shape = _for_one_point(shape, node.batch)
    return moves.reshape(x, shape)


def _for_one_point(shape: list[int], batch: int) -> list[int]:
    """A shape that was written for a fixed batch. The result is checked against the whole batch's."""
    axis = next((axis for axis, length in enumerate(shape) if length > 0 and not length % batch), None)
    return [length // batch if place == axis else length for place, length in enumerate(shape)]


def concatenate(node: Node) -> Operand:
    parts, axis = node.inputs, node.get("axis")
    if node.batch > 1 and any(isinstance(part, Tensor) for part in parts) and axis % parts[0].ndim:
        parts = [part[:1] if not isinstance(part, Tensor) and len(part) == node.batch else part for part in parts]
    return moves.concatenate(parts, axis)


def flatten(node: Node) -> Operand:
    x, axis = node.inputs[0], node.get("axis", 1)
    return moves.reshape(x, (prod(x.shape[:axis]), prod(x.shape[axis:])))


def squeeze(node: Node) -> Operand:
    axes = tuple(node.integers("axes", 1))
    return moves.move(node.inputs[0], lambda array: np.squeeze(array, axes or None))


def unsqueeze(node: Node) -> Operand:
    axes = tuple(node.integers("axes", 1))
    return moves.move(node.inputs[0], lambda array: np.expand_dims(array, axes))


def slice_(node: Node) -> Operand:
    x, starts, ends = node.inputs[0], node.integers("starts", 1), node.integers("ends", 2)
    axes, steps = node.integers("axes", 3, range(len(starts))), node.integers("steps", 4, [1] * len(starts))
    slices = [slice(None)] * x.ndim
    for axis, start, end, step in zip(axes, starts, ends, steps, strict=True):
        slices[axis] = slice(max(start, -x.shape[axis]), end, step)  # unlike Python's, a start is clamped to 0
    return moves.move(x, lambda array: array[tuple(slices)])


def split(node: Node) -> list[Operand]:
    x, axis, count = node.inputs[0], node.get("axis", 0), node.get("num_outputs", node.outputs)
    length = x.shape[axis]
    sizes = node.integers("split", 1)
    if count != node.outputs or (sizes and (sum(sizes) != length or len(sizes) != count or min(sizes) < 0)):
        raise ModelError(f"an axis of {length} cannot be split into {sizes or count} for {node.outputs} outputs.")
    edges = np.minimum(np.cumsum([0, *(sizes or [-(-length // count)] * count)]), length)
    return [moves.take(x, np.arange(edges[part], edges[part + 1]), axis) for part in range(count)]


def expand(node: Node) -> Operand:
    x, shape = node.inputs[0], node.integers("shape", 1)
    shape = _for_one_point(shape, node.batch) if shape[:1] == [node.batch] else shape
    return moves.broadcast(x, np.broadcast_shapes(x.shape, tuple(shape)))


def depth_to_space(node: Node) -> Operand:
    x, block = node.inputs[0], node.get("blocksize")
    batch, _, height, width = x.shape
    if {"DCR": True, "CRD": False}[node.get("mode", "DCR")]:
        x = moves.transpose(moves.reshape(x, (batch, block, block, -1, height, width)), (0, 3, 4, 1, 5, 2))
    else:
        x = moves.transpose(moves.reshape(x, (batch, -1, block, block, height, width)), (0, 1, 4, 2, 5, 3))
    return moves.reshape(x, (batch, -1, height * block, width * block))


def pad(node: Node) -> Operand:
    x, pads = node.inputs[0], node.integers("pads", 1)
    axes = node.integers("axes", 3, range(x.ndim))
    widths = [(0, 0)] * x.ndim
    for axis, before, after in zip(axes, pads[: len(axes)], pads[len(axes) :], strict=True):
        widths[axis] = (before, after)
    return moves.pad(x, widths, node.get("mode", "constant"), node.setting("value", 2, 0))


READERS: dict[str, Reader] = {
    "Constant": constant,
    "ConstantOfShape": constant_of_shape,
    "Range": arange,
    "Shape": lambda node: np.array(node.inputs[0].shape[node.get("start") : node.get("end")], np.int64),
    "Size": lambda node: np.int64(node.inputs[0].size),
    "Cast": cast,
    "CastLike": cast,
    "Identity": lambda node: node.inputs[0],
    "Reshape": reshape,
    "Flatten": flatten,
    "Squeeze": squeeze,
    "Unsqueeze": unsqueeze,
    "Transpose": lambda node: moves.transpose(node.inputs[0], node.get("perm")),
    "Concat": concatenate,
    "Slice": slice_,
    "Split": split,
    "Gather": lambda node: moves.take(node.inputs[0], node.setting("indices", 1), node.get("axis", 0)),
    "Expand": expand,
    "Tile": lambda node: moves.tile(node.inputs[0], node.integers("repeats", 1)),
    "Pad": pad,
    "DepthToSpace": depth_to_space,
}
