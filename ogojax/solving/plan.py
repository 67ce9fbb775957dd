"""A call of `solve`, checked and cut into chunks. A chunk's result depends on the plan and its number alone."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from ogojax.methods.batched import BatchedOGO
from ogojax.methods.protocol import Method
from ogojax.numerics.arrays import as_floats, whole_number
from ogojax.problem.boxes import Box, checked_boxes, project_within
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem
from ogojax.problem.starts import DataStarts

# For each device, a chunk holds at most this many starts, and about this many values of layers.
LARGEST_CHUNK = 2048
CHUNK_VALUES = 2**23


class ProjectedStartWarning(UserWarning):
    """Some starts were outside the domain."""


class Starts(NamedTuple):
    """A chunk's starts in the user's units."""

    x: Float[np.ndarray, "starts inputs"]
    projected: Bool[np.ndarray, " starts"]  # the user's start was outside the domain or its box
    found: Bool[np.ndarray, " starts"]  # False where the box misses the domain
    box: Box | None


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
    bounds: Box | None = None
    tol: float | None = None  # the user's, if any
    devices: int | None = None  # how many devices the size of the chunks follows, unless the user chose it

    @property
    def chunks(self) -> int:
        return -(-self.count // self.chunk_size)

    def rows(self, chunk: int) -> np.ndarray:
        return np.arange(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.count))

    def starts(self, chunk: int) -> Starts:
        domain, rows = self.problem.domain, self.rows(chunk)
        box, no = self.bounds and self.bounds.take(rows), np.zeros(len(rows), bool)
        x = domain.sample(len(rows), seed=[self.seed, chunk, 1]) if self.given is None else self.given[rows]
        if self.given is None and box is None:
            return Starts(x, no, ~no, None)
        wanted = x if self.given is not None or box is None else _shrunk(domain, x, box)
        inside, found = project_within(domain, wanted, *(box or (domain.lower, domain.upper)))
        if not found.all():  # the row of such a start still holds a point of the domain
            inside[~found] = domain.project(x[~found])
        return Starts(inside, no if self.given is None else (inside != x).any(axis=1), found | (box is None), box)

    def objective_of(self, chunk: int) -> Objective:
        """The objective with a row for each of a chunk's starts, where their targets or boxes differ."""
        rows = self.rows(chunk)
        objective = self.objective.take(rows % self.problem.targets)
        if self.bounds is None:
            return objective
        lower, upper = map(self.problem.domain.to_unit, self.bounds.take(rows))
        return replace(objective, lower=lower, upper=upper)


def _shrunk(domain: Polytope, x: np.ndarray, box: Box) -> np.ndarray:
    """Points of the domain, each moved to the same place within its own box."""
    return box.lower + (box.upper - box.lower) * domain.to_unit(x)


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
    bounds: Any = None,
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
    boxes = None if bounds is None else checked_boxes(problem.domain, bounds, count)
    devices = jax.local_device_count() if chunk_size is None else None
    if devices:
        fitting = 2 ** int(np.log2(1 + CHUNK_VALUES / sum(problem.network.sizes)))
        chunk_size = devices * int(np.clip(fitting, 8, LARGEST_CHUNK))
    seed, chunk_size = whole_number(seed, "seed", 0), whole_number(chunk_size, "chunk_size", 1)
    tol = None if tol is None else float(tol)
    return Plan(problem, objective, method, seed, count, given, chunk_size, masks, history, boxes, tol, devices)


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
