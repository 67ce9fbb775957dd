"""PyTorch's functions and tensor methods, by name. Each reader has the parameters of the function it stands for."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.tensors import Operand, Tensor, affine, kinks, moves, smooth
from ogojax.importers.torch import spatial

# Functions that only move the elements of their first argument.
MOVES = frozenset(
    {
        *("view", "reshape", "flatten", "unflatten", "ravel", "squeeze", "unsqueeze", "permute", "transpose", "t"),
        *("movedim", "moveaxis", "swapaxes", "__getitem__", "narrow", "select", "index_select", "gather", "flip"),
        *("roll", "split", "chunk", "unbind", "tensor_split", "expand", "repeat", "tile", "repeat_interleave"),
        *("pixel_shuffle", "pixel_unshuffle", "channel_shuffle", "T", "mT", "take_along_dim", "diagonal", "rot90"),
    }
)
# Functions that only move the elements of the tensors in their first argument.
JOINS = frozenset({"cat", "concat", "concatenate", "stack", "hstack", "vstack", "column_stack"})
# Functions that are affine in any one argument.
LINEAR = frozenset({"einsum", "bmm", "mv", "tensordot", "inner", "bilinear", "cumsum", "diff", "tril", "triu"})
SHAPED_BY_VALUES = frozenset({"nonzero", "argwhere", "unique", "unique_consecutive", "masked_select", "bincount"})
DROPOUTS = ("dropout", "dropout1d", "dropout2d", "dropout3d", "alpha_dropout", "feature_alpha_dropout")
CASTS = ("to", "type", "type_as", "float", "double", "cpu", "contiguous", "detach", "requires_grad")
UNCHANGED = frozenset(DROPOUTS + CASTS)  # they may return their argument itself


class Extreme(NamedTuple):
    """What max and min return along an axis. The indices are not continuous, so there are none."""

    values: Any
    indices: None


def dropout(x: Tensor, p: float = 0.5, training: bool = True, train: bool = True) -> Operand:
    if p and training and train:
        raise ModelError("dropout stays on in evaluation mode. Give it training=self.training.")
    return x


def cast(x: Tensor, *targets: Any, **options: Any) -> Operand:
    for target in (*targets, *options.values()):
        whole = isinstance(target, np.ndarray) and target.dtype.kind != "f"
        named = isinstance(target, str) and "Tensor" in target
        narrow = isinstance(target, torch.dtype) and target not in (torch.float32, torch.float64)
        if whole or narrow or ((named or isinstance(target, type)) and "Float" not in str(target)):
            raise ModelError("it casts to a type that rounds, which is not continuous. Keep the values in float32.")
    return x


def batch_norm(
    x: Tensor,
    running_mean: Any,
    running_var: Any,
    weight: Any = None,
    bias: Any = None,
    training: bool = False,
    momentum: float = 0.1,
    eps: float = 1e-5,
) -> Operand:
    if training or running_mean is None:
        raise ModelError("it normalises by each batch's own statistics. Train it with track_running_stats=True.")
    given = (1.0 if weight is None else weight, 0.0 if bias is None else bias, running_mean, running_var)
    gain, shift, centre, variance = (affine.along(part, 1, x.ndim) for part in given)
    return affine.batch_norm(x, gain, shift, centre, variance, eps)


def linear(x: Operand, weight: Operand, bias: Operand = None) -> Operand:
    product = affine.matmul(x, moves.transpose(weight))
    return product if bias is None else affine.add(product, bias)


def threshold(x: Tensor, threshold: float, value: float) -> Operand:
    if threshold != value:
        raise ModelError(f"it jumps from {value:g} to {threshold:g}. Only continuous models can be solved.")
    return kinks.maximum(x, value)


def rrelu(x: Tensor, lower: float = 1 / 8, upper: float = 1 / 3, training: bool = False) -> Operand:
    if training:
        raise unsupported("rrelu with training=True")
    return kinks.leaky_relu(x, (lower + upper) / 2)


def reduction(
    function: Callable[..., Operand], x: Tensor, dim: Any = None, keepdim: bool = False, *, axis: Any = None
) -> Operand:
    axes = np.ravel([value for value in (dim, axis) if value is not None]).tolist()
    return function(x, axes or range(x.ndim), keepdim)


def extreme(
    pair: Callable[..., Operand], along: Callable[..., Operand], x: Operand, dim: Any = None, keepdim: bool = False
) -> Any:
    """torch.max and torch.min: of two tensors, along an axis, or of everything."""
    if isinstance(dim, Tensor | np.ndarray):
        return pair(x, dim)
    return along(x, range(x.ndim)) if dim is None else Extreme(along(x, [dim], keepdim), None)


def softmax(kind: str, x: Tensor, dim: int | None = None, _stacklevel: int = 3, dtype: Any = None) -> Operand:
    implicit = 0 if x.ndim in (0, 1, 3) else 1  # PyTorch's choice where no axis is given
    return smooth.head(x, kind, [implicit if dim is None else dim])


def pad(x: Tensor, pad: list[int], mode: str = "constant", value: float | None = None) -> Operand:
    pairs = list(zip(pad[::2], pad[1::2], strict=True))[::-1]  # PyTorch starts at the last axis
    mode = {"replicate": "edge", "circular": "wrap"}.get(mode, mode)
    return moves.pad(x, [(0, 0)] * (x.ndim - len(pairs)) + pairs, mode, value or 0.0)


READERS: dict[str, Callable[..., Any]] = {
    **spatial.READERS,
    **dict.fromkeys(DROPOUTS, dropout),
    **dict.fromkeys(CASTS, cast),
    **dict.fromkeys(("sigmoid", "expit", "special_expit"), lambda x: smooth.head(x, "sigmoid")),
    **dict.fromkeys(("neg", "negative"), lambda x: affine.scale(x, -1.0)),
    **dict.fromkeys(("abs", "absolute"), kinks.absolute),
    **dict.fromkeys(("view_as", "reshape_as"), lambda x, other: moves.reshape(x, other.shape)),
    **dict.fromkeys(
        ("sub", "subtract"), lambda x, other, *, alpha=1: affine.subtract(x, affine.scale(other, alpha, fold=False))
    ),
    **dict.fromkeys(("matmul", "mm"), lambda x, other: affine.matmul(x, other)),
    **dict.fromkeys(("mul", "multiply"), lambda x, other: affine.multiply(x, other)),
    **dict.fromkeys(("div", "divide", "true_divide"), lambda x, other: affine.divide(x, other)),
    **dict.fromkeys(("clamp", "clip"), lambda x, min=None, max=None: kinks.clip(x, min, max)),
    "add": lambda x, other, *, alpha=1: affine.add(x, affine.scale(other, alpha, fold=False)),
    "addmm": lambda offset, left, right: affine.add(affine.matmul(left, right), offset),
    "positive": lambda x: x,
    "clone": lambda x: x,
    "expand_as": lambda x, other: moves.broadcast(x, other.shape),
    "pad": pad,
    "linear": linear,
    "batch_norm": batch_norm,
    "tanh": lambda x: smooth.head(x, "tanh"),
    "softmax": partial(softmax, "softmax"),
    "log_softmax": partial(softmax, "log-softmax"),
    "relu": kinks.relu,
    "relu6": lambda x: kinks.clip(x, 0.0, 6.0),
    "leaky_relu": lambda x, negative_slope=0.01: kinks.leaky_relu(x, negative_slope),
    "prelu": lambda x, weight: kinks.leaky_relu(x, affine.along(weight, 1, x.ndim)),
    "rrelu": rrelu,
    "hardtanh": lambda x, min_val=-1.0, max_val=1.0: kinks.clip(x, min_val, max_val),
    "hardsigmoid": lambda x: kinks.clip(affine.scale(x, 1 / 6, 0.5), 0.0, 1.0),
    "threshold": threshold,
    "_threshold": threshold,
    "clamp_min": lambda x, min: kinks.clip(x, min),
    "clamp_max": lambda x, max: kinks.clip(x, None, max),
    "maximum": lambda x, other: kinks.maximum(x, other),
    "minimum": lambda x, other: kinks.minimum(x, other),
    "max": partial(extreme, kinks.maximum, kinks.largest),
    "min": partial(extreme, kinks.minimum, kinks.smallest),
    "amax": partial(reduction, kinks.largest),
    "amin": partial(reduction, kinks.smallest),
    "sum": partial(reduction, affine.total),
    "mean": partial(reduction, affine.mean),
}
