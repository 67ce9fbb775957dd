"""ONNX operators that slide a window: convolution, pooling and upsampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ogojax.importers.errors import ModelError
from ogojax.importers.onnx.node import Node, Reader
from ogojax.importers.tensors import Operand, affine, kinks, moves, windows
from ogojax.importers.tensors.windows import Window

# Pairs of coordinate transformation and rounding under which a whole factor just repeats each element.
REPEATING = {("asymmetric", "floor")} | {
    (transformation, rounding)
    for transformation in ("half_pixel", "pytorch_half_pixel", "half_pixel_symmetric")
    for rounding in ("round_prefer_floor", "round_prefer_ceil")
}


def _explicit(node: Node, kernel_shape: Sequence[int] = ()) -> tuple[list[Window], str]:
    """The windows with the padding that `pads` gives, and `auto_pad`."""
    sizes = node.get("kernel_shape", kernel_shape)
    rank, mode = len(sizes), node.get("auto_pad") or "NOTSET"
    pads = node.get("pads") or [0] * 2 * rank
    if mode not in ("NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER") or (mode == "VALID" and any(pads)):
        raise ModelError(f"auto_pad={mode!r} with pads={pads} has no meaning in ONNX. Export the model again.")
    strides, dilations = node.get("strides") or [1] * rank, node.get("dilations") or [1] * rank
    return windows.sliding(sizes, strides, dilations, pads[:rank], pads[rank:]), mode


def _windows(node: Node, kernel_shape: Sequence[int] = ()) -> list[Window]:
    found, mode = _explicit(node, kernel_shape)
    if not mode.startswith("SAME"):
        return found
    space = node.inputs[0].shape[2:]
    return [window.same(length, extra_first=mode == "SAME_LOWER") for window, length in zip(found, space, strict=True)]


def conv(node: Node) -> Operand:
    x, kernel = node.inputs[:2]
    return windows.convolve(x, kernel, node.input(2), _windows(node, kernel.shape[2:]), node.get("group", 1))


def conv_transpose(node: Node) -> Operand:
    x, kernel = node.inputs[:2]
    found, mode = _explicit(node, kernel.shape[2:])
    extras, wanted = node.get("output_padding") or [0] * len(found), node.get("output_shape")
    for axis, (window, length, extra) in enumerate(zip(found, x.shape[2:], extras, strict=True)):
        if wanted or mode.startswith("SAME"):
            full = (length - 1) * window.stride + window.span + extra
            excess = full - (wanted[axis - len(found)] if wanted else length * window.stride)
            # A result that is too short grows at its end.
            window = window.padded(max(excess, 0), extra_first=mode != "SAME_UPPER")
            extra += max(-excess, 0)
        found[axis] = replace(window, after=window.after - extra)
    return windows.convolve_transposed(x, kernel, node.input(2), found, node.get("group", 1))


def _ceil(node: Node) -> bool:
    ceil = bool(node.get("ceil_mode"))
    if ceil and node.get("auto_pad") == "VALID":
        pairs = zip(_windows(node), node.inputs[0].shape[2:], strict=True)
        if any((length - window.span) % window.stride for window, length in pairs):
            raise ModelError("runtimes and the specification differ on ceil_mode with auto_pad=VALID. Use pads.")
    return ceil


def max_pool(node: Node) -> Operand:
    node.ignore("storage_order")  # it orders the second output, which nothing may use
    return windows.max_pool(node.inputs[0], _windows(node), ceil=_ceil(node))


def average_pool(node: Node) -> Operand:
    count_padding = bool(node.get("count_include_pad"))
    return windows.average_pool(node.inputs[0], _windows(node), ceil=_ceil(node), count_padding=count_padding)


def resize(node: Node) -> Operand:
    node.ignore("cubic_coeff_a", "exclude_outside", "extrapolation_value", "antialias")  # not for these modes
    x, old = node.inputs[0], node.opset < 11
    transformation = node.get("coordinate_transformation_mode", "asymmetric" if old else "half_pixel")
    rounding = node.get("nearest_mode", "floor" if old else "round_prefer_floor")
    axes, sizes = node.get("axes", list(range(x.ndim))), node.integers("sizes", 3)
    factors = np.ones(x.ndim)
    factors[axes] = np.divide(sizes, np.take(x.shape, axes)) if sizes else node.setting("scales", 1 if old else 2)
    mode, stretches = node.get("mode", "nearest"), node.get("keep_aspect_ratio_policy", "stretch") == "stretch"
    counts = np.round(factors * x.shape) if sizes else np.floor(factors * x.shape)
    # Where a factor leaves a fraction of an element, runtimes differ on the corners.
    corners = transformation == "align_corners" and np.allclose(counts, factors * x.shape)
    centres = transformation == "half_pixel" or (
        transformation == "pytorch_half_pixel" and (counts[factors != 1] > 1).all()
    )
    if mode == "linear" and stretches and (corners or centres) and not (node.get("antialias") and factors.min() < 1):
        for axis in np.flatnonzero(factors != 1).tolist():
            x = windows.interpolate(x, axis, counts[axis], corners=corners, factor=factors[axis])
        return x
    if mode != "nearest" or not stretches or (transformation, rounding) not in REPEATING or (factors % 1).any():
        raise ModelError(windows.RESIZING)
    return moves.repeat(x, [int(factor) for factor in factors])


READERS: dict[str, Reader] = {
    "Conv": conv,
    "ConvTranspose": conv_transpose,
    "MaxPool": max_pool,
    "AveragePool": average_pool,
    "GlobalMaxPool": lambda node: kinks.largest(node.inputs[0], range(2, node.inputs[0].ndim), keep=True),
    "GlobalAveragePool": lambda node: affine.mean(node.inputs[0], range(2, node.inputs[0].ndim), keep=True),
    "Resize": resize,
    "Upsample": resize,
}
