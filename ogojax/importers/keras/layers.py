"""Keras layers without spatial axes, and the running of any one layer."""

from dataclasses import replace
from typing import Any

import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.keras import operators, spatial
from ogojax.importers.keras.config import PACKAGES, Call, Entry, Reader, kind_of, wrapped
from ogojax.importers.tensors import Operand, Tensor, Trace, affine, kinks, moves, smooth

# Settings that concern only training, or the model's input.
HARMLESS = ("name", "trainable", "autocast", "batch_input_shape", "batch_shape", "input_shape", "input_dim")
HARMLESS_ENDINGS = ("_initializer", "_regularizer", "_constraint")
# Layers that do nothing at inference, whatever their settings.
IDLE = (
    *("Dropout", "AlphaDropout", "GaussianDropout", "GaussianNoise", "ActivityRegularization", "Identity"),
    *("SpatialDropout1D", "SpatialDropout2D", "SpatialDropout3D", "AugMix", "CutMix", "MixUp", "RandAugment"),
    *("RandomFlip", "RandomRotation", "RandomZoom", "RandomTranslation", "RandomShear", "RandomPerspective"),
    *("RandomHeight", "RandomWidth", "RandomElasticTransform", "RandomErasing", "RandomGaussianBlur", "RandomHue"),
    *("RandomBrightness", "RandomContrast", "RandomSaturation", "RandomSharpness", "RandomGrayscale", "RandomInvert"),
    *("RandomColorJitter", "RandomColorDegeneration", "RandomPosterization"),
)
# The operators of keras.ops that are activations without settings.
ACTIVATIONS = {
    "Relu6": "relu6",
    "HardTanh": "hard_tanh",
    "HardSigmoid": "hard_sigmoid",
    "Sigmoid": "sigmoid",
    "Tanh": "tanh",
}


def run_layer(entry: Entry, call: Call) -> list[Operand]:
    """The results of a layer on the call's inputs and weights."""
    results = _run(entry, call)
    if call.weights:
        raise ModelError("it has more weights than its settings call for. Save the model without quantisation or LoRA.")
    return results if isinstance(results, list) else [results]


def _run(entry: Entry, outer: Call, depth: int = 0) -> Operand | list[Operand]:
    """A layer takes its weights from the front, and leaves the rest to the layers within it."""
    limits.check(depth, limits.NESTING, "levels of nested layers")
    kind, config, inner = kind_of(entry), entry["config"], wrapped(entry)
    if kind == "TimeDistributed" and "layer" in inner:
        batch, time, *rest = outer.x.shape
        result: Any = _run(inner["layer"], replace(outer, inputs=[moves.reshape(outer.x, (-1, *rest))]), depth + 1)
        return moves.reshape(result, (batch, time, *result.shape[1:]))
    if kind not in READERS:
        result = smooth.unknown(kind, outer.inputs)
        outer.weights.clear()
        return result
    unread = {key for key, value in config.items() if value is not None and not key.endswith(HARMLESS_ENDINGS)}
    call = replace(outer, config=config, unread=unread - set(HARMLESS))
    check_precision(call.get("dtype", "float32"), call.trace)
    result = READERS[kind](call)
    activation = call.get("activation", ACTIVATIONS.get(kind, "linear"))
    if call.unread:
        key = min(call.unread)
        raise ModelError(f"the setting {key}={config[key]!r} is not supported. Save the model without it.")
    if "activation" in inner:
        return _run(inner["activation"], replace(call, inputs=[result]), depth + 1)
    if isinstance(activation, dict):  # a function: one of keras.ops or tf.nn has the meaning of the name
        own = str(activation.get("module")).partition(".")[0] in PACKAGES
        activation = activation["config"] if own else f"the custom function {activation['config']}"
    return activate(activation, result, call)


def check_precision(policy: Any, trace: Trace) -> None:
    name = policy["config"].get("name", policy["class_name"]) if isinstance(policy, dict) else policy
    if name in ("float16", "bfloat16", "mixed_float16", "mixed_bfloat16"):
        trace.rounds_to_half()
    elif name not in ("float32", "float64"):
        raise ModelError(f"it computes in {name}, which rounds. Save the model with floats, without quantisation.")


def activate(name: str, x: Tensor, call: Call) -> Operand:
    match name:
        case "linear" | "identity":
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


def rescaling(call: Call) -> Operand:
    """Under the global setting channels_first, Keras 3 gives the scale three axes, and leaves the offset as it is."""
    x, scale = call.x, np.asarray(call.get("scale"))
    readings = {"channels_last": scale}
    if call.version >= 3 and 0 < scale.ndim < 3 and scale.size > 1:
        readings["channels_first"] = scale.reshape(*scale.shape, *[1] * (3 - scale.ndim))
    fitting = {name: factor for name, factor in readings.items() if _fits(factor, x)}
    if len(fitting) > 1 and call.image_format is None:
        raise ModelError(
            f"its {scale.size} factors fit two axes of its input {x.shape[1:]}. Which they scale depends on Keras's "
            "global image_data_format, which the file does not record. Pass the model itself, or give the scale three "
            "axes, as in [[[a]], [[b]], [[c]]]."
        )
    factor = fitting[str(call.image_format)] if len(fitting) > 1 else next(iter(fitting.values()), scale)
    return affine.scale(x, factor, call.get("offset", 0.0))


def _fits(factor: np.ndarray, x: Tensor) -> bool:
    """Whether the factors broadcast against one sample of x."""
    pairs = zip(reversed(factor.shape), reversed(x.shape), strict=False)
    return factor.ndim < x.ndim and all(1 in (a, b) or a == b for a, b in pairs)


def idle(call: Call) -> Operand:
    call.ignore(*call.config)
    call.weights.clear()  # Keras 2 stores the state of its random numbers
    return call.x


def flatten(call: Call) -> Operand:
    x = moves.move_axis(call.x, 1, -1) if spatial.channels_first(call) and call.x.ndim > 1 else call.x
    return moves.reshape(x, (len(x.index), -1))


READERS: dict[str, Reader] = {
    **dict.fromkeys(IDLE, idle),
    **spatial.READERS,
    **operators.READERS,
    **dict.fromkeys(ACTIVATIONS, lambda call: call.x),
    "Dense": dense,
    "Activation": lambda call: call.x,
    "ReLU": relu,
    "LeakyReLU": lambda call: kinks.leaky_relu(call.x, call.get("negative_slope", call.get("alpha", 0.3))),
    "PReLU": prelu,
    "BatchNormalization": batch_norm,
    "Normalization": normalization,
    "Rescaling": rescaling,
    "Flatten": flatten,
    "Permute": lambda call: moves.transpose(call.x, (0, *call.get("dims"))),
    "RepeatVector": lambda call: moves.repeat(moves.reshape(call.x, (call.x.shape[0], 1, -1)), (1, call.get("n"), 1)),
}
