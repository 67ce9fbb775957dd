"""Targets and weights that are given by the names of outputs, turned into arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ogojax.numerics.arrays import as_floats
from ogojax.problem.losses import Absolute, CrossEntropy, Linear, Range, Squares
from ogojax.problem.names import Names, shown


def linear_by_name(loss: Any, names: Names, inputs: int) -> tuple[Any, np.ndarray]:
    """A `Linear` loss with an array for its dictionary, and the coefficients that this gave to the inputs."""
    if not (isinstance(loss, Linear) and isinstance(loss.coefficients, Mapping)):
        return loss, np.zeros(inputs)
    coefficients = _numbers(loss.coefficients, names, 0.0, "coefficient", "an input or an output")
    return Linear(coefficients[inputs:]), coefficients[:inputs]


def by_name(target: Any, loss: Any, outputs: Names) -> tuple[Any, Any]:
    """The target and the loss with arrays in place of dictionaries. Anything else passes as it is."""
    if isinstance(loss, Squares | Absolute) and isinstance(loss.weights, Mapping):
        loss = replace(loss, weights=_numbers(loss.weights, outputs, 1.0, "weight"))
    targets = [target] if isinstance(target, Mapping) else target
    if not (isinstance(targets, list | tuple) and targets and all(isinstance(each, Mapping) for each in targets)):
        return target, loss
    if not all(targets):
        raise ValueError("A target names no output. Give at least one, as in {'y0': 1.0}.")

    loss = Squares() if loss is None else loss
    if not isinstance(loss, Squares | Absolute):
        unnamed = 0.0 if isinstance(loss, CrossEntropy) and not loss.binary else np.nan
        points = np.array([_numbers(each, outputs, unnamed, "target") for each in targets])
        if not isinstance(loss, Linear) and np.isnan(points).any():
            missing = outputs.names[np.argwhere(np.isnan(points))[0, 1]]
            raise ValueError(f"This loss needs a target for every output, and {shown(missing)} has none. Give one.")
        return points, loss

    ranges = named_ranges(targets, outputs)
    aimed = aimed_at(ranges)
    loss = replace(loss, weights=aimed / aimed.sum()) if loss.weights is None else loss
    return ranges.low if np.array_equal(*ranges) else ranges, loss


def named_ranges(targets: Any, outputs: Names) -> Range:
    """`[targets, outputs]` ends from dictionaries of numbers and (low, high) pairs. Unnamed outputs are free."""
    ends = np.tile([-np.inf, np.inf], (len(targets), len(outputs.names), 1))
    for row, target in enumerate(targets):
        for place, value in placed(target, outputs, "an output").items():
            ends[row, place] = _ends(value, f"The target of {shown(outputs.names[place])}")
    return Range(ends[..., 0], ends[..., 1])


def aimed_at(target: Range) -> np.ndarray:
    """Which outputs any target says something about."""
    return np.atleast_2d(np.isfinite(target.low) | np.isfinite(target.high)).max(axis=0)


def placed(values: Mapping[Any, Any], names: Names, kind: str) -> dict[int, Any]:
    """The values, each under the place of its name."""
    found: dict[int, Any] = {}
    for name, value in values.items():
        if (place := names.index(name, kind)) in found:
            raise ValueError(f"{shown(names.names[place])} is given twice. Keep one.")
        found[place] = value
    return found


def _ends(value: Any, what: str) -> tuple[float, float]:
    if isinstance(value, list | tuple) and len(value) == 2:
        value = [-np.inf if value[0] is None else value[0], np.inf if value[1] is None else value[1]]
    ends = as_floats(value, what, infinite=True)
    if ends.shape not in ((), (2,)) or not np.isfinite(ends).any():
        raise ValueError(
            f"{what} is {shown(value)}. Give a number, or a range [low, high] with at least one finite end. "
            "For many targets, give a list of whole targets."
        )
    low, high = np.broadcast_to(ends, 2)
    if low > high:
        raise ValueError(f"{what}, from {low:g} to {high:g}, is empty. Give the lower end first.")
    return low, high


def _numbers(
    values: Mapping[Any, Any], outputs: Names, unnamed: float, what: str, kind: str = "an output"
) -> np.ndarray:
    array = np.full(len(outputs.names), unnamed)
    for place, value in placed(values, outputs, kind).items():
        label = f"The {what} of {shown(outputs.names[place])}"
        if (number := as_floats(value, label)).ndim:
            raise ValueError(f"{label} is {shown(value)}. Give one number.")
        array[place] = number
    return array
