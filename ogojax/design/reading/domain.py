"""What each input may be: its bounds, its steps or listed values, or its labels."""

from decimal import Decimal
from math import ceil, floor

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.data import Data
from ogojax.design.reading.keys import InputKeys
from ogojax.design.reading.values import Interval
from ogojax.design.reading.variables import Variable, Variables
from ogojax.problem.discrete import Category, Discrete, Levels
from ogojax.problem.names import shown
from ogojax.problem.polytope import Polytope

MOST_STEPS = 10**6


def read_domain(
    variables: Variables, data: Data | None, limits: Float[np.ndarray, "2 inputs"]
) -> tuple[Polytope, Discrete]:
    """The continuous relaxation, and what it relaxes. An open end is the data's, within the model's own `limits`."""
    bounds = limits.copy() if data is None else np.clip([data.x.min(axis=0), data.x.max(axis=0)], *limits)
    levels, categories = [], []
    for each in variables.each:
        place = int(each.inputs[0])
        if each.labels:
            allowed = _allowed_labels(each)
            bounds[:, each.inputs] = allowed & (allowed.sum() == 1), allowed
            categories.append(Category(each.name, each.labels, each.inputs))
        elif (values := _levels(each, bounds[:, place])) is None:
            bounds[:, place] = _range(each, _ends(each), bounds[:, place])
        else:
            bounds[:, place] = values[0], values[-1]
            levels += [Levels(place, values)] * (len(values) > 1)
    sums = [np.isin(np.arange(len(variables.inputs)), category.inputs) for category in categories]
    box = Polytope(bounds[0], bounds[1], *((sums, np.ones(len(sums))) if sums else ()))
    return box, Discrete(tuple(levels), tuple(categories))


def _allowed_labels(category: Variable) -> np.ndarray:
    keys, named = category.keys, category.entry.items()
    if keys is not None:
        for key in filter(keys.has, ("range", "step")):
            raise keys.at(key).error(f"{shown(category.name)} is a category of the model, and has no {key}. Remove it.")
        for label in keys.categories or ():
            category.require_label(label.entry)
        named = [label.entry for label in keys.values or keys.categories or ()]
    return np.isin(np.arange(len(category.labels)), [category.require_label(entry) for entry in named]) | (not named)


def _ends(variable: Variable) -> Interval:
    if variable.keys is not None:
        return variable.keys.range
    if isinstance(variable.entry.value, list) and len(variable.entry.value) != 2:
        raise variable.entry.refusal(
            "Give a number, a range [low, high], or {values: [...]} for a choice of numbers. Write decimal points: a "
            "comma parts two numbers."
        )
    return variable.entry.ends()


def _range(variable: Variable, ends: Interval, default: Float[np.ndarray, "2"]) -> tuple[float, float]:
    low, high = (float(usual if end is None else end) for end, usual in zip(ends, default, strict=True))
    name, entry = shown(variable.name), variable.entry
    if not np.isfinite([low, high]).all():
        raise entry.error(
            f"the input {name} has no {'lower' if np.isinf(low) else 'upper'} bound. "
            "Give it a range [low, high] or a fixed value under `inputs`, or give `data` to take its range from."
        )
    if low > high:
        raise entry.error(f"with its default end, {name} would run from {low:g} to {high:g}. Give both ends.")
    return low, high


def _levels(variable: Variable, default: Float[np.ndarray, "2"]) -> Float[np.ndarray, " levels"] | None:
    if (keys := variable.keys) is None:
        return None
    if keys.categories:
        raise keys.at("categories").error(
            f"the pipeline takes {shown(variable.name)} as a number. For a choice of numbers, write `values`."
        )
    if keys.step is not None:
        return _steps(variable, keys, default)
    if keys.values is None:
        return None
    for value in (value for value in keys.values if value.value[0].isalpha()):
        raise value.entry.refusal("Give numbers. Labels go under `categories`.")
    values, (low, high) = np.unique([value.entry.number() for value in keys.values]), keys.range
    values = values[(values >= (-np.inf if low is None else low)) & (values <= (np.inf if high is None else high))]
    if not values.size:
        raise variable.entry.error(f"none of the values of {shown(variable.name)} is in its range. Change either.")
    return values


def _steps(variable: Variable, keys: InputKeys, default: Float[np.ndarray, "2"]) -> Float[np.ndarray, " levels"]:
    """From a given lower end, or else the multiples of the step. Decimal sums give 0.3, not 0.30000000000000004."""
    low, high, step = (Decimal(repr(number)) for number in (*_range(variable, keys.range, default), keys.step))
    first = low if keys.range[0] is not None else ceil(low / step) * step
    count = floor((high - first) / step + Decimal("1e-9")) + 1  # a step of 1/3 has been rounded
    where = f"{shown(variable.name)} from {float(low):g} to {float(high):g}"
    if count < 1:
        raise keys.at("step").error(f"no multiple of {keys.step:g} is in the range of {where}. Give it a `range`.")
    if count > MOST_STEPS:
        raise keys.at("step").error(f"there are more than {MOST_STEPS:,} steps for {where}. Widen or remove the step.")
    return np.array([float(min(first + number * step, high)) for number in range(count)])


def sample_allowed(box: Polytope, discrete: Discrete, count: int) -> Float[np.ndarray, "count inputs"]:
    """Points spread over the bounds, with one label of each category: the model has never seen a blend of them."""
    x = box.sample(count)
    for category in discrete.categories:
        x[:, category.inputs] = np.eye(len(category.inputs))[x[:, category.inputs].argmax(axis=1)]
    return x
