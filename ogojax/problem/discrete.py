"""Inputs that cannot take every value within their bounds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Levels(NamedTuple):
    """An input with listed values, or with a step."""

    input: int
    values: Float[np.ndarray, " levels"]  # ascending, in the user's units


class Category(NamedTuple):
    """A choice of one label, which the model sees one-hot: the label's input is 1, and the others are 0."""

    name: str
    labels: tuple[str, ...]
    inputs: Int[np.ndarray, " labels"]


class Cardinality(NamedTuple):
    """At most `most` of these inputs leave their lower bound."""

    inputs: Int[np.ndarray, " members"]
    most: int


class Discrete(NamedTuple):
    """All such restrictions on a problem, whose own domain is their continuous relaxation."""

    levels: tuple[Levels, ...] = ()
    categories: tuple[Category, ...] = ()
    cardinalities: tuple[Cardinality, ...] = ()
