"""Values far from all the others of their column, such as -9999 for a failed measurement."""

import numpy as np
from jaxtyping import Bool, Float

FAR = 5.0  # times the width of the middle 80% of the values
INFLATION = 1.5  # a long tail is no fault until it multiplies the standard deviation by this


def outlying(values: Float[np.ndarray, "rows columns"]) -> Bool[np.ndarray, "rows columns"]:
    """The values that lie far out, in columns whose standard deviation they dominate. NaN is no outlier.

    >>> np.flatnonzero(outlying(np.array([[1.0, 2, 3, 4, 5, 6, -9999]]).T))
    array([6])
    """
    found = np.zeros(values.shape, bool)
    for place, column in enumerate(values.T):
        ordered = np.sort(column[~np.isnan(column)])
        tail = -(-len(ordered) // 10)
        if len(ordered) < 5 or (width := ordered[-tail - 1] - ordered[tail]) == 0:
            continue
        far = (column < ordered[tail] - FAR * width) | (column > ordered[-tail - 1] + FAR * width)
        with np.errstate(over="ignore", invalid="ignore"):
            found[:, place] = far & (not ordered.std() <= INFLATION * np.nanstd(column[~far]))
    return found


def without_outliers(values: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rows columns"]:
    return np.where(outlying(values), np.nan, values)
