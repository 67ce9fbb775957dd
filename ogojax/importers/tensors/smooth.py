"""Steps that are not piecewise linear. They tag their results, so that only an output which needs one is refused."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError, is_smooth, unsupported
from ogojax.importers.tensors.tags import PLAIN, Step, Tagged, of_kind, uniform
from ogojax.importers.tensors.trace import Operand, Tensor, Trace

# Operators that keep their input's shape, as the smooth ones do.
JUMPING = ("Floor", "Ceil", "Round", "Sign", "RandomNormalLike", "RandomUniformLike", "Bernoulli")


def head(x: Tensor, kind: str, axes: Sequence[int] = ()) -> Tensor:
    """Tag x as the logits of a sigmoid or a tanh, or of a softmax or log-softmax over `axes`."""
    normalised = np.lib.array_utils.normalize_axis_tuple(axes, x.ndim)
    shape = [1 if axis in normalised else length for axis, length in enumerate(x.shape)]
    value, trace = x.value, x.trace
    trace.spend(x.size)
    tags = uniform(shape, len(trace.steps)).copy()
    tags["group"] = np.arange(prod(shape)).reshape(shape)
    trace.steps.append(Step(trace.place, kind, x.size // prod(shape)))
    return Tensor(trace, value, x.index, np.broadcast_to(tags, x.shape))


def refused(trace: Trace, shape: Sequence[int], cause: ModelError) -> Tensor:
    """The result of a step that cannot be read, but whose shape is known."""
    trace.steps.append(Step(trace.place, refusal=f"{trace.place}: {cause}"))
    return _empty(trace, shape, len(trace.steps) - 1)


def unknown(name: str, operands: Sequence[Operand]) -> Tensor:
    """The result of an operation that has no reader. Its shape is known only if it keeps its input's."""
    tensors = [x for x in operands if isinstance(x, Tensor)]
    if not (is_smooth(name) or name in JUMPING) or not tensors:
        raise unsupported(name)
    shape = np.broadcast_shapes(*map(np.shape, operands)) if name.lower() == "pow" else tensors[0].shape
    return refused(tensors[0].trace, shape, unsupported(name))


def attempt(read: Callable[[list[Any]], Any], operands: list[Any], trace: Trace, place: str) -> Any:
    """`read(operands)`, which gives an operand or a sequence of them. Operands may be lists of operands.

    If it needs the values of tagged elements, its results are refused. An earlier refusal is passed on as the cause.
    """
    trace.place, known = place, len(trace.steps)
    try:
        results = read(operands)
        if not any(step.refusal for step in trace.steps[known:]):
            return results
        cause = _first_refusal(operands)
    except Tagged as error:
        if (cause := _first_refusal(operands)) is None:
            trace.steps.append(Step(place, refusal=f"{place}: {error}"))
            cause = len(trace.steps) - 1
        results = read(_each_tensor(lambda x: replace(x, tags=None), operands))  # only for their shapes
    return results if cause is None else _each_tensor(lambda x: _empty(trace, x.shape, cause), results)


def _empty(trace: Trace, shape: Sequence[int], step: int) -> Tensor:
    return Tensor(trace, trace.graph.INPUT, np.broadcast_to(np.int32(0), shape), uniform(shape, step))


def _first_refusal(operands: list[Any]) -> int | None:
    found: list[int] = []

    def collect(x: Tensor) -> None:
        if x.tags is not None and x.tags["step"].max(initial=PLAIN) != PLAIN:
            found.extend(np.unique(x.tags["step"][of_kind(x.trace.steps, x.tags, None)]).tolist())

    _each_tensor(collect, operands)
    return min(found, default=None)


def _each_tensor(function: Callable[[Tensor], Any], tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _each_tensor(function, branch) for key, branch in tree.items()}
    if isinstance(tree, list | tuple):
        branches = [_each_tensor(function, branch) for branch in tree]
        return tree._make(branches) if hasattr(tree, "_make") else type(tree)(branches)
    return function(tree) if isinstance(tree, Tensor) else tree
