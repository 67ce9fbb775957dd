"""Affine operations, with NumPy's broadcasting. Each is folded into the layer before it where that saves work."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import ModelError
from ogojax.importers.tensors import moves, smooth, tags
from ogojax.importers.tensors.trace import Operand, Tensor, Trace, finite
from ogojax.network.convolution import Convolution
from ogojax.network.layers import Dense, Scale


def scale(x: Operand, factor: Any = 1.0, offset: Any = 0.0, *, fold: bool = True) -> Operand:
    """`factor * x + offset`. Say `fold=False` if x is also used elsewhere: its layer would be computed twice."""
    factor, offset = finite(factor), finite(offset)
    shape = common_shape(x, factor, offset)
    if not isinstance(x, Tensor):
        return x * factor + offset
    x = moves.broadcast(x, shape)
    if (factor == 1).all() and not offset.any():
        return x
    if x.tags is not None:  # a head takes up the scaling that follows it
        after, factor, offset = tags.scaled(x.trace.steps, x.tags, factor, offset)
        return replace(scale(replace(x, tags=None), factor, offset, fold=fold), tags=after)
    x = _permutation(x)
    factor, offset = x.stored(factor), x.stored(offset)
    x.trace.spend(2 * x.size)
    folded = _fold_scale(x.trace, x.value, factor, offset) if fold else None
    return x.over(x.trace.graph.scale(x.value, factor, offset) if folded is None else folded)


def _permutation(x: Tensor) -> Tensor:
    return x if x.is_permutation() else x.trace.tensor(x.flat(), x.shape)


def _fold_scale(trace: Trace, value: int, factor: np.ndarray, offset: np.ndarray) -> int | None:
    layer, source = trace.maker(value)
    if isinstance(layer, Scale):
        return trace.graph.scale(source, factor * layer.factor, factor * layer.offset + offset)
    if not isinstance(layer, Dense | Convolution):
        return None
    both, units = np.stack([factor, offset]), len(layer.bias)
    both = both.reshape(2, -1, units) if isinstance(layer, Dense) else both.reshape(2, units, -1).swapaxes(1, 2)
    if (both != both[:, :1]).any():
        return None  # it differs between places that share their weights
    factor, offset = both[:, 0]
    weight, bias = layer.weight if isinstance(layer, Dense) else layer.kernel, factor * layer.bias + offset
    if (factor != 1).any():
        trace.spend(weight.size)
        weight = weight * along(factor, 0, weight.ndim)
    if isinstance(layer, Dense):
        return trace.graph.dense(source, weight, bias)
    return trace.graph.convolve(source, replace(layer, kernel=weight, bias=bias))


def common_shape(*operands: Operand) -> tuple[int, ...]:
    return limits.check_shape(np.broadcast_shapes(*(np.shape(operand) for operand in operands)))


def along(vector: Any, axis: int, rank: int) -> np.ndarray:
    """A vector shaped to broadcast along one axis."""
    return np.reshape(vector, (-1, *[1] * (rank - 1 - axis % rank)))


def add(left: Operand, right: Operand) -> Operand:
    shape = common_shape(left, right)
    if not isinstance(right, Tensor):
        return scale(left, offset=right) if isinstance(left, Tensor) else left + right
    if not isinstance(left, Tensor):
        return scale(right, offset=left)
    left, right = _permutation(moves.broadcast(left, shape)), moves.broadcast(right, shape)
    return left.over(left.trace.graph.add(left.value, left.trace.gather(right.value, left.stored(right.index))))


def subtract(left: Operand, right: Operand) -> Operand:
    if not isinstance(left, Tensor):
        return scale(right, -1.0, left) if isinstance(right, Tensor) else add(left, -right)
    return add(left, scale(right, -1.0, fold=False))


def multiply(left: Operand, right: Operand) -> Operand:
    shape = common_shape(left, right)
    if isinstance(left, Tensor) and isinstance(right, Tensor):
        return smooth.refused(left.trace, shape, _product())
    if isinstance(right, Tensor):
        return scale(right, left)
    return scale(left, right) if isinstance(left, Tensor) else left * right


def divide(left: Operand, right: Operand) -> Operand:
    if isinstance(right, Tensor):
        cause = ModelError("it divides by a value that depends on the input, which is not piecewise linear.")
        return smooth.refused(right.trace, common_shape(left, right), cause)
    return scale(left, 1 / finite(right))


def _product() -> ModelError:
    return ModelError("it multiplies two values that depend on the input, which is not piecewise linear.")


def dense(x: Tensor, weight: Any, bias: Any = None) -> Tensor:
    """`weight[out, in]` on the last axis."""
    weight, trace = finite(weight), x.trace
    if weight.ndim != 2 or not weight.size or x.shape[-1:] != weight.shape[1:]:
        raise ModelError(f"weights [out, in] of shape {weight.shape} do not fit an input of shape {x.shape}.")
    shape, offset = limits.check_shape((*x.shape[:-1], len(weight))), np.zeros(len(weight))
    trace.spend(weight.size)
    if x.size == x.shape[-1] and x.is_permutation():
        value, weight, offset = _fold_earlier(trace, x.value, np.take(weight, np.argsort(x.index.ravel()), axis=1))
    else:
        value = x.flat()
    result = trace.tensor(trace.graph.dense(value, np.ascontiguousarray(weight), offset), shape)
    return result if bias is None else scale(result, offset=bias)


def _fold_earlier(trace: Trace, value: int, weight: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    layer, source = trace.maker(value)
    if isinstance(layer, Scale):
        return source, weight * layer.factor, weight @ layer.offset
    whole = isinstance(layer, Dense) and len(layer.bias) == weight.shape[1]
    if whole and isinstance(layer, Dense) and len(weight) * layer.weight.shape[1] <= weight.size + layer.weight.size:
        return source, weight @ layer.weight, weight @ layer.bias
    return value, weight, np.zeros(len(weight))


def matmul(left: Operand, right: Operand) -> Operand:
    """As `numpy.matmul`, where one side is a constant vector or matrix."""
    if isinstance(left, Tensor) and isinstance(right, Tensor):
        raise _product()
    if isinstance(right, Tensor):
        result = matmul(_swapped(right), _swapped(left))
        return _swapped(result) if min(left.ndim, right.ndim) > 1 else result
    if not isinstance(left, Tensor):
        batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        limits.check_shape((*batch, *left.shape[-2:-1], *right.shape[1:][-1:]))
        return np.asarray(left @ right)
    if right.ndim == 1:
        return moves.reshape(dense(left, right[None]), left.shape[:-1])
    if prod(right.shape[:-2]) != 1:
        raise ModelError(f"a stack of weight matrices, here {right.shape}, is not supported. Use one for each product.")
    result = dense(left, right.reshape(right.shape[-2:]).T)
    return moves.reshape(result, (*[1] * (right.ndim - max(left.ndim, 2)), *result.shape))


def _swapped(x: Operand) -> Operand:
    return moves.move_axis(x, -1, -2) if x.ndim > 1 else x


def rows(x: Operand, axes: Sequence[int], keep: bool) -> Operand:
    """x with the axes of a reduction merged into a last one. If they are kept, they stay behind with length 1."""
    axes = sorted(np.lib.array_utils.normalize_axis_tuple(axes, x.ndim))
    shape = [1 if axis in axes else length for axis, length in enumerate(x.shape) if keep or axis not in axes]
    return moves.reshape(moves.move_axis(x, axes, range(-len(axes), 0)), (*shape, -1))


def total(x: Operand, axes: Sequence[int], keep: bool = False) -> Operand:
    x = rows(x, axes, keep)
    return matmul(x, np.ones(x.shape[-1])) if isinstance(x, Tensor) else x.sum(-1)


def mean(x: Operand, axes: Sequence[int], keep: bool = False) -> Operand:
    return divide(total(x, axes, keep), prod(x.shape[axis] for axis in axes))


def batch_norm(x: Tensor, gain: Any, shift: Any, centre: Any, variance: Any, epsilon: float) -> Tensor:
    """Batch normalisation at inference. The statistics are shaped to broadcast against x."""
    factor = finite(gain) / np.sqrt(finite(variance) + epsilon)
    if common_shape(x, factor, shift, centre) != x.shape:
        raise ModelError(f"statistics of shape {factor.shape} do not fit an input of shape {x.shape}.")
    return scale(x, factor, finite(shift) - factor * finite(centre))
