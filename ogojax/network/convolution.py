"""Convolution as an affine layer on flat values. It stays a convolution: no matrix is ever formed."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from ogojax.numerics.arrays import Array, in_blocks, namespace, pytree, static

HOST_BLOCK = 8


@pytree
class Convolution:
    """Cross-correlation over any number of spatial axes, channels first, as in `jax.lax.conv_general_dilated`.

    `input_dilation` puts zeros between the input's elements, which makes a transposed convolution. Padding is with
    zeros, and negative padding crops.
    """

    kernel: Annotated[Array, "out_channels in_channels/groups *window"]
    bias: Annotated[Array, "out_channels"]
    input_shape: tuple[int, ...] = static()  # (channels, *space)
    strides: tuple[int, ...] = static()
    padding: tuple[tuple[int, int], ...] = static()
    dilation: tuple[int, ...] = static()
    input_dilation: tuple[int, ...] = static()
    groups: int = static(default=1)

    @property
    def output_shape(self) -> tuple[int, ...]:
        space = []
        for axis, (length, window) in enumerate(zip(self.input_shape[1:], self.kernel.shape[2:], strict=True)):
            padded = (length - 1) * self.input_dilation[axis] + 1 + sum(self.padding[axis])
            space.append((padded - (window - 1) * self.dilation[axis] - 1) // self.strides[axis] + 1)
        return (self.kernel.shape[0], *space)

    def apply(self, x: Array) -> Array:
        return self.linear(x) + namespace(self.bias).repeat(self.bias, prod(self.output_shape[1:]))

    def linear(self, x: Array) -> Array:
        return _over_rows(_convolve, self, x)

    def transpose(self, adjoint: Array) -> tuple[Array, ...]:
        return (_over_rows(_convolve_transposed, self, adjoint),)


def _over_rows(compiled: Callable[[Convolution, Array], Array], layer: Convolution, x: Array) -> Array:
    rows = x.reshape(prod(x.shape[:-1]), x.shape[-1])
    if namespace(x, layer.kernel) is np:
        result = in_blocks(partial(compiled, layer), rows, block=HOST_BLOCK)
    else:
        result = compiled(layer, rows)
    return result.reshape(*x.shape[:-1], result.shape[-1])


@jax.jit
def _convolve(layer: Convolution, rows: Array) -> Array:
    dtype = jnp.result_type(rows, layer.kernel)
    images = jax.lax.conv_general_dilated(
        rows.reshape(len(rows), *layer.input_shape).astype(dtype),
        layer.kernel.astype(dtype),
        layer.strides,
        layer.padding,
        layer.input_dilation,
        layer.dilation,
        feature_group_count=layer.groups,
        precision=jax.lax.Precision.HIGHEST,
    )
    return images.reshape(len(rows), prod(layer.output_shape))


@jax.jit
def _convolve_transposed(layer: Convolution, rows: Array) -> Array:
    dtype = jnp.result_type(rows, layer.kernel)
    source = jax.ShapeDtypeStruct((len(rows), prod(layer.input_shape)), dtype)
    return jax.linear_transpose(partial(_convolve, layer), source)(rows.astype(dtype))[0]
