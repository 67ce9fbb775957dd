"""Put networks together, layer by layer."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from jaxtyping import Float

from ogojax.network.convolution import Convolution
from ogojax.network.graph import Description, Network
from ogojax.network.heads import Heads
from ogojax.network.layers import Add, Concatenate, Dense, Gather, Layer, Relu, Scale
from ogojax.numerics.arrays import Array, as_floats, namespace


class Builder:
    """A network under construction. Each method takes the numbers of values and returns the number of a new one.

    >>> graph = Builder(inputs=2)
    >>> graph.finish(graph.add(graph.relu(graph.INPUT), graph.INPUT))([-1.0, 2.0])
    array([-1.,  4.])
    """

    INPUT = 0

    def __init__(self, inputs: int) -> None:
        self.layers: list[Layer] = []
        self.sources: list[tuple[int, ...]] = []
        self.sizes: list[int] = [inputs]

    def append(self, layer: Layer, sources: Sequence[int], size: int) -> int:
        self.layers.append(layer)
        self.sources.append(tuple(sources))
        self.sizes.append(int(size))
        return len(self.layers)

    def dense(self, value: int, weight: Array, bias: Array = 0.0) -> int:
        rows, columns = weight.shape
        vectors, remainder = divmod(self.sizes[value], columns)
        if remainder:
            raise ValueError(f"A weight of shape {weight.shape} cannot act on {self.sizes[value]} values.")
        return self.append(Dense(_floats(weight), _spread(bias, rows)), [value], vectors * rows)

    def convolve(self, value: int, layer: Convolution) -> int:
        if prod(layer.input_shape) != self.sizes[value] or min(layer.output_shape) < 1:
            raise ValueError(f"A kernel of shape {layer.kernel.shape} does not fit an input of {layer.input_shape}.")
        return self.append(layer, [value], prod(layer.output_shape))

    def scale(self, value: int, factor: Array = 1.0, offset: Array = 0.0) -> int:
        size = self.sizes[value]
        return self.append(Scale(_spread(factor, size), _spread(offset, size)), [value], size)

    def gather(self, value: int, indices: Any) -> int:
        indices, size = np.ravel(indices), self.sizes[value]
        if not indices.size or indices.min() < 0 or indices.max() >= size:
            raise ValueError(f"A selection from {size} values is empty or reaches outside them.")
        if np.array_equal(indices, np.arange(size)):
            return value
        return self.append(Gather(indices.astype(np.int32).tobytes(), size), [value], indices.size)

    def add(self, left: int, right: int) -> int:
        if self.sizes[left] != self.sizes[right]:
            raise ValueError(f"Cannot add {self.sizes[left]} values to {self.sizes[right]}.")
        return self.append(Add(), [left, right], self.sizes[left])

    def concatenate(self, values: Sequence[int]) -> int:
        sizes = tuple(self.sizes[value] for value in values)
        return values[0] if len(values) == 1 else self.append(Concatenate(sizes), values, sum(sizes))

    def relu(self, value: int) -> int:
        return self.append(Relu(), [value], self.sizes[value])

    def network(self, value: int, network: Network) -> int:
        """Feed a value to a whole network, whose neurons keep their order."""
        if self.sizes[value] != network.inputs:
            raise ValueError(f"Cannot feed {self.sizes[value]} values to a network with {network.inputs} inputs.")
        renamed = [value]
        for layer, sources, size in zip(network.layers, network.sources, network.sizes[1:], strict=True):
            renamed.append(self.append(layer, [renamed[source] for source in sources], size))
        return renamed[-1]

    def finish(self, output: int, description: Description | None = None) -> Network:
        """The network that computes `output`, without the layers that it does not need."""
        needed = {self.INPUT, output}
        for value in range(output, 0, -1):
            if value in needed:
                needed.update(self.sources[value - 1])
        renamed = {value: index for index, value in enumerate(sorted(needed))}
        kept = sorted(needed)[1:]
        return Network(
            tuple(self.layers[value - 1] for value in kept),
            tuple(tuple(renamed[source] for source in self.sources[value - 1]) for value in kept),
            tuple(self.sizes[value] for value in renamed),
            description or Description(),
        )


def _floats(array: Array) -> Array:
    return np.asarray(array, np.float64) if namespace(array) is np else array


def _spread(array: Array, size: int) -> Array:
    array = _floats(array)
    return namespace(array).broadcast_to(array, (*array.shape[:-1], size))


def mlp(layers: Iterable[tuple[Any, Any]]) -> Network:
    """A dense network from `(weight[out, in], bias[out])` pairs, with a ReLU after each but the last.

    >>> mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [0.0])])([-3.0])
    array([3.])
    """
    try:
        pairs = [(weight, bias) for weight, bias in layers]
    except (TypeError, ValueError):
        raise ValueError("mlp takes a list of (weight, bias) pairs, one for each layer.") from None
    if not pairs:
        raise ValueError("mlp got no layers. Give at least one (weight, bias) pair.")
    checked = [_checked_layer(index, *pair) for index, pair in enumerate(pairs)]
    graph = Builder(checked[0][0].shape[1])
    value = graph.INPUT
    for index, (weight, bias) in enumerate(checked):
        if weight.shape[1] != graph.sizes[value]:
            raise ValueError(
                f"Layer {index}'s weight has shape {weight.shape}, but layer {index - 1} gives "
                f"{graph.sizes[value]} values. Weights are [out, in]: transpose them if yours are [in, out]."
            )
        value = graph.dense(graph.relu(value) if index else value, weight, bias)
    return graph.finish(value)


def _checked_layer(index: int, weight: Any, bias: Any) -> tuple[np.ndarray, np.ndarray]:
    weight = as_floats(weight, f"Layer {index}'s weight")
    if weight.ndim != 2 or not weight.size:
        raise ValueError(f"Layer {index}'s weight has shape {weight.shape}. Give a matrix [out, in].")
    bias = np.zeros(len(weight)) if bias is None else as_floats(bias, f"Layer {index}'s bias")
    if bias.shape not in ((len(weight),), (1, len(weight))):
        raise ValueError(
            f"Layer {index}'s bias has shape {bias.shape}, but its weight {weight.shape} gives {len(weight)} values. "
            "Weights are [out, in] and biases [out]."
        )
    return weight, bias.ravel()


def rescale(
    network: Network, *, inputs: Any = (0.0, 1.0), outputs: Any = (0.0, 1.0), keep_logits: bool = False
) -> Network:
    """The network in physical units, if it was trained on `(value - offset) / factor`.

    Args:
        network: The network as it was trained.
        inputs: `(offset, factor)`, each one number or one for each input.
        outputs: The same for the outputs.
        keep_logits: Needed to scale an output whose last sigmoid, tanh or softmax was left off. The network then
            still gives that output's logit, and the scaling goes into its head, for `predict` and `to_raw`.

    >>> rescale(mlp([([[1.0]], [0.0])]), inputs=(300, 10), outputs=(5, 2))([320.0])
    array([9.])
    """
    graph, description = Builder(network.inputs), network.description
    value = graph.INPUT
    offset, factor = _checked_scaling(inputs, "inputs", network.inputs)
    if offset.any() or (factor != 1).any():
        value = graph.scale(value, 1 / factor, -offset / factor)
    if description.lower is not None and description.upper is not None:
        lower, upper = np.sort(np.array([description.lower, description.upper]) * factor + offset, axis=0).tolist()
        description = replace(description, lower=tuple(lower), upper=tuple(upper))
    value = graph.network(value, network)
    offset, factor = _checked_scaling(outputs, "outputs", network.outputs)
    if any(network.heads):
        description = replace(description, heads=_scaled_heads(network.heads, offset, factor, keep_logits))
        plain = np.array([head is None for head in network.heads])
        offset, factor = np.where(plain, offset, 0.0), np.where(plain, factor, np.sign(factor))
    if offset.any() or (factor != 1).any():
        value = graph.scale(value, factor, offset)
    return graph.finish(value, description)


def _scaled_heads(
    heads: Heads, offsets: Float[np.ndarray, " outputs"], factors: Float[np.ndarray, " outputs"], keep_logits: bool
) -> Heads:
    for output, head in enumerate(heads):
        if head and not keep_logits and (offsets[output], factors[output]) != (0, 1):
            raise ValueError(
                f"The {head.kind} of outputs[{output}] is left off, so the network cannot give it in physical units. "
                "Pass keep_logits=True: `network.predict(x)` is then physical, and `network.to_raw(values)` turns "
                "physical targets and limits into the logits that a Problem takes."
            )
    return tuple(head and head.scaled(*pair) for head, *pair in zip(heads, offsets, factors, strict=True))


def _checked_scaling(scaling: Any, side: str, size: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        offset, factor = (np.broadcast_to(as_floats(part, side), size) for part in scaling)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Give {side} as (offset, factor), each one number or {size} of them: {error}") from None
    for index in np.flatnonzero(factor == 0):
        raise ValueError(f"The factor of {side}[{index}] is 0. Give the number that its values were divided by.")
    return offset, factor
