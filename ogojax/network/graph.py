"""The network record: layers in order, each reading earlier values."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ogojax.network.convolution import Convolution
from ogojax.network.heads import Head, Heads, classifying_kind, to_physical, to_raw
from ogojax.network.layers import Affine, Dense, Layer, Relu
from ogojax.numerics.arrays import Array, namespace, pytree, static


class Column(NamedTuple):
    """A column of the table that a scikit-learn pipeline takes.

    Attributes:
        name: `None` if the pipeline was fitted on an array.
        labels: A category's labels, each of which is one one-hot input of the network. A number has none.
    """

    name: str | None
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Description:
    """What a model's file says beyond its function.

    Attributes:
        inputs: The name and shape of each input tensor, without the batch axis.
        outputs: The same for the outputs.
        lower: The inputs' lower limits in a `.nnet` header, else None.
        upper: Their upper limits.
        head: `"softmax"`, `"log-softmax"` or `"sigmoid"` if all outputs are the logits of one, without scaling.
        notes: Sentences for the user, on how the network differs from the model.
        heads: What was left off each output, or nothing if all are plain. `Network.heads` always has one for each.
        columns: The columns of a scikit-learn pipeline that knows their names, or that has categories, each with its
            `name` and `labels`.
    """

    inputs: tuple[tuple[str, tuple[int, ...]], ...] = ()
    outputs: tuple[tuple[str, tuple[int, ...]], ...] = ()
    lower: tuple[float, ...] | None = None
    upper: tuple[float, ...] | None = None
    head: str | None = None
    notes: tuple[str, ...] = ()
    heads: Heads = ()
    columns: tuple[Column, ...] = ()

    def __post_init__(self) -> None:
        # A stored description has bare tuples, and one of format 1 has `head` alone.
        heads = tuple(head and Head(*head) for head in self.heads)
        if self.head and not heads:
            heads = (Head(self.head),) * sum(prod(shape) for _, shape in self.outputs)
        object.__setattr__(self, "heads", heads if any(heads) else ())
        object.__setattr__(self, "head", classifying_kind(heads) if heads else self.head)
        object.__setattr__(self, "columns", tuple(Column(*column) for column in self.columns))


@pytree
class Network:
    """Affine maps around ReLUs. Make one with `ogojax.load` or `ogojax.mlp`.

    `network(x)` gives the outputs for `[inputs]` or `[starts, inputs]`. A JAX array gives a JAX array, and anything
    else float64 NumPy. A network is a pytree, so `jit`, `vmap` and `grad` work on it.

    Value 0 is the input, value i + 1 is the result of `layers[i]` on the values `sources[i]`, and the last value is
    the output. Neurons are numbered through the `Relu` layers in order.
    """

    layers: tuple[Layer, ...]
    sources: tuple[tuple[int, ...], ...] = static()
    sizes: tuple[int, ...] = static()
    description: Description = static(default=Description())

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return self.sizes[0]

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return self.sizes[-1]

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of neurons in each ReLU layer."""
        return tuple(size for layer, size in zip(self.layers, self.sizes[1:], strict=True) if isinstance(layer, Relu))

    @property
    def neurons(self) -> int:
        """The number of neurons in all ReLU layers."""
        return sum(self.widths)

    @property
    def heads(self) -> Heads:
        """For each output, the last sigmoid, tanh or softmax that was left off it, or `None`."""
        heads = self.description.heads
        if self.description.head and not heads:
            return (Head(self.description.head),) * self.outputs
        return (*heads, *[None] * self.outputs)[: self.outputs]

    def predict(self, x: Any) -> Float[np.ndarray, "*starts outputs"]:
        """What the original model gives at x: the network's outputs with their heads applied."""
        return self.to_physical(self(x))

    def to_physical(self, raw: Any) -> Float[np.ndarray, "*starts outputs"]:
        """What the original model gives where the network gives `raw`."""
        return to_physical(self.heads, raw)

    def to_raw(self, physical: Any) -> Float[np.ndarray, "*starts outputs"]:
        """The network's outputs where the model gives `physical`: use it on a `Problem`'s targets and limits.

        A value at or beyond the end of a head's range gives an infinity.
        """
        return to_raw(self.heads, physical)

    def __call__(self, x: Any) -> Float[Array, "*starts outputs"]:
        """The raw outputs at x: float64 NumPy for a list or a NumPy array, and a JAX array for a JAX array."""
        xp = namespace(*jax.tree.leaves((x, self)))
        x = np.asarray(x, np.float64) if xp is np else jnp.asarray(x)
        if x.ndim == 0 or x.shape[-1] != self.inputs:
            raise ValueError(
                f"x has shape {x.shape}, but the network has {self.inputs} inputs. "
                f"Give [{self.inputs}] or [starts, {self.inputs}], flat in the model's own element order."
            )
        return sweep(self, x, lambda _, z: np.maximum(z, 0) if xp is np else jax.nn.relu(z))

    def __repr__(self) -> str:
        kinds = " and ".join(dict.fromkeys(head.kind for head in self.heads if head))
        left_off = f", {kinds} left off" if kinds else ""
        return f"Network({self.inputs} inputs, {self.neurons} neurons, {self.outputs} outputs{left_off})"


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
