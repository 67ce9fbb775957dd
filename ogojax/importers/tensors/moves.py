"""Operations that only move elements about."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import ModelError
from ogojax.importers.tensors.trace import Operand, Tensor, finite


def move(x: Operand, rearrange: Callable[[np.ndarray], Any]) -> Operand:
    """Do to an operand what `rearrange` does to an array, which must be to pick elements without looking at them."""
    if not isinstance(x, Tensor):
        return np.asarray(rearrange(np.asarray(x)))
    index = np.asarray(rearrange(x.index))
    if not np.may_share_memory(index, x.index):
        x.trace.spend(index.size)
    return Tensor(x.trace, x.source, index, None if x.tags is None else np.asarray(rearrange(x.tags)))


def reshape(x: Operand, shape: Sequence[int]) -> Operand:
    return move(x, lambda array: array.reshape(shape))


def transpose(x: Operand, axes: Sequence[int] | None = None) -> Operand:
    return move(x, lambda array: array.transpose(axes))


def move_axis(x: Operand, source: Any, destination: Any) -> Operand:
    return move(x, lambda array: np.moveaxis(array, source, destination))


def broadcast(x: Operand, shape: Sequence[int]) -> Operand:
    return move(x, lambda array: np.broadcast_to(array, limits.check_shape(shape)))


def take(x: Operand, indices: Any, axis: int) -> Operand:
    shape = list(x.shape)
    shape[axis] = np.size(indices)
    limits.check_shape(shape)
    return move(x, lambda array: np.take(array, indices, axis))


def repeat(x: Operand, factors: Sequence[int]) -> Operand:
    """Nearest-neighbour upsampling, by a whole factor on each axis."""
    limits.check_shape(length * int(factor) for length, factor in zip(x.shape, factors, strict=True))
    for axis, factor in enumerate(factors):
        x = x if factor == 1 else take(x, np.repeat(np.arange(x.shape[axis]), factor), axis)
    return x


def tile(x: Operand, repeats: Sequence[int]) -> Operand:
    limits.check_shape([x.size, *repeats])
    return move(x, lambda array: np.tile(array, repeats))


def concatenate(parts: Sequence[Operand], axis: int) -> Operand:
    for part in parts:
        if isinstance(part, Tensor):
            return part.trace.join(parts, lambda arrays: np.concatenate(arrays, axis))
    limits.check_shape([sum(part.size for part in parts)])
    return np.concatenate(parts, axis)


def pad(x: Operand, widths: Sequence[Sequence[int]], mode: Any = "constant", fill: Any = 0.0) -> Operand:
    """As `numpy.pad`, but a negative width crops."""
    kept = tuple(slice(max(-a, 0), n - max(-b, 0)) for n, (a, b) in zip(x.shape, widths, strict=True))
    x, added = move(x, lambda array: array[kept]), [(max(int(a), 0), max(int(b), 0)) for a, b in widths]
    limits.check_shape(length + sum(pair) for length, pair in zip(x.shape, added, strict=True))
    if not np.any(added):
        return x
    if mode in ("reflect", "edge", "wrap", "symmetric"):
        return move(x, lambda array: np.pad(array, added, mode))
    if mode != "constant":
        raise ModelError(f"padding of the kind {mode!r} is not supported. Pad with a constant or by reflection.")
    if not isinstance(x, Tensor):
        return np.pad(x, added, constant_values=fill)
    return x.trace.join(
        [x, finite(fill).reshape(1)], lambda parts: np.pad(parts[0], added, constant_values=parts[1][0])
    )
