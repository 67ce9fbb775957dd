"""What is claimed of finished designs, as plain arrays that can be stored, and its verification by the checker."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ogojax.checker.moves import check_designs
from ogojax.problem.discrete import Discrete
from ogojax.problem.plain import plain_problem
from ogojax.problem.problem import Problem
from ogojax.results.checking import LISTED_FAILURES
from ogojax.solving.solution import Solution


class CheckedClaims(NamedTuple):
    passed: bool
    summary: str


def claims(
    problem: Problem,
    discrete: Discrete,
    solution: Solution,
    target: Int[np.ndarray, " rows"] | None = None,
    *,
    references: int = 0,
) -> dict[str, np.ndarray]:
    """The problem, its restrictions, and the solution's feasible rows with their certificates.

    Args:
        target: the number of each row's target. By default row i has target i, cyclically.
        references: how many of the last inputs are a front's reference point.
    """
    structure, arrays = plain_problem(problem)
    structure |= {
        "levels": [int(each.input) for each in discrete.levels],
        "categories": [np.asarray(each.inputs).tolist() for each in discrete.categories],
        "cardinalities": [[np.asarray(members).tolist(), int(most)] for members, most in discrete.cardinalities],
        "references": references,
    }
    columns = {name: getattr(solution, name) for name in ("x", "loss", "tol", "certified", "masks", "prices")}
    columns["target"] = np.arange(len(solution)) % problem.targets if target is None else target
    arrays |= {f"levels{number}": each.values for number, each in enumerate(discrete.levels)}
    arrays |= {f"design_{name}": column[solution.feasible] for name, column in columns.items() if column is not None}
    for row, proof in enumerate(() if solution.patterns is None else solution.patterns[solution.feasible]):
        arrays |= {f"patterns.{row}.{number}": part for number, part in enumerate(proof or ())}
    return arrays | {"structure": np.array(json.dumps(structure))}


def check_claims(arrays: Mapping[str, np.ndarray]) -> CheckedClaims:
    """Verify what `claims` recorded. `ogojax.checker.moves` says what that covers."""
    if "design_masks" not in arrays:
        return CheckedClaims(False, "The designs were solved with masks=false, so they hold no certificates.")
    structure = json.loads(arrays["structure"].item())
    reasons = check_designs(structure, arrays)
    if (failed := np.flatnonzero(reasons != "")).size:
        lines = [f"  design {row + 1}: {reasons[row]}" for row in failed[:LISTED_FAILURES]]
        return CheckedClaims(False, "\n".join([f"{len(failed)} of {len(reasons)} designs FAIL:", *lines]))
    certified, sentences = int(arrays["design_certified"].sum()), []
    if restricted := structure["levels"] or structure["categories"] or structure["cardinalities"]:
        sentences.append("Every listed design lies on allowed values.")
    if certified:
        sentences.append(f"The certificates of {certified} of the {len(reasons)} listed hold.")
    if certified and restricted:
        sentences.append("With their other inputs held, no single step, change of category or swap improves those.")
    return CheckedClaims(True, " ".join(sentences) or "None of the listed designs is certified.")
