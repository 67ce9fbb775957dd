"""Verify a stored result's certificates again, with the independent checker and the stored weights."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ogojax import checker
from ogojax.results.files import ResultError
from ogojax.results.identity import load_problem
from ogojax.results.stored import Result, find_store, open_result
from ogojax.solving.verdict import CLAIMS, among

# The checker keeps every layer of every row that it is given.
VALUES_AT_ONCE = 2**22
LISTED_FAILURES = 10


@dataclass(frozen=True, eq=False)
class Check:
    result: Result
    claimed: int  # how many starts the result calls certified
    refuted: Annotated[np.ndarray, "failures"]  # the numbers of those that fail
    reasons: Annotated[np.ndarray, "failures"]

    @property
    def passed(self) -> bool:
        return not len(self.refuted)

    @property
    def summary(self) -> str:
        if not self.claimed:
            lines = ["There is no certificate to check."]
        elif self.passed:
            tol = self.result.solution.tol.max()
            lines = [f"All {self.claimed} certificates hold against the stored weights, with gaps within {tol:.3g}."]
        else:
            lines = [f"{len(self.refuted)} of {self.claimed} certificates FAIL against the stored weights:"]
            lines += map("  start {}: {}".format, self.refuted[:LISTED_FAILURES], self.reasons)
            lines += [f"  and {len(self.refuted) - LISTED_FAILURES} more"] * (len(self.refuted) > LISTED_FAILURES)
        return "\n".join([self.result.summary, *lines])


def check_result(folder: str | Path, *, function: Callable[..., Any] | None = None) -> Check:
    """Check every start that the result in `folder` calls certified. A `Convex` loss needs the checker's `function`."""
    result = open_result(folder)
    solution = result.solution
    structure, arrays = load_problem(find_store(folder), result.manifest)
    if solution.masks is None:
        raise ResultError(f"{folder} was solved with masks=false, so it holds no certificates. Solve with masks=true.")
    claims = np.flatnonzero(solution.certified.astype(bool) | among(solution.status, CLAIMS))
    block = 1 + VALUES_AT_ONCE // (structure["inputs"] + sum(layer["size"] for layer in structure["layers"]))
    reasons = np.full(len(solution), "", object)
    for first in range(0, len(claims), block):
        rows = claims[first : first + block]
        proof = solution.x[rows], solution.masks[rows], solution.prices[rows], solution.tol[rows]
        target = result.starts[rows] % len(arrays["target_low"])
        found = checker.check(structure, arrays, *proof, loss=solution.loss[rows], target=target, function=function)
        reasons[rows] = found.reason
    failed = reasons != ""
    return Check(result, len(claims), result.starts[failed], reasons[failed])
