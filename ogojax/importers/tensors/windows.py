"""Convolution and pooling, on tensors `[batch, channels, *space]`."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import ModelError
from ogojax.importers.tensors import affine, kinks, moves
from ogojax.importers.tensors.trace import Tensor, finite
from ogojax.network.convolution import Convolution

RESIZING = "only linear interpolation and nearest-neighbour upsampling by whole factors are supported. Use one of them."


@dataclass(frozen=True)
class Window:
    """How a window slides along one axis."""

    size: int
    stride: int = 1
    dilation: int = 1
    before: int = 0
    after: int = 0

    def __post_init__(self) -> None:
        if min(self.size, self.stride, self.dilation) < 1:
            raise ModelError(f"sizes, strides and dilations must be positive, but it has {self}.")
        limits.check_shape([max(self.span, self.stride, abs(self.before), abs(self.after))])

    @property
    def span(self) -> int:
        return (self.size - 1) * self.dilation + 1

    def padded(self, total: int, *, extra_first: bool = False) -> "Window":
        """With padding split between the ends. An odd element goes last, unless `extra_first`."""
        before = total - total // 2 if extra_first else total // 2
        return Window(self.size, self.stride, self.dilation, before, total - before)

    def same(self, length: int, *, extra_first: bool = False) -> "Window":
        """Padded to give ceil(length / stride) results."""
        total = (-(-length // self.stride) - 1) * self.stride + self.span - length
        return self.padded(max(total, 0), extra_first=extra_first)

    def places(self, length: int, ceil: bool) -> np.ndarray:
        """`[results, size]` positions on the axis. Those below 0 or past its end are padding."""
        room = length + self.before + self.after - self.span
        count = (-(-room // self.stride) if ceil else room // self.stride) + 1
        if ceil and (count - 1) * self.stride >= length + self.before:
            count -= 1  # no window starts in the padding at the end
        if count < 1:
            raise ModelError(f"a window of {self.span} does not fit an axis of {length}.")
        limits.check_shape((count, self.size))
        return np.arange(count)[:, None] * self.stride + np.arange(self.size) * self.dilation - self.before


def sliding(*settings: Sequence[int]) -> list[Window]:
    """A window for each axis, from sizes, strides and so on, in the order of `Window`'s fields."""
    return [Window(*map(int, fields)) for fields in zip(*settings, strict=True)]


def convolve(
    x: Tensor, kernel: Any, bias: Any, windows: Sequence[Window], groups: int = 1, spread: Sequence[int] = ()
) -> Tensor:
    """Cross-correlation with `kernel[out, in / groups, *window]`. `spread` sets the input's elements apart."""
    kernel = finite(kernel)
    bias = np.zeros(len(kernel)) if bias is None else finite(bias).reshape(len(kernel))
    fits = x.ndim == kernel.ndim > 2 and x.shape[1] == kernel.shape[1] * groups and not len(kernel) % groups
    if not fits or kernel.shape[2:] != tuple(window.size for window in windows):
        raise ModelError(f"a kernel of shape {kernel.shape} in {groups} groups does not fit an input of {x.shape}.")
    if x.shape[0] > 1:
        x.trace.spend(operations=x.shape[0])
        samples = [moves.take(x, [row], 0) for row in range(x.shape[0])]
        return moves.concatenate([convolve(one, kernel, bias, windows, groups, spread) for one in samples], 0)
    layer = Convolution(
        kernel,
        bias,
        input_shape=x.shape[1:],
        strides=tuple(window.stride for window in windows),
        padding=tuple((window.before, window.after) for window in windows),
        dilation=tuple(window.dilation for window in windows),
        input_dilation=tuple(spread) or (1,) * len(windows),
        groups=int(groups),
    )
    if min(layer.output_shape) < 1:
        raise ModelError(f"a kernel of shape {kernel.shape} is larger than its padded input of {x.shape}.")
    shape = limits.check_shape((1, *layer.output_shape))
    plain = not np.any(layer.padding) and max(layer.input_dilation) == 1
    if plain and kernel.shape[1:] == x.shape[1:]:
        return moves.reshape(affine.dense(moves.reshape(x, [-1]), kernel.reshape(len(kernel), -1), bias), shape)
    x.trace.spend(kernel.size)
    return x.trace.tensor(x.trace.graph.convolve(x.flat(), layer), shape)


