"""Discrete inputs in branch and bound: what they allow of a box, of a point, and where they ask for a split.

A member of a cardinality limit is *in use* all over a box whose lower end is above the domain's. Splitting it at the
domain's lower end therefore decides whether it is used.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ogojax.network.bounds import Interval
from ogojax.numerics.arrays import as_floats, whole_number
from ogojax.problem.discrete import Cardinality, Discrete, Levels


def checked_discrete(discrete: Discrete | None, inputs: int) -> Discrete:
    """The restrictions as the functions below need them: levels that ascend, and distinct inputs that exist."""
    if discrete is None:
        return Discrete()
    if not isinstance(discrete, Discrete):
        raise ValueError(f"discrete is a {type(discrete).__name__}. Give an ogojax.problem.discrete.Discrete.")

    def places(given: Any, what: str) -> np.ndarray:
        found = np.asarray(given)
        whole = found.ndim == 1 and found.size and found.dtype.kind in "iu"
        if not whole or found.min() < 0 or found.max() >= inputs or len(np.unique(found)) < len(found):
            raise ValueError(
                f"discrete has {what} on the inputs {found.tolist()}. Give distinct numbers from 0 to {inputs - 1}."
            )
        return found

    def levels(place: int, given: Any) -> Levels:
        place, values = int(places([place], "levels")[0]), as_floats(given, f"discrete's levels of input {place}")
        if values.ndim != 1 or not values.size:
            raise ValueError(f"discrete's levels of input {place} must be a list of one or more numbers.")
        return Levels(place, np.unique(values))

    return Discrete(
        tuple(levels(*each) for each in discrete.levels),
        tuple(each._replace(inputs=places(each.inputs, "a category")) for each in discrete.categories),
        tuple(
            Cardinality(places(members, "a cardinality limit"), whole_number(most, "discrete's cardinality limit", 0))
            for members, most in discrete.cardinalities
        ),
    )


def narrowed(discrete: Discrete, domain: Interval, boxes: Interval) -> Interval:
    """Each box drawn in to its allowed values. One without an allowed point gets a lower end above its upper end."""
    lower, upper = boxes.lower.copy(), boxes.upper.copy()
    for place, values in discrete.listed:
        lower[:, place] = np.append(values, np.inf)[np.searchsorted(values, lower[:, place])]
        upper[:, place] = np.append(values, -np.inf)[np.searchsorted(values, upper[:, place], "right") - 1]
    for members, most in discrete.cardinalities:
        used = lower[:, members] > domain.lower[members]
        count = used.sum(axis=1, keepdims=True)
        upper[:, members] = np.where((count > most) | (count == most) & ~used, domain.lower[members], upper[:, members])
    return Interval(lower, upper)


def rounded(discrete: Discrete, domain: Interval, x: Float[np.ndarray, "points inputs"]) -> np.ndarray:
    """Allowed values near each x: the nearest level, the likeliest label, and the members that are used most."""
    x, each = x.copy(), np.arange(len(x))[:, None]
    for members, most in discrete.cardinalities:
        unused = members[np.argsort(-_use(domain, x, members), axis=1)[:, most:]]
        x[each, unused] = domain.lower[unused]
    for place, values in discrete.levels:
        x[:, place] = _nearest(values, x[:, place])
    for _, _, labels in discrete.categories:
        x[:, labels] = x[:, labels].argmax(axis=1)[:, None] == np.arange(len(labels))
    return x


def is_allowed(discrete: Discrete, domain: Interval, x: Float[np.ndarray, "points inputs"]) -> np.ndarray:
    lower, upper = narrowed(discrete, domain, Interval(x, x))
    return ((domain.lower <= lower) & (lower <= upper) & (upper <= domain.upper)).all(axis=1)


def cell(discrete: Discrete, domain: Interval, x: Float[np.ndarray, " inputs"]) -> Interval:
    """The box in which an allowed point keeps its discrete choices."""
    fixed = np.isin(np.arange(len(x)), [place for place, _ in discrete.listed])
    for members, most in discrete.cardinalities:
        fixed[members[np.argsort(-_use(domain, x, members))[most:]]] = True
    return Interval(np.where(fixed, x, domain.lower), np.where(fixed, x, domain.upper))


def violations(
    discrete: Discrete, domain: Interval, boxes: Interval, x: Float[np.ndarray, "boxes inputs"]
) -> tuple[Float[np.ndarray, "boxes inputs"], Bool[np.ndarray, "boxes inputs"]]:
    """How far each input of x is from allowed, from 0 to 1, and which are undecided members of a broken limit."""
    distance, undecided = np.zeros(x.shape), np.zeros(x.shape, bool)
    width, x = boxes.upper - boxes.lower, np.clip(x, *boxes)
    for place, values in discrete.listed:
        distance[:, place] = abs(x[:, place] - _nearest(values, x[:, place])) / (width[:, place] + 1e-300)
    for members, most in discrete.cardinalities:
        use = _use(domain, x, members)
        broken = (x[:, members] > domain.lower[members]).sum(axis=1, keepdims=True) > most
        free = broken & (boxes.lower[:, members] <= domain.lower[members]) & (use > 0)
        undecided[:, members] |= free
        distance[:, members] += free * use / ((free * use).max(axis=1, keepdims=True) + 1e-300)
    return distance, undecided


def _use(domain: Interval, x: np.ndarray, members: np.ndarray) -> np.ndarray:
    return (x - domain.lower)[..., members] / ((domain.upper - domain.lower)[members] + 1e-300)


def _nearest(values: np.ndarray, x: np.ndarray) -> np.ndarray:
    return values[np.searchsorted((values[:-1] + values[1:]) / 2, x)]
