"""How far each neuron can move: over a whole box, and near one point."""

from typing import NamedTuple

import jax

from ogojax.network.graph import Network, sweep
from ogojax.network.layers import Affine
from ogojax.network.passes import PerLayer
from ogojax.numerics.arrays import Array, namespace


class Interval(NamedTuple):
    lower: Array
    upper: Array


def interval_bounds(network: Network, lower: Array, upper: Array) -> tuple[tuple[Interval, ...], Interval]:
    """Bounds on each ReLU layer's z, and on the output, that hold for every input in the box."""
    found: list[Interval] = []

    def at_affine(layer: Affine, *sources: Interval) -> Interval:
        centre = layer.apply(*((high + low) / 2 for low, high in sources))
        radius = jax.tree.map(abs, layer).linear(*((high - low) / 2 for low, high in sources))
        return Interval(centre - radius, centre + radius)

    def at_kink(_: int, z: Interval) -> Interval:
        found.append(z)
        return Interval(*(namespace(end).maximum(end, 0) for end in z))

    output = sweep(network, Interval(lower, upper), at_kink, at_affine)
    return tuple(found), output


def squared_slopes(network: Network, z: PerLayer, widths: Array, reach: float) -> PerLayer:
    """An estimate of |∇z|² for every neuron, in one pass: the sum over paths of the squared products of weights.

    `widths` scales the inputs. A path counts unless it runs through a neuron that is off by more than `reach` times
    its own slope. The estimate is exact in the first layer, follows any rescaling of a neuron, and is zero only for a
    neuron that is constant around the point.
    """
    found: list[Array] = []

    def at_kink(k: int, square: Array) -> Array:
        found.append(square)
        return square * ((z[k] >= 0) | (z[k] ** 2 <= reach**2 * square))

    sweep(network, widths**2, at_kink, lambda layer, *squares: jax.tree.map(lambda w: w * w, layer).linear(*squares))
    return tuple(found)
