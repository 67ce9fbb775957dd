"""Convolution as an affine layer on flat values: its patches are gathered, and meet the kernel in one product."""

from collections.abc import Callable
from functools import cache
from math import prod

import numpy as np
from jaxtyping import Float

from ogojax.numerics.arrays import Array, matmul, namespace, pytree, static

HOST_VALUES = 2**19


@pytree
class Convolution:
    """Cross-correlation over any number of spatial axes, channels first, as in `jax.lax.conv_general_dilated`.

    `input_dilation` puts zeros between the input's elements, which makes a transposed convolution. Padding is with
    zeros, and negative padding crops.
    """

    kernel: Float[Array, "out_channels group_channels *window"]
    bias: Float[Array, " out_channels"]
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
        return _over_rows(self._convolve, x, self._taps[0].size * self.input_shape[0])

    def transpose(self, adjoint: Array) -> tuple[Array, ...]:
        return (_over_rows(self._convolve_transposed, adjoint, self._taps[1].size * self.input_shape[0]),)

    @property
    def _taps(self) -> tuple[np.ndarray, np.ndarray]:
        geometry = self.strides, self.padding, self.dilation, self.input_dilation
        return _taps(self.input_shape[1:], self.kernel.shape[2:], self.output_shape[1:], *geometry)

    def _convolve(self, columns: Float[Array, "inputs rows"]) -> Float[Array, "outputs rows"]:
        rows, kernel = columns.shape[1], self.kernel.reshape(self.groups, len(self.kernel) // self.groups, -1)
        patches = _picked(columns.reshape(self.input_shape[0], -1, rows), self._taps[0])
        return _by_group(kernel, patches.reshape(self.groups, kernel.shape[2], -1)).reshape(-1, rows)

    def _convolve_transposed(self, columns: Float[Array, "outputs rows"]) -> Float[Array, "inputs rows"]:
        rows, kernel = columns.shape[1], self.kernel.reshape(self.groups, len(self.kernel) // self.groups, -1)
        patches = _by_group(kernel.transpose(0, 2, 1), columns.reshape(self.groups, kernel.shape[1], -1))
        patches = patches.reshape(self.input_shape[0], -1, rows)
        return _picked(patches, self._taps[1]).sum(axis=1).reshape(-1, rows)


def _over_rows(function: Callable[[Array], Array], x: Array, values: int) -> Array:
    """With the rows last, gathering a patch copies whole runs of memory. `values` is the size of one row's patches."""
    rows = x.reshape(prod(x.shape[:-1]), x.shape[-1])
    if namespace(x) is not np:
        result = function(rows.T).T
    else:  # a few rows at a time stay in the cache
        padded, size = rows if len(rows) else np.zeros((1, x.shape[-1])), max(HOST_VALUES // values, 4)
        results = [function(padded[first : first + size].T).T for first in range(0, len(padded), size)]
        result = namespace(*results).concatenate(results)[: len(rows)]
    return result.reshape(*x.shape[:-1], result.shape[-1])


def _by_group(kernel: Array, values: Array) -> Array:
    return matmul(kernel[0], values[0]) if len(kernel) == 1 else matmul(kernel, values)


def _picked(values: Float[Array, "channels places rows"], taps: np.ndarray) -> Array:
    """`values[:, taps]`, where the place after the last holds zeros."""
    xp = namespace(values)
    if taps.max() == values.shape[1]:
        values = xp.concatenate([values, xp.zeros_like(values[:, :1])], axis=1)
    return xp.take(values, taps, axis=1, mode="clip")


@cache
def _taps(
    space: tuple[int, ...], window: tuple[int, ...], output: tuple[int, ...], *geometry: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """The input place that each weight meets at each output place; and for each input place, those meetings."""
    grid, size = np.ogrid[tuple(slice(length) for length in (*window, *output))], prod(space)
    place, real = np.zeros(window + output, np.int32), np.ones(window + output, bool)
    for axis, (stride, (before, _), dilation, spacing) in enumerate(zip(*geometry, strict=True)):
        spot, between = np.divmod(grid[len(space) + axis] * stride + grid[axis] * dilation - before, spacing)
        place, real = place * space[axis] + spot, real & (between == 0) & (spot >= 0) & (spot < space[axis])
    taps = np.where(real, place, size).reshape(prod(window), prod(output))
    meetings = np.full((len(taps), size + 1), taps.size)
    np.put_along_axis(meetings, taps, np.arange(taps.size).reshape(taps.shape), axis=1)
    meetings = np.sort(meetings[:, :size], axis=0)  # with strides, most weights never meet a given place
    return taps.astype(np.int32), meetings[: max((meetings < taps.size).sum(axis=0).max(), 1)].astype(np.int32)
