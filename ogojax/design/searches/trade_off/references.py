"""Evenly spaced reference points.

Moving a reference point along (1, ..., 1) changes nothing, so all lie in the plane where the coordinates sum to 0. Seen
along that direction, no two points of a front hide each other, and distances on it shrink by at most a fixed factor.
So a lattice in the plane gives evenly spread designs.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

FINEST = 4  # a lattice on part of the plane is at most this many times finer than one on all of it
ATTEMPTS = 3  # at guessing the lattice's fineness from the count of its points


class Lattice(NamedTuple):
    points: Float[np.ndarray, "references objectives"]
    spacing: float


def in_plane(g: Float[np.ndarray, "points objectives"]) -> Float[np.ndarray, "points objectives"]:
    return g - g.mean(axis=1, keepdims=True)


def extremes(objectives: int, room: float) -> Float[np.ndarray, "objectives objectives"]:
    """Reference points for which one objective alone counts, while the others are within `room` of it."""
    return in_plane(-room * np.eye(objectives))


def lattice(count: int, front: Float[np.ndarray, "points objectives"], reach: float = np.inf) -> Lattice:
    """At most `count` points under the unit cube, and within the distance `reach` of the known front."""
    dimensions, tree = front.shape[1] - 1, KDTree(in_plane(front))

    def with_divisions(divisions: int) -> Lattice:
        steps = np.indices((2 * divisions + 1,) * dimensions).reshape(dimensions, -1).T - divisions
        steps = np.pad(steps, ((0, 0), (0, 1)))
        points = in_plane(steps[np.ptp(steps, axis=1) <= divisions] / divisions)
        return Lattice(points[np.isfinite(tree.query(points, distance_upper_bound=reach)[0])], 1 / divisions)

    divisions = whole = max(1, round((count / (dimensions + 1)) ** (1 / dimensions)))
    for _ in range(ATTEMPTS):
        room = (count / max(len(with_divisions(divisions).points), 1)) ** (1 / dimensions)
        divisions = int(np.clip(np.ceil(divisions * room), 1, FINEST * whole))
    while len((found := with_divisions(divisions)).points) > count and divisions > 1:
        divisions -= 1 + divisions // 100
    return found
