"""The report's one kind of chart: how the designs spread along one quantity. Positions are percentages of the axis."""

from typing import NamedTuple

import numpy as np

BINS = 60
SHORTEST_BAR = 0.12  # of the tallest, so that a single design stays visible


class Bar(NamedTuple):
    left: float
    width: float
    height: float
    designs: int


class Strip(NamedTuple):
    name: str
    note: str
    low: float
    high: float
    bars: list[Bar]
    band: tuple[float, float] | None  # the target, or the data's range
    first: float  # where the design that is listed first lies
    first_value: float


def strip(name: str, note: str, values: np.ndarray, axis: np.ndarray, band: tuple[float, float] | None = None) -> Strip:
    """A histogram of `values`, the first of which is marked, on an axis that covers them and the numbers `axis`."""
    covered = np.concatenate([values, axis[np.isfinite(axis)]])
    low, high = covered.min(), covered.max()

    def along(value: np.ndarray) -> np.ndarray:
        return np.clip(100 * (value - low) / (high - low), 0, 100) if high > low else np.full(np.shape(value), 50.0)

    counts, edges = np.histogram(along(values), BINS, (0, 100))
    heights = 100 * np.maximum(counts / counts.max(), SHORTEST_BAR)
    bars = [Bar(edges[place], 100 / BINS, heights[place], counts[place]) for place in np.flatnonzero(counts)]
    ends = None if band is None or band[1] < low or band[0] > high else along(np.array(band))
    return Strip(name, note, low, high, bars, None if ends is None else tuple(ends), float(along(values[0])), values[0])
