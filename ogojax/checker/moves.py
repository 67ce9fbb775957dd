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

from ogojax.checker.masks import check


def check_designs(structure: dict[str, Any], arrays: Any) -> np.ndarray:
    """For each design, why it fails, or an empty text.

    Beside a plain problem, `structure` holds `levels` (inputs, whose values are the arrays `levels0`, `levels1`, ...),
    `categories` (lists of inputs), `cardinalities` (pairs of inputs and a count) and `references`: how many last
    inputs are a front's reference point, which is fixed. The arrays `design_*` have a row for each design.
    """
    x = arrays["design_x"]
    reasons = np.array([_not_allowed(structure, arrays, point) for point in x], object)
    for row in np.flatnonzero(arrays["design_certified"] & (reasons == "")):
        point, tol, target = x[row], arrays["design_tol"][row], arrays["design_target"][row]
        proof = arrays["design_masks"][[row]], arrays["design_prices"][[row]]
        cell = _cell(structure, arrays, point)
        own = check(structure, arrays, point, *proof, tol, loss=arrays["design_loss"][row], target=target, bounds=cell)
        reasons[row] = own.reason[0]
        neighbours = [each for each in _moves(structure, arrays, point) if not _not_allowed(structure, arrays, each)]
        if own.passed[0] and neighbours:
            # With no limit on the gap, a point passes if it is feasible. One that barely is may not have counted.
            strict = {**arrays, "constraint_spread": arrays["constraint_spread"] / (4 + 4 * proof[1].size)}
            blank = (np.zeros((len(neighbours), part.size)) for part in proof)
            others = check(structure, strict, neighbours, *blank, np.inf, target=target)
            if (others.passed & (others.loss < own.loss[0] - 1.01 * tol)).any():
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
