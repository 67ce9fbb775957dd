"""The passes over a network. They are all that methods and certificates know of it.

Per-neuron quantities are tuples with one array `[..., width]` for each ReLU layer; `flatten` and `by_layer` convert.
Every pass works on NumPy arrays, and on JAX arrays under `jit` and `vmap`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from jaxtyping import Float, Int

from ogojax.network.graph import Network, sweep
from ogojax.network.layers import Relu, join, split
from ogojax.numerics.arrays import Array, namespace

PerLayer: TypeAlias = tuple[Array, ...]


class Forward(NamedTuple):
    output: Float[Array, "... outputs"]
    z: PerLayer  # each neuron's value before its ReLU


class Backward(NamedTuple):
    gradient: Float[Array, "... inputs"]  # d
    adjoints: PerLayer  # λ, which arrives at each neuron's output
    masks: PerLayer  # θ, as the rule chose them


def forward(network: Network, x: Array, masks: Sequence[Array] | None = None) -> Forward:
    """The network at x. With `masks`, the affine map that they select: θ z stands in for relu(z)."""
    z: list[Array] = []

    def at_kink(k: int, value: Array) -> Array:
        z.append(value)
        return namespace(value).maximum(value, 0) if masks is None else value * masks[k]

    return Forward(sweep(network, x, at_kink), tuple(z))


def push(network: Network, tangent: Array, masks: Sequence[Array]) -> Forward:
    """How the output and every z change along `tangent`. Stack several tangents on a new first axis."""
    z: list[Array] = []

    def at_kink(k: int, value: Array) -> Array:
        z.append(value)
        return value * masks[k]

    return Forward(sweep(network, tangent, at_kink, lambda layer, *values: layer.linear(*values)), tuple(z))


def backward(
    network: Network, seed: Array, rule: Callable[[int, Array], Array], z_seeds: Sequence[Array] | None = None
) -> Backward:
    """The gradient of `seed · output + Σ z_seeds · z`, where `rule(k, λ)` gives the masks of ReLU layer k."""
    arrived = {len(network.layers): seed}
    adjoints: list[Array] = []
    masks: list[Array] = []
    k = len(network.widths)
    for index in reversed(range(len(network.layers))):
        layer, adjoint = network.layers[index], arrived.pop(index + 1)
        if isinstance(layer, Relu):
            k -= 1
            adjoints.append(adjoint)
            masks.append(rule(k, adjoint))
            passed = adjoint * masks[-1]
            shares: tuple[Array, ...] = (passed if z_seeds is None else passed + z_seeds[k],)
        else:
            shares = layer.transpose(adjoint)
        for source, share in zip(network.sources[index], shares, strict=True):
            arrived[source] = arrived[source] + share if source in arrived else share
    return Backward(arrived[0], tuple(reversed(adjoints)), tuple(reversed(masks)))


def neuron_gradients(
    network: Network, masks: Sequence[Array], neurons: Int[Array, "chosen ..."]
) -> Float[Array, "chosen ... inputs"]:
    """∇z_j for the chosen neurons j, by one backward pass each: cheaper than `push` where inputs are many."""
    xp, dtype = namespace(neurons, *masks), masks[0].dtype
    chosen = (neurons[..., None] == xp.arange(network.neurons)).astype(dtype)
    seed = xp.zeros((*neurons.shape, network.outputs), dtype)
    return backward(network, seed, lambda k, _: masks[k], by_layer(network, chosen)).gradient


def flatten(layers: Sequence[Array], like: Array) -> Float[Array, "... neurons"]:
    """Per-layer arrays end to end. `like` gives the leading axes to a network without neurons."""
    return join(list(layers)) if layers else like[..., :0]


def by_layer(network: Network, flat: Float[Array, "... neurons"]) -> PerLayer:
    return split(flat, network.widths)
