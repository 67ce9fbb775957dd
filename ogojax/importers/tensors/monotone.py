"""What the layers so far show about a value: that it is never negative, or a monotone function of an earlier one.

Both spare neurons that would sit exactly on their kink over a whole region, where certificates are hard to find.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ogojax.importers.tensors.trace import Activation, Tensor, Trace
from ogojax.network.convolution import Convolution
from ogojax.network.layers import Concatenate, Dense, Gather, Relu, Scale

OFF = -1.0  # a value whose ReLU is 0, away from the kink


def is_non_negative(trace: Trace, value: int) -> bool:
    """Whether a value is a sum, with weights of at least 0, of ReLUs and of constants of at least 0."""
    known, graph = trace.non_negative, trace.graph
    for layer, sources in zip(graph.layers[len(known) - 1 : value], graph.sources[len(known) - 1 :], strict=False):
        weights: tuple[Any, ...] = ()
        match layer:
            case Scale():
                weights = layer.factor, layer.offset
            case Dense() | Convolution():
                weights = layer.weight if isinstance(layer, Dense) else layer.kernel, layer.bias
        follows = _is_constant(layer) or all(known[source] for source in sources)
        known.append(isinstance(layer, Relu) or (follows and all(array.min() >= 0 for array in weights)))
    return known[value] or (value in trace.activations and trace.activations[value].non_negative)


def _is_constant(layer: Any) -> bool:
    return isinstance(layer, Scale) and not layer.factor.any()


def before_relu(trace: Trace, value: int) -> int | None:
    """A value whose ReLU this one is, if it only rearranges ReLUs and constants of at least 0, such as padding."""
    graph = trace.graph

    @cache
    def before(value: int) -> int | None:
        layer, source = trace.maker(value)
        if isinstance(layer, Relu):
            return source
        if isinstance(layer, Scale) and _is_constant(layer) and layer.offset.min() >= 0:
            return graph.scale(source, 0.0, np.where(layer.offset > 0, layer.offset, OFF))
        if not isinstance(layer, Gather | Concatenate):
            return None
        sources = graph.sources[value - 1]
        parts = [part for part in map(before, sources) if part is not None]
        return graph.append(layer, parts, graph.sizes[value]) if len(parts) == len(sources) else None

    return before(value)


def record(
    x: Tensor, result: Tensor, function: Callable[..., Tensor], *parameters: Any, floor: Any = -np.inf
) -> Tensor:
    """Note that the result is `function(x, *parameters)`, which never falls as an element of x rises."""
    if x.value != result.value and np.array_equal(x.index, result.index) and x.is_permutation():
        stored = tuple(x.stored(np.broadcast_to(parameter, x.shape)) for parameter in parameters)
        x.trace.activations.setdefault(result.value, Activation(x.value, function, stored, bool(np.min(floor) >= 0)))
    return result


def shared(
    parameters: tuple[Float[np.ndarray, " size"], ...], windows: Int[np.ndarray, "*results window"]
) -> list[Float[np.ndarray, "*results"]] | None:
    """Each window's parameters, unless they differ within one. Negative places in a window hold nothing."""
    last = windows.max(axis=-1, keepdims=True)
    filled = np.where(windows < 0, last, windows)
    if any((parameter[filled] != parameter[last]).any() for parameter in parameters):
        return None
    return [parameter[last[..., 0]] for parameter in parameters]
