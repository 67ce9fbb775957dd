"""PyTorch's convolution, pooling and upsampling."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.tensors import Operand, Tensor, moves, windows
from ogojax.importers.tensors.windows import Window


def _windows(rank: int, x: Tensor, size: Any, stride: Any, dilation: Any, padding: Any, extra: Any = 0) -> list[Window]:
    _check_rank(rank, x)
    settings = (size, stride or size, dilation, padding, np.subtract(padding, extra))
    return windows.sliding(*(np.broadcast_to(setting, rank).tolist() for setting in settings))


def _check_rank(rank: int, x: Tensor) -> None:
    if x.ndim != rank + 2:
        raise ModelError(f"it needs a batch, channels and {rank} spatial axes, but its input has shape {x.shape}.")


def conv(
    rank: int,
    x: Tensor,
    weight: Any,
    bias: Any = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Operand:
    found = _windows(rank, x, weight.shape[2:], stride, dilation, 0 if isinstance(padding, str) else padding)
    if padding == "same":
        found = [window.padded(window.span - 1) for window in found]
    return windows.convolve(x, weight, bias, found, groups)


def conv_transpose(
    rank: int,
    x: Tensor,
    weight: Any,
    bias: Any = None,
    stride: Any = 1,
    padding: Any = 0,
    output_padding: Any = 0,
    groups: int = 1,
    dilation: Any = 1,
) -> Operand:
    found = _windows(rank, x, weight.shape[2:], stride, dilation, padding, output_padding)
    return windows.convolve_transposed(x, weight, bias, found, groups)


def max_pool(
    rank: int,
    x: Tensor,
    kernel_size: Any,
    stride: Any = None,
    padding: Any = 0,
    dilation: Any = 1,
    ceil_mode: bool = False,
    return_indices: bool = False,  # with True, PyTorch calls a function of another name
) -> Operand:
    return windows.max_pool(x, _windows(rank, x, kernel_size, stride, dilation, padding), ceil=ceil_mode)


def average_pool(
    rank: int,
    x: Tensor,
    kernel_size: Any,
    stride: Any = None,
    padding: Any = 0,
    ceil_mode: bool = False,
    count_include_pad: bool = True,
    divisor_override: int | None = None,
) -> Operand:
    if divisor_override is not None:
        raise unsupported("divisor_override")
    found = _windows(rank, x, kernel_size, stride, 1, padding)
    return windows.average_pool(x, found, ceil=ceil_mode, count_padding=count_include_pad)


def adaptive_pool(largest: bool, rank: int, x: Tensor, output_size: Any, return_indices: bool = False) -> Operand:
    _check_rank(rank, x)
    counts = np.broadcast_to(np.array(output_size, object), rank)
    return windows.adaptive_pool(
        x, [n or length for n, length in zip(counts, x.shape[2:], strict=True)], largest=largest
    )


def interpolate(
    x: Tensor,
    size: Any = None,
    scale_factor: Any = None,
    mode: str = "nearest",
    align_corners: bool | None = None,
    recompute_scale_factor: bool | None = None,
    antialias: bool = False,
) -> Operand:
    factors = np.broadcast_to(scale_factor if size is None else np.divide(size, x.shape[2:]), x.ndim - 2)
    if mode in ("linear", "bilinear", "trilinear") and not antialias:
        exact = size is None and not recompute_scale_factor
        counts = np.broadcast_to(np.floor(factors * x.shape[2:]) if size is None else size, x.ndim - 2)
        for axis, (count, factor) in enumerate(zip(counts, factors, strict=True), start=2):
            if count != x.shape[axis]:
                x = windows.interpolate(x, axis, count, corners=bool(align_corners), factor=factor if exact else None)
        return x
    if mode not in ("nearest", "nearest-exact") or (factors % 1).any():
        raise ModelError(windows.RESIZING)
    return moves.repeat(x, (1, 1, *factors.astype(int)))


FAMILIES: dict[str, Callable[..., Operand]] = {
    "conv{}d": conv,
    "conv_transpose{}d": conv_transpose,
    "max_pool{}d": max_pool,
    "avg_pool{}d": average_pool,
    "adaptive_max_pool{}d": partial(adaptive_pool, True),
    "adaptive_avg_pool{}d": partial(adaptive_pool, False),
}
READERS: dict[str, Callable[..., Operand]] = {
    **{name.format(rank): partial(function, rank) for name, function in FAMILIES.items() for rank in (1, 2, 3)},
    "interpolate": interpolate,
}
