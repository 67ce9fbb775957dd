"""A table of measurements, made fit to learn from: each point once, and without gross outliers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial.distance import cdist

TAIL = 0.05  # this share of the values at each end does not count toward a robust deviation
GROSS = 7.0  # an outlier lies this many deviations from the median, and as far from what its neighbours measured
NEIGHBOURS = 7
MOST_SUSPECTS = 200  # of each output, so that the time stays linear in the rows
PROBES = 1000  # rows on which the spacing is measured
LOCAL_ROWS, LOCAL_ROWS_PER_INPUT = 32, 4  # show in which directions the data varies around a point
THIN = 0.04  # a direction with less than this share of the greatest variance does not count as varied
BLOCK = 2**22  # distances in memory at once


class Measurements(NamedTuple):
    x: Float[np.ndarray, "rows inputs"]  # distinct
    y: Float[np.ndarray, "rows outputs"]  # the mean of a point's repeats; NaN if it has none but outliers
    outliers: list[tuple[int, float]]  # the output and the value of each cell that was left out


def cleaned(x: Float[np.ndarray, "rows inputs"], y: Float[np.ndarray, "rows outputs"]) -> Measurements:
    """Repeats count as one row, since a table cannot tell a second measurement from a copy of the first.

    >>> cleaned(np.array([[0.0], [1.0], [0.0]]), np.array([[1.0], [np.nan], [2.0]])).y.tolist()
    [[1.5], [nan]]
    """
    unit = x / np.where((deviation := robust_deviation(x)) > 0, deviation, 1.0)
    gross = np.column_stack([_outliers(unit, column) for column in y.T])
    kept = ~gross & ~np.isnan(y)
    points, point = np.unique(x, axis=0, return_inverse=True)
    # Summing the differences from one repeat leaves equal values exactly as they are.
    some, sums, counts = np.full((len(points), y.shape[1]), np.nan), *np.zeros((2, len(points), y.shape[1]))
    np.fmax.at(some, point, np.where(kept, y, np.nan))
    np.add.at(sums, point, np.where(kept, y - some[point], 0))
    np.add.at(counts, point, kept)
    outliers = [(int(output), float(y[row, output])) for row, output in np.argwhere(gross)]
    return Measurements(points, some + sums / np.maximum(counts, 1), outliers)


def robust_deviation(values: Float[np.ndarray, "rows inputs"]) -> Float[np.ndarray, " inputs"]:
    """The standard deviation with the tails drawn in, or with them where nothing else varies. 0 for a constant."""
    inner = np.clip(values, *np.quantile(values, [TAIL, 1 - TAIL], axis=0))
    return np.where(np.ptp(inner, axis=0) > 0, inner.std(axis=0), values.std(axis=0) * (np.ptp(values, axis=0) > 0))


def spacing(x: Float[np.ndarray, "rows inputs"]) -> Float[np.ndarray, " inputs"]:
    """How far each input differs between a typical one of these distinct rows and its nearest neighbour."""
    deviation = robust_deviation(x)
    if not deviation.any():
        return deviation
    unit = x[:, deviation > 0] / deviation[deviation > 0]
    probes = unit[np.random.default_rng(0).permutation(len(unit))[:PROBES]]
    return np.median(nearest_rows(probes, unit, 2)[0].max(axis=1)) / np.sqrt(unit.shape[1]) * deviation


def off_manifold(
    points: Float[np.ndarray, "points inputs"], rows: Float[np.ndarray, "rows inputs"]
) -> Float[np.ndarray, " points"]:
    """How far each point lies from its nearest row, along the principal axes in which the rows around hardly vary.

    >>> line = np.linspace(0, 1, 50)[:, None] * [1, 0]
    >>> off_manifold(np.array([[2.0, 0.0], [0.5, 0.3]]), line).round(2).tolist()
    [0.0, 0.3]
    """
    count = min(max(LOCAL_ROWS, LOCAL_ROWS_PER_INPUT * rows.shape[1]), len(rows))
    around = rows[nearest_rows(points, rows, count)[1]]
    centred = around - around.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred.mT @ centred)
    thinness = 1 / (1 + (variances / (THIN * variances[:, -1:])) ** 2)
    return np.linalg.norm(thinness * ((points[:, None] - around[:, :1]) @ axes)[:, 0], axis=1)


def nearest_rows(
    points: Float[np.ndarray, "points inputs"], rows: Float[np.ndarray, "rows inputs"], count: int
) -> tuple[Float[np.ndarray, "points count"], Int[np.ndarray, "points count"]]:
    """The distances and the numbers of each point's nearest rows. The very nearest is first."""
    distances, numbers, step = [], [], max(1, BLOCK // len(rows))
    for first in range(0, len(points), step):
        block = cdist(points[first : first + step], rows)
        numbers.append(np.argpartition(block, (0, count - 1), axis=1)[:, :count].copy())
        distances.append(np.take_along_axis(block, numbers[-1], axis=1))
    return np.concatenate(distances), np.concatenate(numbers)


def _outliers(x: np.ndarray, column: np.ndarray) -> Bool[np.ndarray, " rows"]:
    """Values far from the bulk that their neighbours do not lead up to, as they do to a steep peak."""
    gross, rows = np.zeros(len(column), bool), np.flatnonzero(~np.isnan(column))
    if len(rows) <= 2 * NEIGHBOURS:
        return gross
    y = column[rows]
    deviation = np.clip(y, *np.quantile(y, [TAIL, 1 - TAIL], method="nearest")).std()
    far = np.abs(y - np.median(y))
    suspects = np.flatnonzero(far > GROSS * deviation)
    if not len(suspects) or deviation <= 1e-12 * np.abs(y).max():  # a column of mostly one value has no scale
        return gross
    suspects = suspects[np.argsort(-far[suspects])[:MOST_SUSPECTS]]
    around = np.sort(y[nearest_rows(x[rows[suspects]], x[rows], NEIGHBOURS)[1]], axis=1)
    low, high = around[:, 1], around[:, -2]  # the suspect itself is at one end
    beyond = np.maximum(low - y[suspects], y[suspects] - high)
    gross[rows[suspects]] = beyond > GROSS * np.maximum(deviation, high - low)
    return gross
