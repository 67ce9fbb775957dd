"""The six affine layers and the one kink. Every value is flat: `[..., size]`, with any leading axes.

An affine layer has three maps: `apply` (with its offset), `linear` (without) and `transpose` (of `linear`, one result
for each source). All its leaves are weights or offsets, so `jax.tree.map(abs, layer).linear` bounds its growth.
"""

from functools import cached_property
from itertools import accumulate
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from ogojax.network.convolution import Convolution
from ogojax.numerics.arrays import Array, matmul, namespace, pytree, static


@pytree
class Dense:
    """`weight @ x + bias`. A longer value is a run of such vectors, and each is mapped alone."""

    weight: Float[Array, "out in"]
    bias: Float[Array, " out"]

    def apply(self, x: Array) -> Array:
        return _each_vector(x, self.weight.T, self.bias)

    def linear(self, x: Array) -> Array:
        return _each_vector(x, self.weight.T)

    def transpose(self, adjoint: Array) -> tuple[Array, ...]:
        return (_each_vector(adjoint, self.weight),)


@pytree
class DenseBothWays(Dense):
    """A dense layer that also stores its transpose. On a CPU, XLA transposes float64 weights anew in every product."""

    transposed: Float[Array, "in out"]

    def apply(self, x: Array) -> Array:
        return _each_vector(x, self.transposed, self.bias)

    def linear(self, x: Array) -> Array:
        return _each_vector(x, self.transposed)


def _each_vector(x: Array, matrix: Array, bias: Array = None) -> Array:
    width, result_width = matrix.shape
    batch, vectors = x.shape[:-1], x.shape[-1] // width
    result = matmul(x if vectors == 1 else x.reshape(*batch, vectors, width), matrix)
    return (result if bias is None else result + bias).reshape(*batch, vectors * result_width)


@pytree
class Scale:
    """`factor * x + offset`, element by element."""

    factor: Float[Array, " size"]
    offset: Float[Array, " size"]

    def apply(self, x: Array) -> Array:
        return x * self.factor + self.offset

    def linear(self, x: Array) -> Array:
        return x * self.factor

    def transpose(self, adjoint: Array) -> tuple[Array, ...]:
        return (adjoint * self.factor,)


@pytree
class Gather:
    """`x[indices]`: slices, transposes, repeats and the windows of a pooling."""

    packed: bytes = static(repr=False)  # int32 indices; as structure they leave `grad` only floats to see
    source_size: int = static()

    @cached_property
    def indices(self) -> np.ndarray:
        return np.frombuffer(self.packed, np.int32)

    @cached_property
    def _inverse(self) -> np.ndarray | None:
        """Where each source element went (one past the end for nowhere), unless one went to two places."""
        if len(np.unique(self.indices)) < len(self.indices):
            return None
        inverse = np.full(self.source_size, len(self.indices), np.int32)
        inverse[self.indices] = np.arange(len(self.indices))
        return inverse

    def apply(self, x: Array) -> Array:
        return x[..., self.indices]

    linear = apply

    def transpose(self, adjoint: Array) -> tuple[Array, ...]:
        xp = namespace(adjoint)
        if self._inverse is not None:  # a gather is much faster than a scatter
            return (xp.concatenate([adjoint, xp.zeros_like(adjoint[..., :1])], axis=-1)[..., self._inverse],)
        total = xp.zeros((*adjoint.shape[:-1], self.source_size), adjoint.dtype)
        if xp is not np:
            return (total.at[..., self.indices].add(adjoint),)
        np.add.at(total.T, self.indices, adjoint.T)
        return (total,)


@pytree
class Add:
    """The sum of two values of one size."""

    def apply(self, left: Array, right: Array) -> Array:
        return left + right

    linear = apply

    def transpose(self, adjoint: Array) -> tuple[Array, ...]:
        return adjoint, adjoint


@pytree
class Concatenate:
    """Several values, end to end."""

    sizes: tuple[int, ...] = static()

    def apply(self, *parts: Array) -> Array:
        return join(parts)

    linear = apply

    def transpose(self, adjoint: Array) -> tuple[Array, ...]:
        return split(adjoint, self.sizes)


@pytree
class Relu:
    """The one kink. Each element of its source is a neuron."""


Affine: TypeAlias = Dense | Convolution | Scale | Gather | Add | Concatenate
Layer: TypeAlias = Affine | Relu


def join(parts: tuple[Array, ...] | list[Array]) -> Array:
    """Concatenate along the last axis, after broadcasting the others."""
    xp = namespace(*parts)
    if len(batches := {part.shape[:-1] for part in parts}) > 1:
        parts = [xp.broadcast_to(part, (*np.broadcast_shapes(*batches), part.shape[-1])) for part in parts]
    return xp.concatenate(parts, axis=-1)


def split(flat: Array, sizes: tuple[int, ...]) -> tuple[Array, ...]:
    """The inverse of `join`."""
    ends = accumulate(sizes)
    return tuple(flat[..., end - size : end] for size, end in zip(sizes, ends, strict=True))
