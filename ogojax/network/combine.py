"""Several networks as one, and the largest of several values."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from ogojax.network.builder import Builder
from ogojax.network.graph import Description, Network
from ogojax.network.heads import join_heads


def side_by_side(networks: Sequence[Network], places: Sequence[Int[np.ndarray, " own"]], inputs: int) -> Network:
    """One network of `inputs` inputs, of which network i reads `places[i]`. Their outputs stand end to end.

    >>> from ogojax import mlp
    >>> difference = mlp([([[1.0, -1.0]], [0.0])])
    >>> side_by_side([difference, difference], [np.array([0, 1]), np.array([2, 0])], 3)([1.0, 2.0, 7.0])
    array([-1.,  6.])
    """
    if len(networks) == 1 and np.array_equal(places[0], np.arange(inputs)):
        return networks[0]
    graph = Builder(inputs)
    parts = [graph.network(graph.gather(graph.INPUT, own), each) for each, own in zip(networks, places, strict=True)]
    return graph.finish(graph.concatenate(parts), Description(heads=join_heads(each.heads for each in networks)))


def maximum(graph: Builder, values: Sequence[int]) -> int:
    """The largest of some values of one size, element by element, as max(a, b) = a + relu(b - a).

    Halving keeps the depth at the logarithm of their number.

    >>> graph = Builder(inputs=3)
    >>> graph.finish(maximum(graph, [graph.gather(graph.INPUT, place) for place in range(3)]))([1.0, 5.0, 2.0])
    array([5.])
    """
    if len(values) == 1:
        return values[0]
    first, second = maximum(graph, values[: len(values) // 2]), maximum(graph, values[len(values) // 2 :])
    return graph.add(first, graph.relu(graph.add(second, graph.scale(first, -1.0))))
