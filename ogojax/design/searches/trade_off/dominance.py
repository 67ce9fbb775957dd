"""Pareto dominance. All objectives are minimised."""

import numpy as np
from jaxtyping import Bool, Float


def non_dominated(values: Float[np.ndarray, "rows objectives"], tie: float = 0.0) -> Bool[np.ndarray, " rows"]:
    """The rows than which no other is as good in every objective. Of equal rows the first stays.

    Values within `tie` of each other count as equal. The work is the number of rows times the size of the front.

    >>> non_dominated(np.array([[1.0, 3.0], [2.0, 3.0], [2.0, 1.0], [2.0, 1.0]]))
    array([ True, False,  True, False])
    """
    # A row comes after all that dominate it. The sum puts first those that dominate the most.
    left, kept = np.lexsort([*values.T, values.sum(axis=1)]), np.zeros(len(values), bool)
    left = left[~np.isnan(values[left]).any(axis=1)]
    while left.size:
        kept[left[0]] = True
        left = left[(values[left] < values[left[0]] - tie).any(axis=1)]
    return kept


def thinned(values: Float[np.ndarray, "rows objectives"], radius: float) -> Bool[np.ndarray, " rows"]:
    """Rows of which no two are within `radius` in every objective. The best of each objective goes first."""
    left, kept = np.append(values.argmin(axis=0), np.arange(len(values))), np.zeros(len(values), bool)
    while left.size:
        kept[left[0]] = True
        left = left[np.abs(values[left] - values[left[0]]).max(axis=1) > radius]
    return kept
