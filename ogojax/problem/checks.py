"""Turn a user's target and loss into complete records, or say what is wrong with them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ogojax.numerics.arrays import as_floats
from ogojax.problem.losses import Absolute, Convex, CrossEntropy, Linear, Loss, Range, Squares


def checked_loss(loss: Any, outputs: int) -> Loss:
    if loss is None:
        loss = Squares()
    if isinstance(loss, Squares | Absolute):
        if loss.weights is None:
            return replace(loss, weights=np.full(outputs, 1 / outputs))
        weights = _per_output(loss.weights, "weights", outputs)
        if weights.min() < 0 or weights.max() == 0:
            raise ValueError("The loss's weights must be at least 0, and one above 0, or the loss is not convex.")
        return replace(loss, weights=weights)
    if isinstance(loss, Linear):
        return Linear(_per_output(loss.coefficients, "coefficients", outputs))
    if isinstance(loss, Convex):
        return replace(loss, floor=as_floats(loss.floor, "floor", infinite=True))
    if isinstance(loss, CrossEntropy):
        if outputs == 1 and not loss.binary:
            raise ValueError("A softmax over one output is constant. For a sigmoid, use CrossEntropy(binary=True).")
        return loss
    if callable(loss) and not isinstance(loss, type):
        return Convex(loss, np.array(-np.inf))
    raise ValueError(
        f"loss is {loss!r}. Give Squares(), Absolute(), Linear(coefficients), CrossEntropy(), "
        "or a convex JAX function of (output, target)."
    )


def _per_output(values: Any, name: str, outputs: int) -> np.ndarray:
    array = np.atleast_1d(as_floats(values, name))
    if array.shape != (outputs,):
        raise ValueError(f"The loss's {name} have shape {array.shape}, but the network has {outputs} outputs.")
    return array


def checked_slack(slack: Any, outputs: int) -> np.ndarray:
    array = as_floats(np.inf if slack is None else slack, "slack", infinite=True)
    if array.shape not in ((), (outputs,)) or (array <= 0).any():
        raise ValueError(f"slack is {slack!r}. Give a number above 0, or one for each of the {outputs} outputs.")
    return array


def checked_target(target: Any, loss: Loss, outputs: int) -> Range:
    """The target as a range, `[outputs]` or `[targets, outputs]`."""
    if target is None:
        if not isinstance(loss, Linear | Convex):
            raise ValueError("The target is None. Give one, or a loss that needs none, such as Linear(coefficients).")
        return Range(np.zeros(outputs), np.zeros(outputs))
    if isinstance(loss, Linear):
        raise ValueError("A Linear loss has no target, and would ignore this one. Give None in its place.")
    if isinstance(target, Range):
        return _checked_range(target, loss, outputs)
    point = _shaped(as_floats(target, "target"), outputs)
    if isinstance(loss, CrossEntropy):
        total = point.sum(axis=-1, keepdims=True)
        if point.min() < 0 or point.max() > 1 or (not loss.binary and np.abs(total - 1).max() > 1e-5):
            rule = "" if loss.binary else " that sum to 1"
            raise ValueError(f"A cross-entropy target holds probabilities{rule}, such as [0, 1, 0].")
        point = point if loss.binary else point / total
    return Range(point, point)


def _checked_range(target: Range, loss: Loss, outputs: int) -> Range:
    if not isinstance(loss, Squares | Absolute):
        raise ValueError("A target range needs the loss Squares() or Absolute().")
    ends = [as_floats(end, f"target.{name}", infinite=True) for name, end in target._asdict().items()]
    ends = [np.full(outputs, end) if end.ndim == 0 else _shaped(end, outputs) for end in ends]
    if ends[0].ndim == ends[1].ndim and ends[0].shape != ends[1].shape:
        raise ValueError(f"target.low has shape {ends[0].shape} and target.high {ends[1].shape}. Make them equal.")
    low, high = (end.copy() for end in np.broadcast_arrays(*ends))
    for place in map(tuple, np.argwhere((low > high) | (low == np.inf) | (high == -np.inf))):
        raise ValueError(f"The target range of output {place[-1]}, from {low[place]:g} to {high[place]:g}, is empty.")
    return Range(low, high)


def _shaped(target: np.ndarray, outputs: int) -> np.ndarray:
    shaped = np.atleast_1d(target)
    if shaped.ndim > 2 or shaped.shape[-1] != outputs or not shaped.size:
        raise ValueError(
            f"The target has shape {target.shape}, but the network has {outputs} outputs. "
            f"Give [{outputs}], or [targets, {outputs}] for many targets."
        )
    return shaped[0] if shaped.shape == (1, outputs) else shaped


def check_convexity(loss: Convex, y: np.ndarray, target: Range) -> None:
    """Test a user's function on sample outputs. This catches mistakes, and proves nothing."""
    try:
        values, gradients = loss.value(y, target), loss.gradient(y, target)
    except Exception as error:
        raise ValueError(
            "The loss must be a JAX function of (output, target), one row of each, that returns one number. "
            f"Calling it so failed: {str(error).splitlines()[0] if str(error) else type(error).__name__}"
        ) from error
    if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
        raise ValueError("The loss or its gradient is NaN or infinite at some of the network's outputs. Guard it.")
    rise = gradients @ y.T - (gradients * y).sum(axis=1, keepdims=True)
    slack = 1e-6 * (np.abs(values).max() + np.abs(rise).max())
    if (values[:, None] + rise > values + slack).any():
        raise ValueError("The loss is not convex in the outputs: a tangent lies above it. Certificates need convexity.")
    if values.min() < loss.floor - slack:
        raise ValueError(f"The loss reaches {values.min():g}, below its floor {loss.floor:g}. Correct the floor.")
