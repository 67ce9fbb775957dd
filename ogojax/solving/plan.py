"""A call of `solve`, checked and cut into chunks. A chunk's result depends on the plan and its number alone."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ogojax.methods.batched import BatchedOGO
from ogojax.methods.protocol import Method
from ogojax.numerics.arrays import as_floats, whole_number
from ogojax.problem.objective import Objective
from ogojax.problem.problem import Problem
from ogojax.problem.starts import DataStarts

# A chunk holds at most this many starts, and about this many values of layers.
LARGEST_CHUNK = 2048
CHUNK_VALUES = 2**23


class ProjectedStartWarning(UserWarning):
    """Some starts were outside the domain."""


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    objective: Objective
    method: Method
    seed: int
    count: int
    given: np.ndarray | None  # the user's starts; without them, each chunk draws its own
    chunk_size: int
    masks: bool
    history: bool

    @property
    def chunks(self) -> int:
        return -(-self.count // self.chunk_size)

    def rows(self, chunk: int) -> np.ndarray:
        return np.arange(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.count))

    def starts(self, chunk: int) -> tuple[np.ndarray, np.ndarray]:
        """A chunk's feasible starts in the user's units, and which of them had to be projected."""
        domain, rows = self.problem.domain, self.rows(chunk)
        if self.given is None:
            return domain.sample(len(rows), seed=[self.seed, chunk, 1]), np.zeros(len(rows), bool)
        x = self.given[rows]
        outside = ~domain.contains(x)
        x[outside] = domain.from_unit(domain.unit.project(domain.to_unit(x[outside])))
        return x, outside


def make_plan(
    problem: Problem,
    starts: Any,
    method: Method | None = None,
    *,
    tol: float | None = None,
    seed: int = 0,
    chunk_size: int | None = None,
    masks: bool = True,
    history: bool = True,
) -> Plan:
    """Check the arguments of `solve`, which describes them."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem is a {type(problem).__name__}. Give an ogojax.Problem(network, target, domain).")
    method = BatchedOGO() if method is None else method
    if isinstance(method, type) or not isinstance(method, Method):
        raise ValueError(f"method is {method!r}. Give an object with init and step, such as ogojax.OGO().")
    objective = replace(problem.objective(tol), stay_near=isinstance(starts, DataStarts))
    given = None if np.isscalar(starts) or getattr(starts, "ndim", 1) == 0 else _checked_starts(problem, starts)
    count = whole_number(starts, "starts", 1) if given is None else len(given)
    if count < problem.targets:
        raise ValueError(f"There are {problem.targets} targets but {count} starts. Give at least one start for each.")
    if chunk_size is None:
        chunk_size = int(np.clip(2 ** int(np.log2(1 + CHUNK_VALUES / sum(problem.network.sizes))), 8, LARGEST_CHUNK))
    seed, chunk_size = whole_number(seed, "seed", 0), whole_number(chunk_size, "chunk_size", 1)
    return Plan(problem, objective, method, seed, count, given, chunk_size, masks, history)


def _checked_starts(problem: Problem, starts: Any) -> np.ndarray:
    inputs = problem.network.inputs
    array = as_floats(starts, "starts")
    if array.ndim not in (1, 2) or array.shape[-1] != inputs or not array.size:
        raise ValueError(f"starts has shape {array.shape}. Give a count, or an array [starts, {inputs}].")
    array = np.atleast_2d(array)
    if len(outside := np.flatnonzero(~problem.domain.contains(array))):
        warnings.warn(
            f"{len(outside)} of {len(array)} starts are infeasible (the first is row {outside[0]}) and were projected "
            "onto the domain. Solution.projected marks them.",
            ProjectedStartWarning,
            stacklevel=4,
        )
    return array
