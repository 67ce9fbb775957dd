"""How the designs spread along one quantity, or over a category's labels.

Positions are percentages of the axis.
"""

from collections import Counter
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


class Shares(NamedTuple):
    name: str
    counts: list[tuple[str, int]]  # the designs with each label, the most first
    first_value: str


def shares(name: str, labels: np.ndarray) -> Shares:
    return Shares(name, Counter(labels.tolist()).most_common(), labels[0])


def strip(name: str, note: str, values: np.ndarray, axis: np.ndarray, band: tuple[float, float] | None = None) -> Strip:
    """A histogram of `values`, the first of which is marked, on an axis that covers them and the numbers `axis`."""
    covered = np.concatenate([values, axis[np.isfinite(axis)]])
    low, high = covered.min(), covered.max()

    def along(value: np.ndarray) -> np.ndarray:
        return np.clip(100 * (value - low) / (high - low), 0, 100) if high > low else np.full(np.shape(value), 50.0)

    counts, edges = np.histogram(along(values).round(6), BINS, (0, 100))  # rounding must not split equal values
    heights = 100 * np.maximum(counts / counts.max(), SHORTEST_BAR)
    bars = [Bar(edges[place], 100 / BINS, heights[place], counts[place]) for place in np.flatnonzero(counts)]
    ends = None if band is None or band[1] < low or band[0] > high else along(np.array(band))
    return Strip(name, note, low, high, bars, None if ends is None else tuple(ends), float(along(values[0])), values[0])
