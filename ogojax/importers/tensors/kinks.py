"""Piecewise linear operations, rewritten with the one kink.

Each uses one neuron for each kink of the function. Two neurons that cancel on the same kink, as in
relu(x) - relu(-x), would look like a concave corner, and keep a point there from being certified.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError
from ogojax.importers.tensors import affine, monotone, moves
from ogojax.importers.tensors.trace import Activation, Operand, Tensor, Trace, finite
from ogojax.network.layers import Scale

UNBOUNDED = 1e38  # exporters write the largest float32 for "no limit"
FAR = 1e3  # beyond this, c + relu(x - c) would round a small x away in float32
ABSENT = -1  # a place in a window that holds nothing


def relu(x: Operand) -> Operand:
    if not isinstance(x, Tensor):
        return np.maximum(x, 0)
    trace = x.trace
    if monotone.is_non_negative(trace, x.value):
        return x
    if x.value not in trace.relus:
        x = x.compact()
    if x.value not in trace.relus:
        trace.relus[x.value] = trace.graph.relu(x.value)
    return x.over(trace.relus[x.value])


def _scaled(x: Operand, factor: Any = 1.0, offset: Any = 0.0) -> Operand:
    return affine.scale(x, factor, offset, fold=False)


def leaky_relu(x: Operand, slope: Any) -> Operand:
    """slope·x + (1 - slope)·relu(x). An array of slopes makes it a PReLU."""
    slope = finite(slope)
    x = moves.broadcast(x, affine.common_shape(x, slope))
    if not slope.any():
        return relu(x)
    if (slope == 1).all() or (isinstance(x, Tensor) and monotone.is_non_negative(x.trace, x.value)):
        return x
    result = affine.add(_scaled(x, slope), _scaled(relu(x), 1 - slope))
    return monotone.record(x, result, leaky_relu, slope) if isinstance(x, Tensor) and slope.min() >= 0 else result


def absolute(x: Operand) -> Operand:
    return leaky_relu(x, -1.0) if isinstance(x, Tensor) else np.abs(x)


def maximum(left: Operand, right: Operand) -> Operand:
    """right + relu(left - right)."""
    shape = affine.common_shape(left, right)
    if not isinstance(left, Tensor):
        return maximum(right, left) if isinstance(right, Tensor) else np.maximum(left, right)
    left = moves.broadcast(left, shape)
    if isinstance(right, Tensor):
        pairs = left.trace.join([left, moves.broadcast(right, shape)], lambda parts: np.stack(parts, axis=-1))
        return window_maxima(pairs, pairs.index)
    floor = np.asarray(right, np.float64)
    if (floor <= -UNBOUNDED).all():
        return left
    if (finite(floor) < -FAR).any():
        return affine.add(left, relu(_scaled(left, -1.0, floor)))
    return _scaled(relu(_scaled(left, offset=-floor)), offset=floor)


def minimum(left: Operand, right: Operand) -> Operand:
    """left - relu(left - right)."""
    shape = affine.common_shape(left, right)
    if not isinstance(left, Tensor):
        return minimum(right, left) if isinstance(right, Tensor) else np.minimum(left, right)
    if not isinstance(right, Tensor) and (np.asarray(right, np.float64) >= UNBOUNDED).all():
        return moves.broadcast(left, shape)
    result = affine.subtract(left, relu(affine.subtract(left, right)))
    return result if isinstance(right, Tensor) else monotone.record(left, result, minimum, right)


def clip(x: Operand, lower: Any = None, upper: Any = None) -> Operand:
    """max(x, lower) - relu(x - upper). Where the limits cross, the upper one wins, as in NumPy, ONNX and PyTorch."""
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if not isinstance(x, Tensor) or isinstance(lower, Tensor) or isinstance(upper, Tensor):
        return minimum(maximum(x, lower), upper)
    lower, upper = np.asarray(lower, np.float64), np.asarray(upper, np.float64)
    x = moves.broadcast(x, affine.common_shape(x, lower, upper))
    if (lower >= upper).all():
        return _scaled(x, 0.0, upper)
    result = maximum(x, np.minimum(lower, upper))
    if not (upper >= UNBOUNDED).all():
        result = affine.subtract(result, relu(_scaled(x, offset=-upper)))
    return monotone.record(x, result, clip, lower, upper, floor=np.minimum(lower, upper))


def largest(x: Operand, axes: Sequence[int], keep: bool = False) -> Operand:
    x = affine.rows(x, axes, keep)
    return window_maxima(x, x.index) if isinstance(x, Tensor) else x.max(-1)


def smallest(x: Operand, axes: Sequence[int], keep: bool = False) -> Operand:
    return _scaled(largest(_scaled(x, -1.0), axes, keep), -1.0)


def window_maxima(x: Tensor, windows: np.ndarray) -> Tensor:
    """The largest element in each row of `windows`, which index x's source.

    Activations are moved after the maximum, and so is the scaling between them and it, as by a batch norm. That takes
    fewer neurons, and two ReLUs that are off would tie over a whole region.
    """
    trace = x.trace
    if (windows == ABSENT).all(axis=-1).any():
        raise ModelError("a pooling window holds only padding. Make the padding smaller than the window.")
    # Go back step by step, and stop at the earliest activation. A scaling before that one stays where it is.
    source, signs = x.value, np.ones(trace.graph.sizes[x.value])
    moved: list[tuple[Callable[..., Tensor], list[np.ndarray]]] = []
    value, since, directions = source, moved, signs
    while (step := _last_step(trace, value)) and (parameters := monotone.shared(step.parameters, windows)) is not None:
        value, since = step.source, [*since, (step.function, parameters)]
        if step.function is _scaled:  # under a negative factor, the largest result comes from the smallest element
            directions = np.where(step.parameters[0] < 0, -directions, directions)
        else:
            source, signs, moved = value, directions, since
    own_signs = signs[windows.max(axis=-1)]
    flipped = affine.scale(trace.tensor(source, signs.shape), signs, fold=isinstance(trace.maker(source)[0], Scale))
    result = _scaled(_knockout(flipped, _without_repeats(windows)), own_signs)
    for function, parameters in reversed(moved):
        result = function(result, *parameters)
    return result


def _last_step(trace: Trace, value: int) -> Activation | None:
    """The monotone function of single elements that made a value, if one did."""
    layer, source = trace.maker(value)
    if value in trace.activations:
        return trace.activations[value]
    if isinstance(layer, Scale):
        return Activation(source, _scaled, (layer.factor, layer.offset))
    before = monotone.before_relu(trace, value)
    return None if before is None else Activation(before, relu)


def _without_repeats(windows: np.ndarray) -> np.ndarray:
    """An element that a window has twice, as after upsampling or reflection, could meet itself in a later round."""
    ordered = np.sort(windows, axis=-1)
    repeats = (np.diff(ordered, axis=-1, prepend=ABSENT) == 0) & (ordered != ABSENT)
    return np.sort(np.where(repeats, ABSENT, ordered), axis=-1) if repeats.any() else windows


def _knockout(x: Tensor, windows: np.ndarray) -> Tensor:
    """Rounds between pairs. An element with no rival passes without a neuron, and windows share their common pairs."""
    trace, value = x.trace, x.value
    while windows.shape[-1] > 1:
        trace.spend(windows.size)
        if windows.shape[-1] % 2:
            windows = np.concatenate([windows, windows[..., -1:]], axis=-1)
        first, second = (
            np.minimum(windows[..., ::2], windows[..., 1::2]),
            np.maximum(windows[..., ::2], windows[..., 1::2]),
        )
        value, windows = _round(x.over(value), np.where(first == ABSENT, second, first), second)
    return Tensor(trace, value, windows[..., 0])


def _round(x: Tensor, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """A value that holds the winner of each pair, and where in it each winner is."""
    trace, size, present = x.trace, x.trace.graph.sizes[x.value], second != ABSENT
    pairs, inverse = np.unique(first[present].astype(np.int64) * size + second[present], return_inverse=True)
    left, right = np.divmod(pairs, size)
    played = left != right
    if not played.any():
        return x.value, second
    a, b = (trace.tensor(trace.gather(x.value, side[played]), [int(played.sum())]) for side in (left, right))
    winners = [affine.add(b, relu(affine.subtract(a, b))).flat()]
    if not played.all():
        winners.append(trace.gather(x.value, left[~played]))
    places = np.full(second.shape, ABSENT, np.int32)
    places[present] = np.argsort(np.argsort(~played, kind="stable"))[inverse]
    return trace.graph.concatenate(winners), places
