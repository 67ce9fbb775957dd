"""The network record: layers in order, each reading earlier values."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from ogojax.network.convolution import Convolution
from ogojax.network.layers import Affine, Dense, Layer, Relu
from ogojax.numerics.arrays import Array, namespace, pytree, static


@dataclass(frozen=True)
class Description:
    """What a model's file says beyond its function."""

    inputs: tuple[tuple[str, tuple[int, ...]], ...] = ()  # name and shape of each tensor, without the batch axis
    outputs: tuple[tuple[str, tuple[int, ...]], ...] = ()
    lower: tuple[float, ...] | None = None  # input limits, where the format has them
    upper: tuple[float, ...] | None = None
    head: str | None = None  # a final "softmax", "log-softmax" or "sigmoid" that was left off
    notes: tuple[str, ...] = ()  # sentences for the user


@pytree
class Network:
    """Affine maps around ReLUs. Make one with `ogojax.load` or `ogojax.mlp`.

    Value 0 is the input, value i + 1 is the result of `layers[i]` on the values `sources[i]`, and the last value is
    the output. Neurons are numbered through the `Relu` layers in order.
    """

    layers: tuple[Layer, ...]
    sources: tuple[tuple[int, ...], ...] = static()
    sizes: tuple[int, ...] = static()
    description: Description = static(default=Description())

    @property
    def inputs(self) -> int:
        return self.sizes[0]

    @property
    def outputs(self) -> int:
        return self.sizes[-1]

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of neurons in each ReLU layer."""
        return tuple(size for layer, size in zip(self.layers, self.sizes[1:], strict=True) if isinstance(layer, Relu))

    @property
    def neurons(self) -> int:
        return sum(self.widths)

    def __call__(self, x: Annotated[Any, "*starts inputs"]) -> Annotated[Array, "*starts outputs"]:
        """The outputs at x: float64 NumPy for a list or a NumPy array, and a JAX array for a JAX array."""
        xp = namespace(*jax.tree.leaves((x, self)))
        x = np.asarray(x, np.float64) if xp is np else jnp.asarray(x)
        if x.ndim == 0 or x.shape[-1] != self.inputs:
            raise ValueError(
                f"x has shape {x.shape}, but the network has {self.inputs} inputs. "
                f"Give [{self.inputs}] or [starts, {self.inputs}], flat in the model's own element order."
            )
        return sweep(self, x, lambda _, z: np.maximum(z, 0) if xp is np else jax.nn.relu(z))

    def __repr__(self) -> str:
        return f"Network({self.inputs} inputs, {self.neurons} neurons, {self.outputs} outputs)"


def multiply_adds(network: Network) -> int:
    """The cost of the matrix products in one forward pass."""
    total = 0
    for layer, size in zip(network.layers, network.sizes[1:], strict=True):
        if isinstance(layer, Dense | Convolution):
            total += size * prod((layer.weight if isinstance(layer, Dense) else layer.kernel).shape[1:])
    return total


def _apply(layer: Affine, *values: Any) -> Any:
    return layer.apply(*values)


def sweep(network: Network, x: Any, at_kink: Callable[[int, Any], Any], at_affine: Callable[..., Any] = _apply) -> Any:
    """Carry anything from the input to the output: values, tangents, intervals, variables of a program.

    `at_kink(k, z)` stands for the k-th ReLU layer, and `at_affine(layer, *sources)` for every other.
    """
    last_reader = {source: index for index, sources in enumerate(network.sources) for source in sources}
    values, kinks = {0: x}, 0
    for index, (layer, sources) in enumerate(zip(network.layers, network.sources, strict=True)):
        if isinstance(layer, Relu):
            values[index + 1] = at_kink(kinks, values[sources[0]])
            kinks += 1
        else:
            values[index + 1] = at_affine(layer, *(values[source] for source in sources))
        for source in set(sources):
            if last_reader[source] == index:
                del values[source]
    return values[len(network.layers)]
