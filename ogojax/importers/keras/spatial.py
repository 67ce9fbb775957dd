"""Keras layers with spatial axes. Each reader here works with channels first, wherever the layer keeps them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.keras.config import Call, Reader
from ogojax.importers.tensors import Operand, Tensor, affine, kinks, moves, windows
from ogojax.importers.tensors.windows import Window


def channels_first(call: Call) -> bool:
    return {"channels_first": True, "channels_last": False}[call.get("data_format", "channels_last")]


def _with_channels_first(function: Callable[[Call, Tensor], Operand], rank: int, call: Call) -> Operand:
    if call.x.ndim != rank + 2:
        raise ModelError(f"it needs {rank} spatial axes and channels, but its input has shape {call.x.shape[1:]}.")
    if channels_first(call):
        return function(call, call.x)
    return moves.move_axis(function(call, moves.move_axis(call.x, -1, 1)), 1, -1)


def _unpadded(call: Call, x: Tensor, size: str) -> list[Window]:
    sizes = call.get(size)
    settings = (sizes, call.get("strides", sizes if size == "pool_size" else 1), call.get("dilation_rate", 1))
    return windows.sliding(*(np.broadcast_to(setting, x.ndim - 2).tolist() for setting in settings))


def _windows(call: Call, x: Tensor, size: str = "kernel_size") -> list[Window]:
    found = _unpadded(call, x, size)
    match call.get("padding", "valid").lower():
        case "valid":
            return found
        case "same":
            return [window.same(length) for window, length in zip(found, x.shape[2:], strict=True)]
        case "causal":
            return [replace(window, before=window.span - 1) for window in found]
        case other:
            raise unsupported(f"padding={other!r}")


def _kernel(call: Call) -> np.ndarray:
    """From Keras's `[*window, a, b]` to `[b, a, *window]`."""
    call.ignore("filters", "depth_multiplier")
    return np.ascontiguousarray(np.moveaxis(call.weight(), (-1, -2), (0, 1)))


def _bias(call: Call) -> np.ndarray | None:
    return call.weight(call.get("use_bias", True))


def conv(call: Call, x: Tensor) -> Operand:
    return windows.convolve(x, _kernel(call), _bias(call), _windows(call, x), call.get("groups", 1))


def _ungrouped(call: Call) -> None:
    if call.get("groups", 1) != 1:  # Keras 2 writes the setting for every convolution
        raise unsupported(f"groups={call.get('groups')} in this layer")


def depthwise(call: Call, x: Tensor, *, biased: bool = True) -> Operand:
    _ungrouped(call)
    kernel = _kernel(call).swapaxes(0, 1)
    kernel = kernel.reshape(-1, 1, *kernel.shape[2:])
    return windows.convolve(x, kernel, _bias(call) if biased else None, _windows(call, x), x.shape[1])


def separable(call: Call, x: Tensor) -> Operand:
    return windows.convolve(depthwise(call, x, biased=False), _kernel(call), _bias(call), [Window(1)] * (x.ndim - 2))


def conv_transpose(call: Call, x: Tensor) -> Operand:
    _ungrouped(call)
    same = {"same": True, "valid": False}[call.get("padding", "valid").lower()]
    extras = np.broadcast_to(np.array(call.get("output_padding"), object), x.ndim - 2)
    found = []
    for window, extra in zip(_unpadded(call, x, "kernel_size"), extras, strict=True):
        if same:
            cut = window.span - (window.stride if extra is None else window.span % 2 + extra)
        else:
            cut = min(window.span - window.stride, 0) if extra is None else -extra
        found.append(replace(window, before=max(cut, 0) // 2, after=cut - max(cut, 0) // 2))
    return windows.convolve_transposed(x, _kernel(call), _bias(call), found)


def _widths(call: Call, x: Tensor, name: str) -> np.ndarray:
    """The amounts at both ends of every axis. One spatial axis has a pair; several have a pair or a number each."""
    given = np.asarray(call.get(name))
    pairs = given[:, None] if given.ndim == 1 and x.ndim > 3 else given
    return np.concatenate([np.zeros((2, 2), int), np.broadcast_to(pairs, (x.ndim - 2, 2))])


def upsample(call: Call, x: Tensor) -> Operand:
    factors = np.broadcast_to(call.get("size"), x.ndim - 2)
    return _resized(x, factors * x.shape[2:], call.get("interpolation", "nearest"))


def resizing(call: Call, x: Tensor) -> Operand:
    call.ignore("fill_mode", "fill_value")  # for padding to the aspect ratio
    size, interpolation = (call.get("height"), call.get("width")), call.get("interpolation", "bilinear")
    for setting in ("crop_to_aspect_ratio", "pad_to_aspect_ratio", "antialias"):
        if call.get(setting) and size != x.shape[2:]:
            raise unsupported(f"{setting}=True")
    return _resized(x, size, interpolation)


def _resized(x: Tensor, size: Any, interpolation: str) -> Operand:
    factors, remainders = np.divmod(size, x.shape[2:])
    if interpolation == "nearest" and not remainders.any():
        return moves.repeat(x, (1, 1, *factors))
    if interpolation != "bilinear":
        raise ModelError(f"it resizes with interpolation={interpolation!r}, but {windows.RESIZING}")
    for axis, count in enumerate(size, start=2):
        x = windows.interpolate(x, axis, count)
    return x


def center_crop(call: Call, x: Tensor) -> Operand:
    call.ignore("bounding_box_format")
    excess = np.subtract(x.shape[2:], (call.get("height"), call.get("width")))
    if excess.min() < 0:
        raise ModelError(f"it crops to more than its input of {x.shape[2:]}, which resizes. Use Resizing.")
    return moves.pad(x, [(0, 0), (0, 0), *((-(cut // 2), cut // 2 - cut) for cut in excess)])


def _global_pool(function: Callable[..., Operand], call: Call) -> Operand:
    first = 2 if channels_first(call) else 1
    return function(call.x, range(first, first + call.x.ndim - 2), call.get("keepdims", False))


FAMILIES: dict[str, Callable[[Call, Tensor], Operand]] = {
    "Conv{}D": conv,
    "DepthwiseConv{}D": depthwise,
    "SeparableConv{}D": separable,
    "Conv{}DTranspose": conv_transpose,
    "MaxPooling{}D": lambda call, x: windows.max_pool(x, _windows(call, x, "pool_size")),
    "AveragePooling{}D": lambda call, x: windows.average_pool(x, _windows(call, x, "pool_size")),
    "ZeroPadding{}D": lambda call, x: moves.pad(x, _widths(call, x, "padding").tolist()),
    "Cropping{}D": lambda call, x: moves.pad(x, (-_widths(call, x, "cropping")).tolist()),
    "UpSampling{}D": upsample,
}
RANKS = (1, 2, 3)
READERS: dict[str, Reader] = {
    **{
        name.format(rank): partial(_with_channels_first, function, rank)
        for name, function in FAMILIES.items()
        for rank in RANKS
    },
    "Resizing": partial(_with_channels_first, resizing, 2),
    "CenterCrop": partial(_with_channels_first, center_crop, 2),
    **{f"GlobalMaxPooling{rank}D": partial(_global_pool, kinks.largest) for rank in RANKS},
    **{f"GlobalAveragePooling{rank}D": partial(_global_pool, affine.mean) for rank in RANKS},
}
