"""Merge neighbouring affine layers. The function and the order of the neurons stay as they are."""

from collections import Counter

from ogojax.network.builder import Builder
from ogojax.network.graph import Network
from ogojax.network.layers import Dense, Gather, Layer, Scale
from ogojax.numerics.arrays import matmul


def simplify(network: Network) -> Network:
    """Done in float64, this also keeps large offsets, such as pascals around 1e5, out of float32 arithmetic."""
    readers = Counter(source for sources in network.sources for source in sources)
    graph = Builder(network.inputs)
    for layer, sources, size in zip(network.layers, network.sources, network.sizes[1:], strict=True):
        while len(sources) == 1 and (source := sources[0]) != graph.INPUT and readers[source] == 1:
            before = graph.sources[source - 1]
            merged = _merged(graph.layers[source - 1], layer, graph.sizes[before[0]], graph.sizes[source])
            if merged is None:
                break
            layer, sources = merged, before
        graph.append(layer, sources, size)
    return graph.finish(len(network.layers))


def _merged(first: Layer, second: Layer, inputs: int, middle: int) -> Layer | None:
    """`second` after `first` as one layer, where that is no more work."""
    match first, second:
        case Scale(), Scale():
            return Scale(first.factor * second.factor, second.apply(first.offset))
        case Scale(), Dense() if second.weight.shape[1] == middle:
            return Dense(second.weight * first.factor, second.apply(first.offset))
        case Gather(), Dense() if second.weight.shape[1] == middle >= inputs:
            return Dense(first.transpose(second.weight)[0], second.bias)
        case Dense(), Scale() if len(first.weight) == middle:
            return Dense(second.factor[:, None] * first.weight, second.apply(first.bias))
        case Dense(), Dense() if len(first.weight) == second.weight.shape[1] == middle and (
            inputs * len(second.weight) <= first.weight.size + second.weight.size
        ):
            return Dense(matmul(second.weight, first.weight), second.apply(first.bias))
    return None
