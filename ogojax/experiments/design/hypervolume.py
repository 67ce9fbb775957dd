"""The hypervolume indicator of Zitzler and Thiele (1998): how much of the objectives' space a front dominates."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ogojax.design.searches.trade_off import non_dominated

REFERENCE = 1.1  # in each objective, where 0 is the best value on the joint front and 1 the worst


def hypervolume(values: Float[np.ndarray, "points objectives"], reference: float = REFERENCE) -> float:
    """The volume between the points and the reference point, by slices along the last objective.

    >>> hypervolume(np.array([[0.0, 1.0], [1.0, 0.0]]), reference=2.0)
    3.0
    """
    values = values[(values < reference).all(axis=1)]
    values = values[np.argsort(values[:, -1])]
    if values.shape[1] == 2:
        slices = reference - np.minimum.accumulate(values[:, 0])
    else:
        slices = np.array([hypervolume(values[: end + 1, :-1], reference) for end in range(len(values))])
    return float(slices @ np.diff(values[:, -1], append=reference))


def hypervolumes(fronts: Sequence[Float[np.ndarray, "_ objectives"]]) -> list[float]:
    """Of each front, with the objectives scaled by the front of them all together."""
    joint = np.vstack(fronts)
    joint = joint[non_dominated(joint)]
    spans = np.where(np.ptp(joint, axis=0) > 0, np.ptp(joint, axis=0), 1.0)
    return [hypervolume((front - joint.min(axis=0)) / spans) for front in fronts]
