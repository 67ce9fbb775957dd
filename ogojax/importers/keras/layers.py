"""Keras layers without spatial axes, and the running of any one layer."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.keras import spatial
from ogojax.importers.keras.config import Call, Entry, Reader, kind_of
from ogojax.importers.tensors import Operand, Tensor, Trace, affine, kinks, moves, smooth

# Settings that concern only training, or the model's input.
HARMLESS = ("name", "trainable", "autocast", "batch_input_shape", "batch_shape", "input_shape", "input_dim")
HARMLESS_ENDINGS = ("_initializer", "_regularizer", "_constraint")
# Layers that do nothing at inference, whatever their settings.
IDLE = (
    *("Dropout", "AlphaDropout", "GaussianDropout", "GaussianNoise", "ActivityRegularization", "Identity"),
    *("SpatialDropout1D", "SpatialDropout2D", "SpatialDropout3D"),
)
TENSORFLOW_OPERATORS = {
    "__operators__.add": "Add",
    "math.add": "Add",
    "math.subtract": "Subtract",
    "math.multiply": "Multiply",
    "math.truediv": "Divide",
    "math.abs": "Absolute",
    "nn.relu": "Relu",
}


def run_layer(entry: Entry, inputs: list[Operand], place: str, version: int, trace: Trace) -> Operand:
    kind, config = kind_of(entry), entry["config"]
    if kind not in READERS:
        raise unsupported(kind)
    unread = {key for key, value in config.items() if value is not None and not key.endswith(HARMLESS_ENDINGS)}
    call = Call(place, version, config, inputs, list(entry.get("weights", ())), unread - set(HARMLESS))
    check_precision(call.get("dtype", "float32"), trace)
    result = READERS[kind](call)
    activation = call.get("activation", "linear")
    if call.unread:
        key = min(call.unread)
        raise ModelError(f"the setting {key}={config[key]!r} is not supported. Save the model without it.")
    if call.weights:
        raise ModelError("it has more weights than its settings call for. Save the model without quantisation or LoRA.")
    if isinstance(activation, dict) and activation["class_name"] != "function":
        return run_layer(activation, [result], place, version, trace)
    name = f"the custom function {activation['config']}" if isinstance(activation, dict) else activation
    return activate(name, result, call)


def check_precision(policy: Any, trace: Trace) -> None:
    name = policy["config"].get("name", policy["class_name"]) if isinstance(policy, dict) else policy
    if name in ("float16", "bfloat16", "mixed_float16", "mixed_bfloat16"):
        trace.rounds_to_half()
    elif name not in ("float32", "float64"):
        raise ModelError(f"it computes in {name}, which rounds. Save the model with floats, without quantisation.")


def activate(name: str, x: Tensor, call: Call) -> Operand:
    match name:
        case "linear":
            return x
        case "relu":
            return kinks.relu(x)
        case "relu6":
            return kinks.clip(x, 0.0, 6.0)
        case "leaky_relu":
            return kinks.leaky_relu(x, 0.2)
        case "hard_tanh":
            return kinks.clip(x, -1.0, 1.0)
        case "hard_sigmoid":
            return kinks.clip(affine.scale(x, 1 / 6 if call.version >= 3 else 0.2, 0.5), 0.0, 1.0)
        case "sigmoid" | "tanh":
            return smooth.head(x, name)
        case "softmax" | "softmax_v2" | "log_softmax" | "log_softmax_v2":
            return smooth.head(x, name.removesuffix("_v2").replace("_", "-"), [-1])
    return smooth.unknown(name, [x])


def dense(call: Call) -> Operand:
    call.ignore("units")
    return affine.dense(call.x, call.weight().T, call.weight(call.get("use_bias", True)))


def relu(call: Call) -> Operand:
    if threshold := call.get("threshold", 0.0):
        raise ModelError(f"with threshold={threshold} a ReLU jumps, and only continuous models can be solved. Use 0.")
    slope, ceiling = call.get("negative_slope", 0.0), call.get("max_value")
    if ceiling is None:
        return kinks.leaky_relu(call.x, slope)
    if not slope:
        return kinks.clip(call.x, 0.0, ceiling)
    if not ceiling:
        return affine.scale(kinks.minimum(call.x, 0.0), slope)
    excess = kinks.relu(affine.scale(call.x, offset=-ceiling, fold=False))
    return affine.subtract(kinks.leaky_relu(call.x, slope), excess)


def prelu(call: Call) -> Operand:
    call.ignore("shared_axes")  # the slopes' shape shows them
    return kinks.leaky_relu(call.x, call.weight())


def _on_axes(call: Call, axes: Any, statistic: Any) -> np.ndarray:
    """A statistic with one entry for each place on `axes`, shaped to broadcast against the input."""
    kept = {axis % call.x.ndim for axis in np.ravel(axes)}
    shape = [length if axis in kept else 1 for axis, length in enumerate(call.x.shape)]
    return np.reshape(statistic, shape if np.size(statistic) > 1 else ())


def batch_norm(call: Call) -> Operand:
    call.ignore("momentum", "synchronized", "fused", "renorm_clipping", "renorm_momentum")
    if call.get("renorm"):
        raise unsupported("renorm=True")
    stored = (call.weight(call.get("scale", True), 1.0), call.weight(call.get("center", True), 0.0))
    gain, shift, centre, variance = (
        _on_axes(call, call.get("axis", -1), part) for part in (*stored, call.weight(), call.weight())
    )
    return affine.batch_norm(call.x, gain, shift, centre, variance, call.get("epsilon", 1e-3))


def normalization(call: Call) -> Operand:
    axes, centre, variance = call.get("axis", ()), call.get("mean"), call.get("variance")
    if centre is None:  # adapted to data, and stored with the count of its rows
        centre, variance, _ = call.weight(), call.weight(), call.weight()
    centre, spread = _on_axes(call, axes, centre), np.maximum(np.sqrt(_on_axes(call, axes, variance)), 1e-7)
    if call.get("invert"):
        return affine.scale(call.x, spread, centre)
    return affine.scale(call.x, 1 / spread, -centre / spread)


def merge(function: Callable[[Operand, Operand], Operand], call: Call) -> Operand:
    """Layers such as Add, and the operators of keras.ops that share their names."""
    if len({x.ndim for x in call.inputs if isinstance(x, Tensor)}) > 1:
        raise ModelError("it merges tensors with different numbers of axes. Reshape them to the same number first.")
    return reduce(function, (x if isinstance(x, Tensor) else np.asarray(x, np.float64) for x in call.inputs))


def average(call: Call) -> Operand:
    if len(call.inputs) < 2:
        raise unsupported("keras.ops.average")  # it shares the layer's name, but averages within one tensor
    return affine.divide(merge(affine.add, call), len(call.inputs))


def tensorflow_operator(call: Call) -> Operand:
    """How Keras 2 records `a + b` and the like."""
    if (function := call.get("function")) not in TENSORFLOW_OPERATORS:
        raise unsupported(f"tf.{function}")
    return READERS[TENSORFLOW_OPERATORS[function]](call)


def idle(call: Call) -> Operand:
    call.ignore(*call.config)
    return call.x


def flatten(call: Call) -> Operand:
    x = moves.move_axis(call.x, 1, -1) if spatial.channels_first(call) and call.x.ndim > 1 else call.x
    return moves.reshape(x, (len(x.index), -1))


def get_item(call: Call) -> Operand:
    x, key = call.inputs
    key = tuple(key) if isinstance(key, list | tuple) else (key,)  # Keras stores the tuple as a list
    if not all(part is None or part is ... or isinstance(part, int | slice) for part in key):
        raise ModelError("only whole numbers and slices are supported as indices.")
    return moves.move(x, lambda array: array[key])


READERS: dict[str, Reader] = {
    **dict.fromkeys(IDLE, idle),
    **spatial.READERS,
    "Dense": dense,
    "Activation": lambda call: call.x,
    "ReLU": relu,
    "LeakyReLU": lambda call: kinks.leaky_relu(call.x, call.get("negative_slope", call.get("alpha", 0.3))),
    "PReLU": prelu,
    "Softmax": lambda call: smooth.head(call.x, "softmax", np.ravel(call.get("axis", -1)).tolist()),
    "BatchNormalization": batch_norm,
    "Normalization": normalization,
    "Rescaling": lambda call: affine.scale(call.x, call.get("scale"), call.get("offset", 0.0)),
    "Add": partial(merge, affine.add),
    "Subtract": partial(merge, affine.subtract),
    "Multiply": partial(merge, affine.multiply),
    "Maximum": partial(merge, kinks.maximum),
    "Minimum": partial(merge, kinks.minimum),
    "Average": average,
    "Concatenate": lambda call: moves.concatenate(call.inputs, call.get("axis", -1)),
    "Flatten": flatten,
    "Reshape": lambda call: moves.reshape(call.x, (call.x.shape[0], *call.get("target_shape", ()))),
    "Permute": lambda call: moves.transpose(call.x, (0, *call.get("dims"))),
    "RepeatVector": lambda call: moves.repeat(moves.reshape(call.x, (call.x.shape[0], 1, -1)), (1, call.get("n"), 1)),
    # Operators of keras.ops, which a functional model records like layers.
    "TrueDivide": partial(merge, affine.divide),
    "Divide": partial(merge, affine.divide),
    "Negative": lambda call: affine.scale(call.x, -1.0),
    "Absolute": lambda call: kinks.absolute(call.x),
    "Relu": lambda call: kinks.relu(call.x),
    "Clip": lambda call: kinks.clip(call.x, call.get("x_min"), call.get("x_max")),
    "GetItem": get_item,
    "TFOpLambda": tensorflow_operator,
}
