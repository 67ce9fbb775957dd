"""The functions of `keras.ops` and Python's operators, which a functional model records like layers."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.keras.config import Call, Reader
from ogojax.importers.tensors import Operand, Tensor, affine, kinks, moves, smooth

# NumPy's function of the same meaning, and the settings that it takes in order.
MOVES: dict[str, tuple[Any, ...]] = {
    "Transpose": (np.transpose, "axes"),
    "ExpandDims": (np.expand_dims, "axis"),
    "Squeeze": (np.squeeze, "axis"),
    "Moveaxis": (np.moveaxis, "source", "destination"),
    "Swapaxes": (np.swapaxes, "axis1", "axis2"),
    "Flip": (np.flip, "axis"),
    "Roll": (np.roll, "shift", "axis"),
    "Ravel": (np.ravel,),
}
TENSORFLOW = {
    "__operators__.add": "Add",
    "math.add": "Add",
    "math.subtract": "Subtract",
    "math.multiply": "Multiply",
    "math.truediv": "Divide",
    "math.maximum": "Maximum",
    "math.minimum": "Minimum",
    "math.negative": "Negative",
    "math.abs": "Absolute",
    "nn.relu": "Relu",
}


def _operands(call: Call) -> list[Operand]:
    return [x if isinstance(x, Tensor) else np.asarray(x, np.float64) for x in call.inputs]


def merge(function: Callable[[Operand, Operand], Operand], call: Call) -> Operand:
    """Layers such as Add, and the operators that share their names."""
    if len({x.ndim for x in call.inputs if isinstance(x, Tensor)}) > 1:
        raise ModelError("it merges tensors with different numbers of axes. Reshape them to the same number first.")
    return reduce(function, _operands(call))


def average(call: Call) -> Operand:
    """The layer averages several tensors, and the operator of the same name averages within one."""
    if len(call.inputs) < 2:
        return reduction(affine.mean, call)
    if "axis" in call.config:
        raise unsupported("keras.ops.average with weights")
    return affine.divide(merge(affine.add, call), len(call.inputs))


def reduction(function: Callable[..., Operand], call: Call) -> Operand:
    axes = np.ravel(call.get("axis", range(call.x.ndim))).tolist()
    return function(call.x, axes, call.get("keepdims", False))


def softmax(kind: str, call: Call) -> Operand:
    axes = call.get("axis", range(call.x.ndim) if "axis" in call.config else -1)  # None stands for all
    return smooth.head(call.x, kind, np.ravel(axes).tolist())


def move(function: Callable[..., Any], names: list[str], call: Call) -> Operand:
    settings = [tuple(value) if isinstance(value, list) else value for value in map(call.get, names)]
    return moves.move(call.x, lambda array: function(array, *settings))


def reshape(call: Call) -> Operand:
    """The operator's shape has the batch axis, and the layer's has not."""
    if "newshape" in call.config:
        return moves.reshape(call.x, [-1 if n is None else n for n in np.ravel(call.get("newshape"))])
    return moves.reshape(call.x, (call.x.shape[0], *call.get("target_shape", ())))


def get_item(call: Call) -> Operand:
    x, key = call.inputs
    key = tuple(key) if isinstance(key, list | tuple) else (key,)  # Keras stores the tuple as a list
    if not all(part is None or part is ... or isinstance(part, int | slice) for part in key):
        raise ModelError("only whole numbers and slices are supported as indices. Use keras.ops.take for a list.")
    return moves.move(x, lambda array: array[key])


def take(x: Operand, indices: Any, axis: int | None) -> Operand:
    if isinstance(indices, Tensor):
        raise ModelError("its indices depend on the input, which is not continuous. Make them constant.")
    return moves.take(moves.reshape(x, [-1]) if axis is None else x, np.asarray(indices), axis or 0)


def repeat(call: Call) -> Operand:
    axis = call.get("axis")
    length = call.x.size if axis is None else call.x.shape[axis]
    counts = np.broadcast_to(call.get("repeats"), length)
    call.trace.spend(int(counts.sum()))
    return take(call.x, np.repeat(np.arange(length), counts), axis)


def split(call: Call) -> list[Operand]:
    axis = call.get("axis", 0)
    parts = np.split(np.arange(call.x.shape[axis]), call.get("indices_or_sections"))
    return [moves.take(call.x, part, axis) for part in parts]


def unstack(call: Call) -> list[Operand]:
    call.ignore("num")  # it must be the axis's length
    axis = call.get("axis", 0)
    return [moves.take(call.x, place, axis) for place in range(call.x.shape[axis])]


def stack(call: Call) -> Operand:
    axis = call.get("axis", 0)
    return moves.concatenate([moves.move(x, partial(np.expand_dims, axis=axis)) for x in _operands(call)], axis)


def pad(call: Call) -> Operand:
    widths = np.broadcast_to(call.get("pad_width"), (call.x.ndim, 2)).tolist()
    return moves.pad(call.x, widths, call.get("mode", "constant"), call.get("constant_values", 0.0))


def tensorflow_operator(call: Call) -> Operand:
    """How Keras 2 records `a + b` and the like."""
    if (function := call.get("function")) not in TENSORFLOW:
        raise unsupported(f"tf.{function}")
    return READERS[TENSORFLOW[function]](call)


READERS: dict[str, Reader] = {
    **{name: partial(move, function, settings) for name, (function, *settings) in MOVES.items()},
    # The type that they cast to is checked as every layer's is.
    **dict.fromkeys(("Cast", "ConvertToTensor", "Copy", "StopGradient", "Positive"), lambda call: call.x),
    **dict.fromkeys(("TrueDivide", "Divide"), partial(merge, affine.divide)),
    **dict.fromkeys(("Absolute", "Abs"), lambda call: kinks.absolute(call.x)),
    **dict.fromkeys(("Max", "Amax"), partial(reduction, kinks.largest)),
    **dict.fromkeys(("Min", "Amin"), partial(reduction, kinks.smallest)),
    "Sum": partial(reduction, affine.total),
    "Mean": partial(reduction, affine.mean),
    "Average": average,
    "Add": partial(merge, affine.add),
    "Subtract": partial(merge, affine.subtract),
    "Multiply": partial(merge, affine.multiply),
    "Maximum": partial(merge, kinks.maximum),
    "Minimum": partial(merge, kinks.minimum),
    "Matmul": lambda call: affine.matmul(*_operands(call)),
    "Negative": lambda call: affine.scale(call.x, -1.0),
    "Relu": lambda call: kinks.relu(call.x),
    "LeakyRelu": lambda call: kinks.leaky_relu(call.x, call.get("negative_slope", 0.2)),
    "Clip": lambda call: kinks.clip(call.x, call.get("x_min"), call.get("x_max")),
    "Softmax": partial(softmax, "softmax"),
    "LogSoftmax": partial(softmax, "log-softmax"),
    "Reshape": reshape,
    "Concatenate": lambda call: moves.concatenate(_operands(call), call.get("axis", -1)),
    "Hstack": lambda call: moves.concatenate(_operands(call), min(call.inputs[0].ndim - 1, 1)),
    "Stack": stack,
    "Split": split,
    "Unstack": unstack,
    "GetItem": get_item,
    "Take": lambda call: take(call.inputs[0], call.inputs[1], call.get("axis")),
    "Repeat": repeat,
    "Tile": lambda call: moves.tile(call.x, np.ravel(call.get("repeats")).tolist()),
    "Pad": pad,
    "TFOpLambda": tensorflow_operator,
}
