"""The single moves from an allowed point, and a descent by them that needs no solver."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.searches.discrete.cells import Lanes, barely_used, rounded, within_limits
from ogojax.problem.discrete import Discrete
from ogojax.problem.objective import OUTPUT_FEASIBILITY
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

# In units of the loss's scale: so heavy that a point which breaks an output constraint loses to all that keep them.
INFEASIBLE = 1e6
ROUNDING = 1e-12  # a smaller gain in merit is none
DESCENT_STEPS = 30
VALUES_AT_ONCE = 2**22  # of the layers, over all the neighbours that are evaluated together


def single_moves(domain: Polytope, discrete: Discrete, lanes: Lanes) -> tuple[Lanes, Int[np.ndarray, " moves"]]:
    """The allowed points one move away and in the same box, and the lane of each. The domain's rows are not heeded.

    A move is one step up or down, another label, one more member in a support that has room, or a swap: a member hands
    its amount to one that is outside the support.
    """
    moves = [(np.zeros(0, int), lanes.x[:0]), *_steps(discrete, lanes.x), *_labels(discrete, lanes.x)]
    parent, x = map(np.concatenate, zip(*moves, *_supports(domain, discrete, lanes), strict=True))
    moved = lanes.take(parent)._replace(x=x)
    kept = within_limits(domain, discrete, moved) & (x != lanes.x[parent]).any(axis=1)
    return moved.take(kept), parent[kept]


def most_moves(discrete: Discrete) -> int:
    """A bound on the number of single moves from any point."""
    steps = sum(min(len(values) - 1, 2) for _, values in discrete.levels)
    swaps = sum((min(most, len(members) - 1) + 1) * len(members) for members, most in discrete.cardinalities)
    return max(1, steps + sum(len(category.inputs) - 1 for category in discrete.categories) + swaps)


def _steps(discrete: Discrete, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for place, values in discrete.levels:
        for step in (-1, 1):
            moved = x.copy()
            moved[:, place] = values.take(np.searchsorted(values, x[:, place]) + step, mode="clip")
            yield np.arange(len(x)), moved


def _labels(discrete: Discrete, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for _, _, labels in discrete.categories:
        for one_hot in np.eye(len(labels)):
            moved = x.copy()
            moved[:, labels] = one_hot
            yield np.arange(len(x)), moved


def _supports(domain: Polytope, discrete: Discrete, lanes: Lanes) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    x, least = lanes.x, barely_used(domain)
    for place, values in discrete.listed:
        least[place] = values[min(1, len(values) - 1)]
    for members, _ in discrete.cardinalities:
        used = x[:, members] > domain.lower[members]
        parent, entering = np.nonzero(~used)
        moved = x[parent]
        moved[np.arange(len(parent)), members[entering]] = least[members[entering]]
        yield parent, moved

        parent, leaving, entering = np.nonzero(used[:, :, None] & ~used[:, None, :])
        moved, rows, leaving, entering = x[parent], np.arange(len(parent)), members[leaving], members[entering]
        amount = moved[rows, leaving] - domain.lower[leaving]
        wanted = np.maximum(domain.lower[entering] + amount, least[entering])
        moved[rows, leaving] = domain.lower[leaving]
        moved[rows, entering] = np.minimum(wanted, lanes.upper[parent, entering])
        # Rounding must not put the leaving member back, so it sees the whole domain. Boxes are tested afterwards.
        lower, upper, _ = np.broadcast_arrays(domain.lower, domain.upper, moved)
        yield parent, rounded(domain, Discrete(discrete.levels), Lanes(moved, lower, upper, parent)).x


def merit(problem: Problem, lanes: Lanes) -> Float[np.ndarray, " lanes"]:
    """The loss in units of its scale. Points that break an output constraint come last, ordered by how far."""
    objective, x = problem.objective().take(lanes.target), problem.domain.to_unit(lanes.x)
    with np.errstate(all="ignore"):
        value = replace(objective, penalty=np.array(0.0))(x) / objective.scale
        if len(objective.output_rows.bound):
            violation = np.maximum(objective.output_rows.residual(x, objective.model(x)), 0).sum(axis=1)
            value += INFEASIBLE * (violation > OUTPUT_FEASIBILITY) * (1 + violation)
    return np.where(np.isfinite(value), value, np.inf)


def best_of_each(group: Int[np.ndarray, " lanes"], value: Float[np.ndarray, " lanes"]) -> Int[np.ndarray, " groups"]:
    """The row with the least value in each group that has any, by group.

    >>> best_of_each(np.array([7, 2, 7]), np.array([5.0, 9.0, 4.0]))
    array([1, 2])
    """
    order = np.lexsort([value, group])
    return order[np.unique(group[order], return_index=True)[1]]


def held_descent(problem: Problem, discrete: Discrete, lanes: Lanes, depth: int = 1) -> Lanes:
    """Take the best sequence of up to `depth` moves while one helps, with the continuous inputs held.

    A neighbour costs one forward pass here, and hundreds in a solver's lane. Two moves at once can trade one stepped
    share for another where their sum is fixed, which no single move can.
    """
    domain, x = problem.domain, lanes.x.copy()
    value, block = merit(problem, lanes), VALUES_AT_ONCE // (most_moves(discrete) ** depth * sum(problem.network.sizes))
    for active in np.array_split(np.arange(len(x)), 1 + len(x) // max(block, 1)):
        for _ in range(DESCENT_STEPS):
            moved, parent = lanes.take(active)._replace(x=x[active]), active
            improved = [active[:0]]
            for _ in range(depth):
                moved, before = single_moves(domain, discrete, moved)
                parent = parent[before]
                inside = np.flatnonzero(domain.contains(moved.x))
                values = merit(problem, moved.take(inside))
                best = best_of_each(parent[inside], values)
                best = best[values[best] < value[parent[inside[best]]] - ROUNDING]
                improved.append(rows := parent[inside[best]])
                x[rows], value[rows] = moved.x[inside[best]], values[best]
            if not (active := np.unique(np.concatenate(improved))).size:
                break
    return lanes._replace(x=x)
