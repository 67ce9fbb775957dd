"""ONNX operators that compute: products, sums, activations, normalisation and reductions."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.onnx.node import Node, Reader
from ogojax.importers.tensors import Operand, Tensor, affine, kinks, moves, smooth
from ogojax.importers.tensors.trace import finite


def binary(function: Callable[[Operand, Operand], Operand], node: Node) -> Operand:
    left, right = node.inputs
    if node.opset < 7:  # the right side's axes then lined up with the left's from `axis` on
        node.ignore("broadcast")
        if (axis := node.get("axis")) is not None and right.size > 1:
            right = moves.reshape(right, (*right.shape, *[1] * (left.ndim - axis % left.ndim - right.ndim)))
    return function(left, right)


def divide(left: Operand, right: Operand) -> Operand:
    if all(not isinstance(side, Tensor) and side.dtype.kind in "iu" for side in (left, right)):
        affine.common_shape(left, right)
        return np.sign(left) * np.sign(right) * (abs(left) // abs(right))  # integers round towards zero
    return affine.divide(left, right)


def gemm(node: Node) -> Operand:
    node.ignore("broadcast")
    left, right = node.inputs[:2]
    left = moves.move_axis(left, -1, -2) if node.get("transA") and left.ndim > 1 else left
    right = moves.transpose(right) if node.get("transB") else right
    if node.opset < 29 and left.ndim > 2 and left.shape[-1] != right.shape[0]:
        left = moves.reshape(left, (left.shape[0], -1))  # MATLAB and Caffe2 leave the flattening to Gemm
    product, beta = affine.scale(affine.matmul(left, right), node.get("alpha", 1.0)), node.get("beta", 1.0)
    return product if node.input(2) is None or not beta else affine.add(product, affine.scale(node.input(2), beta))


def batch_norm(node: Node) -> Operand:
    node.ignore("momentum", "spatial")
    if node.get("training_mode") or not node.get("is_test", 1) or node.outputs > 1:
        raise _training()
    x = node.inputs[0]
    statistics = [finite(part) for part in node.inputs[1:]]
    shaped = [affine.along(part, 1, x.ndim) if part.ndim == 1 else part for part in statistics]
    return affine.batch_norm(x, shaped[0], shaped[1], shaped[2], shaped[3], node.get("epsilon", 1e-5))


def dropout(node: Node) -> Operand:
    node.ignore("seed")
    training = node.setting("training_mode", 2, not node.get("is_test", 1))
    if np.any(node.setting("ratio", 1, 0.5)) and training:
        raise _training()
    return node.inputs[0]


def _training() -> ModelError:
    return ModelError("it was exported in training mode. Call model.eval(), and export it again.")


def prelu(node: Node) -> Operand:
    x, slope = node.inputs[0], finite(node.inputs[1])
    if node.opset < 7 and slope.ndim == 1 and x.ndim > 2 and len(slope) == x.shape[1]:
        slope = affine.along(slope, 1, x.ndim)  # one slope for each channel, before NumPy's broadcasting came in
    return kinks.leaky_relu(x, slope)


def clip(node: Node) -> Operand:
    lower, upper = (
        node.get(name) if node.input(at) is None else node.input(at) for at, name in ((1, "min"), (2, "max"))
    )
    return kinks.clip(node.inputs[0], lower, upper)


def hard_sigmoid(node: Node) -> Operand:
    return kinks.clip(affine.scale(node.inputs[0], node.get("alpha", 0.2), node.get("beta", 0.5)), 0.0, 1.0)


def thresholded_relu(node: Node) -> Operand:
    if alpha := node.get("alpha", 1.0):
        raise ModelError(f"it jumps from 0 to {alpha:g} at its threshold. Only continuous models can be solved.")
    return kinks.relu(node.inputs[0])


def softmax(kind: str, node: Node) -> Operand:
    x = node.inputs[0]
    # Before opset 13 it ran over all axes from `axis` on.
    axes = [node.get("axis", -1)] if node.opset >= 13 else range(node.get("axis", 1) % x.ndim, x.ndim)
    return smooth.head(x, kind, axes)


def reduction(function: Callable[..., Operand], node: Node) -> Operand:
    x, axes, keep = node.inputs[0], node.integers("axes", 1), bool(node.get("keepdims", 1))
    everything = [] if node.get("noop_with_empty_axes") else range(x.ndim)
    return function(x, axes or everything, keep)


def product(x: Operand, axes: list[int], keep: bool) -> Operand:
    if isinstance(x, Tensor):
        raise unsupported("ReduceProd")
    return np.prod(x, tuple(axes), keepdims=keep)


READERS: dict[str, Reader] = {
    "Add": partial(binary, affine.add),
    "Sub": partial(binary, affine.subtract),
    "Mul": partial(binary, affine.multiply),
    "Div": partial(binary, divide),
    "Neg": lambda node: affine.multiply(node.inputs[0], -1),
    "Sum": lambda node: reduce(affine.add, node.inputs),
    "Mean": lambda node: affine.divide(reduce(affine.add, node.inputs), len(node.inputs)),
    "MatMul": lambda node: affine.matmul(*node.inputs),
    "Gemm": gemm,
    "BatchNormalization": batch_norm,
    "Dropout": dropout,
    "Relu": lambda node: kinks.relu(*node.inputs),
    "LeakyRelu": lambda node: kinks.leaky_relu(node.inputs[0], node.get("alpha", 0.01)),
    "PRelu": prelu,
    "Abs": lambda node: kinks.absolute(*node.inputs),
    "Clip": clip,
    "HardSigmoid": hard_sigmoid,
    "ThresholdedRelu": thresholded_relu,
    "Max": lambda node: reduce(kinks.maximum, node.inputs),
    "Min": lambda node: reduce(kinks.minimum, node.inputs),
    "ReduceSum": partial(reduction, affine.total),
    "ReduceMean": partial(reduction, affine.mean),
    "ReduceMax": partial(reduction, kinks.largest),
    "ReduceMin": partial(reduction, kinks.smallest),
    "ReduceL1": partial(reduction, lambda x, axes, keep: affine.total(kinks.absolute(x), axes, keep)),
    "ReduceProd": partial(reduction, product),
    "Softmax": partial(softmax, "softmax"),
    "LogSoftmax": partial(softmax, "log-softmax"),
    "Sigmoid": lambda node: smooth.head(node.inputs[0], "sigmoid"),
    "Tanh": lambda node: smooth.head(node.inputs[0], "tanh"),
}
