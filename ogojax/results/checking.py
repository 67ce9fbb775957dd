"""Verify a stored result's claims again, with the independent checker and the stored weights."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int, Shaped

from ogojax.checker.claims import check_rows
from ogojax.methods.protocol import Status
from ogojax.optimality.verdict import PLATEAU_STEP, plateau_directions
from ogojax.problem.plain import Plain
from ogojax.problem.polytope import Polytope
from ogojax.problem.projection import nearest_points
from ogojax.problem.scaling import SAMPLES
from ogojax.results.files import ResultError
from ogojax.results.identity import hash_of_boxes, load_problem
from ogojax.results.stored import Result, find_store, open_result
from ogojax.solving.solution import Solution

# The checker keeps every layer of every row that it is given.
VALUES_AT_ONCE = 2**22
LISTED_FAILURES = 10


@dataclass(frozen=True, eq=False)
class Check:
    result: Result
    claimed: int  # how many starts the result calls certified
    refuted: Int[np.ndarray, " failures"]  # the numbers of the starts of which a claim is false
    reasons: Shaped[np.ndarray, " failures"]

    @property
    def passed(self) -> bool:
        return not len(self.refuted)

    @property
    def summary(self) -> str:
        if self.passed and not self.claimed:
            lines = ["There is no certificate to check."]
        elif self.passed:
            tol = self.result.solution.tol.max()
            lines = [f"All {self.claimed} certificates hold against the stored weights, with gaps within {tol:.3g}."]
        else:
            certified = self.result.solution.certified[np.isin(self.result.starts, self.refuted)].all()
            of = f"{self.claimed} certificates" if certified else f"{len(self.result.starts)} starts"
            lines = [f"{len(self.refuted)} of {of} FAIL against the stored weights:"]
            lines += map("  start {}: {}".format, self.refuted[:LISTED_FAILURES], self.reasons)
            lines += [f"  and {len(self.refuted) - LISTED_FAILURES} more"] * (len(self.refuted) > LISTED_FAILURES)
        return "\n".join([self.result.summary, *lines])


def check_result(folder: str | Path, *, function: Callable[..., Any] | None = None) -> Check:
    """Check all that the result in `folder` says of each start. A `Convex` loss needs the checker's `function`."""
    result = open_result(folder)
    solution, run = result.solution, result.manifest.run
    structure, arrays = plain = load_problem(find_store(folder), result.manifest)
    if solution.masks is None:
        raise ResultError(f"{folder} was solved with masks=false, so it holds no certificates. Solve with masks=true.")
    if (
        solution.bounds
        and len(solution) == run.count
        and hash_of_boxes(domain_of(plain), solution.bounds) != run.bounds
    ):
        raise ResultError(f"The boxes in {folder} are not those that were solved. Solve again with overwrite=true.")
    target = result.starts % len(arrays["target_low"])
    allowed = _tolerances(result, plain, target)
    if run.tol is not None or result.manifest.format_version == 1:  # then the loss alone says what is reached
        arrays = {name: array for name, array in arrays.items() if not name.startswith("accepted")}
    block = 1 + VALUES_AT_ONCE // (structure["inputs"] + sum(layer["size"] for layer in structure["layers"]))
    reasons = np.full(len(solution), "", object)
    for first in range(0, len(solution), block):
        rows = slice(first, first + block)
        part = solution.take(rows)
        names = np.array([status.name for status in part.status])
        columns = vars(part) | {"status": names, "target": target[rows], "probes": _probes(plain, part)}
        reasons[rows] = check_rows(structure, arrays, columns, allowed[rows], function)
    failed = reasons != ""
    return Check(result, int(solution.certified.sum()), result.starts[failed], reasons[failed])


def _tolerances(result: Result, plain: Plain, target: np.ndarray) -> np.ndarray:
    """The run's tolerance for each row. Format 1 kept no default, but all rows of one target must agree on it."""
    if result.manifest.run.tol is not None:
        return np.full(len(target), result.manifest.run.tol)
    least = np.full(len(plain.arrays["target_low"]), np.inf)
    np.minimum.at(least, target, result.solution.tol)
    return plain.arrays.get("tol", least)[target]


def domain_of(plain: Plain) -> Polytope:
    """The stored domain as it is, without the constructor's checks."""
    names = "lower", "upper", "A_eq", "b_eq", "A_ub", "b_ub"
    return Polytope.tree_unflatten(None, [plain.arrays[name] for name in names])


def _probes(plain: Plain, part: Solution) -> list[np.ndarray]:
    """Where `solve` looked for plateaus. The checker does not trust these points: it only tries them."""
    if not (part.status == Status.PLATEAU).any():
        return []
    domain = domain_of(plain)
    x, samples = np.nan_to_num(domain.to_unit(part.x)), domain.to_unit(domain.sample(SAMPLES, seed=0))
    lower, upper = map(domain.to_unit, part.bounds or (domain.lower, domain.upper))

    def feasible(points: np.ndarray) -> np.ndarray:
        return nearest_points(domain.unit.essential, lower, upper, points)[0]

    return [domain.from_unit(x + PLATEAU_STEP * direction) for direction in plateau_directions(feasible, x, samples)]
