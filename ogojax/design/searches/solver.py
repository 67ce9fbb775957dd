"""How a design search asks for local solves, without knowing of settings, clocks or files, and handles their rows."""

from typing import Protocol, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.methods.protocol import Status
from ogojax.problem.problem import Problem
from ogojax.solving.solution import Solution, concatenate

Boxes: TypeAlias = tuple[Float[np.ndarray, "starts inputs"], Float[np.ndarray, "starts inputs"]]


class Solver(Protocol):
    """`ogojax.solve` with the user's method, tolerance, seed and time limit.

    Row i of the solution belongs to start i, which aims at target `i % problem.targets`. After the time limit or
    Ctrl-C, a solver still answers: it returns the starts themselves, and `cut_short` says so.

    Args:
        name: lower-case letters, digits and hyphens. It is unique within a run and the same on every run, since the
            search is stored and resumed under it.
        starts: a count of random starts, or points in the user's units.
        bounds: the lower and the upper corner of a box for each start.
    """

    def __call__(
        self,
        name: str,
        problem: Problem,
        starts: int | Float[np.ndarray, "starts inputs"],
        bounds: Boxes | None = None,
    ) -> Solution: ...


def cut_short(solution: Solution) -> bool:
    """Whether the time limit or Ctrl-C ended this search, so that a loop of searches should end too."""
    return bool(np.isin(solution.status, np.array([Status.TIME_LIMIT, Status.INTERRUPTED])).any())


def reached(solution: Solution) -> Bool[np.ndarray, " starts"]:
    """Which rows reach their target. The status cannot tell: under OGO and PGO it may name their stopping rule."""
    assert solution.reached is not None, "every solver and every stored chunk gives it"
    return solution.reached


def rank_within(group: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """How many earlier rows are in each row's group.

    >>> rank_within(np.array([4, 1, 4, 4, 1]))
    array([0, 0, 1, 2, 1])
    """
    order, rank = np.argsort(group, kind="stable"), np.zeros(len(group), int)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def with_rows(solution: Solution, rows: Int[np.ndarray, " rows"], part: Solution) -> Solution:
    """The solution with `part` in place of these rows."""
    source = np.arange(len(solution))
    source[rows] = len(solution) + np.arange(len(rows))
    return concatenate([solution, part]).take(source)
