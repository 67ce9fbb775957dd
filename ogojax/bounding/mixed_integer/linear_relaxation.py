"""Bounds by substitution: replace each ReLU by a line above or below it, layer by layer, until only inputs are left.

Everything here works on many boxes of inputs at once.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ogojax.bounding.mixed_integer.program import Affine
from ogojax.network.bounds import Interval
from ogojax.numerics.arrays import matmul


class Switches(NamedTuple):
    """The neurons of one layer that can switch. Their h are the variables from `first`, and their δ follow."""

    z: Affine
    low: np.ndarray
    high: np.ndarray
    first: int

    @property
    def outputs(self) -> np.ndarray:
        return self.first + np.arange(len(self.low))

    @property
    def binaries(self) -> np.ndarray:
        return self.outputs + len(self.low)


class Lines(NamedTuple):
    """`below · z <= h <= above · z + lift` for the neurons of a layer."""

    layer: Switches
    below: Annotated[np.ndarray, "boxes 1 neurons"]
    above: Annotated[np.ndarray, "boxes 1 neurons"]
    lift: Annotated[np.ndarray, "boxes neurons 1"]


def lines_around(layer: Switches, bounds: Interval) -> Lines:
    """The chord above each ReLU, and the nearer of its two arms below. `bounds` on z are `[boxes, neurons]`."""
    off, on = np.maximum(-bounds.lower, 0), np.maximum(bounds.upper, 0)
    above = np.divide(on, on + off, out=np.zeros_like(on), where=on > 0) / layer.high
    return Lines(layer, ((on > off) / layer.high)[:, None], above[:, None], (above * off)[..., None])


def lowest(
    slopes: Annotated[np.ndarray, "boxes maps variables"], lines: Sequence[Lines], boxes: Interval
) -> Annotated[np.ndarray, "boxes maps"]:
    """A lower bound on each linear map of the variables, in each box."""
    total = np.zeros((len(boxes.lower), slopes.shape[1]))
    for layer, below, above, lift in reversed(lines):
        weights = slopes[..., layer.first : layer.first + len(layer.low)]
        negative = np.minimum(weights, 0)
        on_z = weights * below + negative * (above - below)
        total += on_z @ layer.z.offset + (negative @ lift)[..., 0]
        slopes = slopes[..., : layer.first] + matmul(on_z, layer.z.slopes.T)
    centre, radius = (boxes.upper + boxes.lower)[..., None] / 2, (boxes.upper - boxes.lower)[..., None] / 2
    return total + (slopes @ centre - np.abs(slopes) @ radius)[..., 0]


def ranges(values: Affine, lines: Sequence[Lines], boxes: Interval) -> Interval:
    """Bounds `[boxes, size]` on affine maps of the variables."""
    low, negated_high = np.split(lowest(np.vstack([values.slopes.T, -values.slopes.T])[None], lines, boxes), 2, axis=1)
    return Interval(values.offset + low, values.offset - negated_high)
