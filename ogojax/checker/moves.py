"""Verify designs with discrete inputs against the weights. This file needs NumPy and `masks.py` alone.

Every design must lie exactly on allowed values. One that is called certified must also pass two tests:

1. Its certificate holds in its cell: the box that fixes its listed inputs, its labels and its unused members.
2. No point one move away, with all other inputs as they are, meets the constraints and is better by more than the
   tolerance. A move is one step, another label, or a swap, in which a used member hands its amount to an unused one.

The search has also solved for the continuous inputs again after each move. That is not repeated here.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ogojax.checker.masks import bound, check


@np.errstate(all="ignore")  # a NaN fails every comparison
def check_designs(structure: dict[str, Any], arrays: Any) -> np.ndarray:
    """For each design, why it fails, or an empty text.

    Beside a plain problem, `structure` holds `levels` (inputs, whose values are the arrays `levels0`, `levels1`, ...),
    `categories` (lists of inputs), `cardinalities` (pairs of inputs and a count) and `references`: how many last
    inputs are a front's reference point, which is fixed. The arrays `design_*` have a row for each design, and
    `patterns.ROW.0` to `.3` are the parts of a design's proof by patterns, if it has one.
    """
    x, spreads = arrays["design_x"], arrays["constraint_spread"]
    # The search may have counted a neighbour that barely meets its output constraints as breaking them.
    strict = {**arrays, "constraint_spread": spreads / (4 + 4 * len(spreads))}
    reasons = np.array([_not_allowed(structure, arrays, point) for point in x], object)
    for row in np.flatnonzero(arrays["design_certified"] & (reasons == "")):
        point, tol, target = x[row], arrays["design_tol"][row], arrays["design_target"][row]
        proof = point, arrays["design_masks"][row], arrays["design_prices"][row], tol
        leaves = [arrays[f"patterns.{row}.{part}"] for part in range(4) if f"patterns.{row}.0" in arrays]
        given = {"loss": arrays["design_loss"][row], "target": target, "bounds": _cell(structure, arrays, point)}
        own = check(structure, arrays, *proof, **given, patterns=[leaves or None])
        reasons[row] = own.reason[0]
        neighbours = [each for each in _moves(structure, arrays, point) if not _not_allowed(structure, arrays, each)]
        if own.passed[0] and neighbours:
            targets = np.full(len(neighbours), target)
            others = bound(structure, strict, np.array(neighbours), target=targets, function=None, bounds=None)
            feasible = others.in_box & others.on_rows & others.on_constraints
            if (feasible & (others.loss < own.loss[0] - 1.01 * tol)).any():
                reasons[row] = "A single step, change of category or swap improves it."
    return reasons


def _not_allowed(structure: dict[str, Any], arrays: Any, x: np.ndarray) -> str:
    if any(x[place] not in arrays[f"levels{k}"] for k, place in enumerate(structure["levels"])):
        return "An input is not on an allowed value."
    if any(sorted(x[labels]) != [0] * (len(labels) - 1) + [1] for labels in structure["categories"]):
        return "A category has not exactly one label."
    if any(np.sum(x[members] != arrays["lower"][members]) > most for members, most in structure["cardinalities"]):
        return "Too many inputs are off their lower bound."
    return ""


def _cell(structure: dict[str, Any], arrays: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fixed = np.arange(len(x)) >= len(x) - structure["references"]
    for members, _ in structure["cardinalities"]:
        fixed[members] |= x[members] == arrays["lower"][members]
    for places in (structure["levels"], *structure["categories"]):
        fixed[places] = True
    return np.where(fixed, x, arrays["lower"])[None], np.where(fixed, x, arrays["upper"])[None]


def _moves(structure: dict[str, Any], arrays: Any, x: np.ndarray) -> Iterator[np.ndarray]:
    def changed(places: Any, values: Any) -> np.ndarray:
        moved = x.copy()
        moved[places] = values
        return moved

    lower = arrays["lower"]
    for k, place in enumerate(structure["levels"]):
        values = arrays[f"levels{k}"]
        for value in (*values[values < x[place]][-1:], *values[values > x[place]][:1]):
            yield changed(place, value)
    for labels in structure["categories"]:
        yield from (changed(labels, one_hot) for one_hot in np.eye(len(labels)))
    for members, _ in structure["cardinalities"]:
        for leaving in (place for place in members if x[place] > lower[place]):
            for entering in (place for place in members if x[place] == lower[place]):
                yield changed([leaving, entering], [lower[leaving], lower[entering] + (x[leaving] - lower[leaving])])
