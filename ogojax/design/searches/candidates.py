"""From the end points of all starts to distinct designs, best first."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy.spatial import KDTree

from ogojax.design.searches.solver import reached
from ogojax.methods.protocol import Status
from ogojax.problem.problem import Problem
from ogojax.solving.solution import Solution

USUAL_SPACING = 0.99  # this share of the data's rows lie within a distance of 1 of another row
SPACING_ROWS = 1000
OUTSIDE = 0.01  # how far an input may leave the data's range, as a share of that range
TREE_INPUTS = 12  # with more, a k-d tree visits most rows anyway, and matrix products are faster
BLOCK = 2**22  # distances in memory at once


class Ends(NamedTuple):
    """Where the starts ended, and the target that each aimed at, counted from 0."""

    solution: Solution
    target: Int[np.ndarray, " starts"]


@dataclass(frozen=True, eq=False, repr=False)
class Candidates:
    """One row for each distinct design that meets every constraint: by target, then by loss."""

    x: Float[np.ndarray, "designs inputs"]
    loss: Float[np.ndarray, " designs"]
    gap: Float[np.ndarray, " designs"]
    status: Shaped[np.ndarray, " designs"]
    certified: Bool[np.ndarray, " designs"]
    reached: Bool[np.ndarray, " designs"]
    starts: Int[np.ndarray, " designs"]  # how many ended here
    target: Int[np.ndarray, " designs"]
    rows: Int[np.ndarray, " designs"]  # of the solution
    distance: Float[np.ndarray, " designs"] | None  # from the data, in units of its own spacing
    far: Bool[np.ndarray, " designs"] | None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def firsts(self) -> Int[np.ndarray, " targets"]:
        """The best design of each target that has one."""
        return np.unique(self.target, return_index=True)[1]


def find_candidates(
    problem: Problem, ends: Ends, data: Float[np.ndarray, "rows inputs"] | None, merge: float
) -> Candidates:
    """Points within `merge` of each input's range are one design. `data` holds the training inputs."""
    leader = leaders(problem, ends, merge)
    rows, counts = np.unique(leader[leader >= 0], return_counts=True)
    ranked = np.lexsort([-counts, ends.solution.loss[rows], ends.target[rows]])
    return listing(ends, rows[ranked], counts[ranked], data)


def listing(
    ends: Ends,
    rows: Int[np.ndarray, " designs"],
    counts: Int[np.ndarray, " designs"],
    data: Float[np.ndarray, "rows inputs"] | None,
) -> Candidates:
    """These rows of a solution as designs, in this order."""
    chosen, target = ends.solution.take(rows), ends.target[rows]
    distance, far = (None, None) if data is None else distance_from_data(chosen.x, data)
    return Candidates(
        x=chosen.x,
        loss=chosen.loss,
        gap=chosen.gap,
        status=chosen.status,
        certified=chosen.certified,
        reached=reached(chosen),
        starts=counts,
        target=target,
        rows=rows,
        distance=distance,
        far=far,
    )


def leaders(problem: Problem, ends: Ends, merge: float) -> Int[np.ndarray, " starts"]:
    """For each start, the start that is listed for it, or -1 where it gave no design."""
    (solution, target), unit = ends, problem.domain.to_unit(ends.solution.x)
    order = np.lexsort([solution.loss, ~solution.certified])  # a certified point speaks for its neighbours
    leader = np.full(len(solution), -1)
    for number in range(problem.targets):
        rows = order[(solution.feasible & (target == number))[order]]
        flat = solution.status[rows] == Status.PLATEAU
        # A plateau is one finding, however wide: there the loss tells points apart, and elsewhere the inputs do.
        for part, keys, radius in (
            (rows[~flat], unit, merge),
            (rows[flat], (solution.loss / solution.tol)[:, None], 1.0),
        ):
            leader[part] = part[_leaders(keys[part], radius)]
    return leader


def _leaders(points: np.ndarray, radius: float) -> np.ndarray:
    """For each point, the first that has no leader of its own and is within `radius` in every coordinate."""
    leader, tree = np.full(len(points), -1), KDTree(points)
    for row, point in enumerate(points):
        if leader[row] < 0:
            near = np.array(tree.query_ball_point(point, radius, p=np.inf))
            leader[near[leader[near] < 0]] = row
    return leader


def distance_from_data(x: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance to the nearest row, as a multiple of the data's own spacing, and which points are far.

    Inputs are scaled by the data's range. A point is far beyond a distance of 1, or outside that range.
    """
    low, width, lengths = data.min(axis=0), np.ptp(data, axis=0), data_lengths(data)
    distance = _nearest((x - low) / lengths, (data - low) / lengths, skip=0)
    points = (x - low) / _ranges(data)
    outside = ((points < -OUTSIDE) | (points > (width > 0) + OUTSIDE)).any(axis=1)
    return distance, (distance > 1) | outside


def data_lengths(data: Float[np.ndarray, "rows inputs"]) -> Float[np.ndarray, " inputs"]:
    """The step in each input alone that is a distance of 1 from the data."""
    scale = _ranges(data)
    rows = np.unique((data - data.min(axis=0)) / scale, axis=0)
    probes = rows[np.random.default_rng(0).permutation(len(rows))[:SPACING_ROWS]]
    spacing = np.quantile(_nearest(probes, rows, skip=1), USUAL_SPACING) if len(rows) > 1 else OUTSIDE
    return scale * max(spacing, 1e-6)


def _ranges(data: Float[np.ndarray, "rows inputs"]) -> Float[np.ndarray, " inputs"]:
    """Of each column. A constant one is measured against its own size."""
    low, width = data.min(axis=0), np.ptp(data, axis=0)
    return np.where(width > 0, width, np.where(low != 0, np.abs(low), 1.0))


def _nearest(points: np.ndarray, rows: np.ndarray, skip: int) -> np.ndarray:
    """The distance from each point to its nearest row, after the `skip` nearer ones."""
    if rows.shape[1] <= TREE_INPUTS:
        return KDTree(rows).query(points, k=[skip + 1])[0][:, 0]
    lengths, step, squares = (rows**2).sum(axis=1), max(1, BLOCK // len(rows)), np.zeros(len(points))
    for first in range(0, len(points), step):
        block = points[first : first + step]
        nearest = np.argpartition(lengths - 2 * block @ rows.T, skip, axis=1)[:, skip]
        squares[first : first + step] = ((block - rows[nearest]) ** 2).sum(axis=1)
    return np.sqrt(squares)