def convolve_transposed(x: Tensor, kernel: Any, bias: Any, windows: Sequence[Window], groups: int = 1) -> Tensor:
    """With `kernel[in, out / groups, *window]`. Padding is cut from the full result, or added if negative."""
    kernel = finite(kernel)
    grouped = kernel.reshape(groups, -1, *kernel.shape[1:]).swapaxes(1, 2)
    flipped = np.flip(grouped.reshape(-1, *grouped.shape[2:]), tuple(range(2, kernel.ndim)))
    full = [Window(w.size, 1, w.dilation, w.span - 1 - w.before, w.span - 1 - w.after) for w in windows]
    return convolve(x, np.ascontiguousarray(flipped), bias, full, groups, [window.stride for window in windows])


def max_pool(x: Tensor, windows: Sequence[Window], *, ceil: bool = False) -> Tensor:
    """One axis at a time, which takes fewer neurons where windows overlap."""
    for axis, window in zip(range(2, x.ndim), windows, strict=True):
        x = _max_along(x, axis, window.places(x.shape[axis], ceil))
    return x


def average_pool(x: Tensor, windows: Sequence[Window], *, ceil: bool = False, count_padding: bool = False) -> Tensor:
    for axis, window in zip(range(2, x.ndim), windows, strict=True):
        length = x.shape[axis]
        places = window.places(length, ceil)
        counted = places < length + window.after if count_padding else (places >= 0) & (places < length)
        x = _average_along(x, axis, places, counted.sum(axis=1, keepdims=True))
    return x


def adaptive_pool(x: Tensor, counts: Sequence[int], *, largest: bool) -> Tensor:
    """Pool each axis down to a given number of results, with windows as even as they can be."""
    for axis, count in zip(range(2, x.ndim), limits.check_shape(counts), strict=True):
        edges = np.arange(count + 1)[:, None] * x.shape[axis]
        starts, stops = edges[:-1] // count, -(-edges[1:] // count)
        places = starts + np.arange((stops - starts).max())
        places = np.where(places < stops, places, kinks.ABSENT)
        x = _max_along(x, axis, places) if largest else _average_along(x, axis, places, stops - starts)
    return x


def interpolate(x: Tensor, axis: int, count: int, *, corners: bool = False, factor: float | None = None) -> Tensor:
    """Linear interpolation to `count` places on an axis, between the centres of its elements or its `corners`."""
    length, [count] = x.shape[axis], limits.check_shape([count])
    if corners:
        places = np.linspace(0, length - 1, count)
    else:
        places = np.clip((np.arange(count) + 0.5) / (factor or count / length) - 0.5, 0, length - 1)
    if np.array_equal(places, np.arange(length)):
        return x
    limits.check_shape((count, length))
    weights = np.maximum(1 - abs(places[:, None] - np.arange(length)), 0)
    return moves.move_axis(affine.dense(moves.move_axis(x, axis, -1), weights), -1, axis)


def _gathered(x: Tensor, axis: int, places: np.ndarray) -> tuple[Tensor, np.ndarray]:
    """The windows' elements as `[..., results, size]`, and which of them are not padding."""
    limits.check_shape((prod(x.shape) // x.shape[axis], places.size))
    inside = (places >= 0) & (places < x.shape[axis])
    return moves.take(moves.move_axis(x, axis, -1), np.where(inside, places, 0), -1), inside


def _max_along(x: Tensor, axis: int, places: np.ndarray) -> Tensor:
    elements, inside = _gathered(x, axis, places)
    return moves.move_axis(kinks.window_maxima(elements, np.where(inside, elements.index, kinks.ABSENT)), -1, axis)


def _average_along(x: Tensor, axis: int, places: np.ndarray, counts: np.ndarray) -> Tensor:
    elements, inside = _gathered(x, axis, places)
    weights = inside / counts
    if (weights == weights[0]).all():
        return moves.move_axis(affine.matmul(elements, weights[0]), -1, axis)
    return moves.move_axis(affine.total(affine.scale(elements, weights, fold=False), [-1]), -1, axis)
