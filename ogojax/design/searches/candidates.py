"""From the end points of all starts to distinct designs, best first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from ogojax.methods.protocol import Status
from ogojax.problem.expressions import Row
from ogojax.problem.problem import Problem
from ogojax.solving.solution import Solution

USUAL_SPACING = 0.99  # this share of the data's rows lie within a distance of 1 of another row
SPACING_ROWS = 1000
OUTSIDE = 0.01  # how far an input may leave the data's range, as a share of that range
TREE_INPUTS = 12  # with more, a k-d tree visits most rows anyway, and matrix products are faster
BLOCK = 2**22  # distances in memory at once
TIGHT = 1e-4  # a limit is active within this share of its left side's spread


@dataclass(frozen=True, eq=False, repr=False)
class Candidates:
    """One row for each distinct design that meets every constraint: by target, then by loss."""

    x: Annotated[np.ndarray, "designs inputs"]
    y: Annotated[np.ndarray, "designs outputs"]
    loss: np.ndarray
    gap: np.ndarray
    status: np.ndarray
    certified: np.ndarray
    reached: np.ndarray  # within the tolerance of the loss's floor
    starts: np.ndarray  # how many ended here
    target: np.ndarray  # counted from 0
    distance: np.ndarray | None  # from the data, in units of its own spacing
    far: np.ndarray | None

    def __len__(self) -> int:
        return len(self.x)


def find_candidates(
    problem: Problem, solution: Solution, starts: np.ndarray, data: np.ndarray | None, merge: float
) -> Candidates:
    """`starts` numbers the solution's rows, and `data` holds the training inputs."""
    target, unit = starts % problem.targets, problem.domain.to_unit(solution.x)
    usable = (solution.status != Status.INFEASIBLE) & np.isfinite(solution.loss)
    order = np.lexsort([solution.loss, ~solution.certified])  # a certified point speaks for its neighbours
    leader = np.full(len(solution), -1)
    for number in range(problem.targets):
        rows = order[(usable & (target == number))[order]]
        flat = solution.status[rows] == Status.PLATEAU
        # A plateau is one finding, however wide: there the loss tells points apart, and elsewhere the inputs do.
        for part, keys, radius in (
            (rows[~flat], unit, merge),
            (rows[flat], (solution.loss / solution.tol)[:, None], 1.0),
        ):
            leader[part] = part[_leaders(keys[part], radius)]
    rows, counts = np.unique(leader[usable], return_counts=True)
    ranked = np.lexsort([-counts, solution.loss[rows], target[rows]])
    rows, counts = rows[ranked], counts[ranked]
    x = solution.x[rows]
    distance, far = (None, None) if data is None else distance_from_data(x, data)
    return Candidates(
        x=x,
        y=problem.network(x),
        loss=solution.loss[rows],
        gap=solution.gap[rows],
        status=solution.status[rows],
        certified=solution.certified[rows],
        reached=(solution.certified & (solution.loss - problem.loss.floor <= solution.tol))[rows],
        starts=counts,
        target=target[rows],
        distance=distance,
        far=far,
    )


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


def slacks(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[points, constraints]`: the room left under each written constraint, and whether that is as good as none."""
    samples = problem.domain.from_unit(problem.scaled.samples)
    room, sampled = (_room(problem.constraints, np.hstack([each, problem.network(each)])) for each in (x, samples))
    on_inputs = np.array(
        [row.equality and not row.coefficients[x.shape[1] :].any() for row in problem.constraints], bool
    )
    return room, on_inputs | (np.abs(room) <= TIGHT * np.ptp(sampled, axis=0) + 1e-12 * np.abs(sampled).max(axis=0))


def _room(rows: Sequence[Row], values: np.ndarray) -> np.ndarray:
    room = np.zeros((len(values), len(rows)))
    for place, row in enumerate(rows):
        left = row.bound - values @ row.coefficients
        room[:, place] = -np.abs(left) if row.equality else left
    return room
