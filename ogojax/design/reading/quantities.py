"""What an expression of the user's names is in terms of the inputs and the raw outputs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.surrogate import Surrogate
from ogojax.design.reading.variables import Variables
from ogojax.network.heads import Head, to_raw
from ogojax.problem.names import Names, shown


class Quantity(NamedTuple):
    """`coefficients · [inputs, raw outputs] + constant`, and then an increasing `head`, if there is one."""

    coefficients: Float[np.ndarray, " names"]
    constant: float
    head: Head | None


class Quantities:
    """The names that an expression may use: inputs, outputs, and `P(output)` for a probability."""

    def __init__(self, variables: Variables, surrogate: Surrogate) -> None:
        self.inputs, self.plain = len(variables.inputs), variables.inputs + variables.outputs
        heads, taken = surrogate.all_heads, set(self.plain)
        probable = {f"P({name})": place for place, name in enumerate(variables.outputs) if is_probability(heads[place])}
        probable = {name: place for name, place in probable.items() if name not in taken}
        self.names = Names([*self.plain, *probable])
        # For each name: its place among the inputs and the outputs, and the head that it is seen through.
        self.places = [*range(len(self.plain)), *(self.inputs + place for place in probable.values())]
        self.heads = (None,) * self.inputs + surrogate.heads + tuple(heads[place] for place in probable.values())

    def quantity(self, coefficients: Float[np.ndarray, " names"], constant: float = 0.0) -> Quantity:
        """An expression with a coefficient for each of `names`. A name behind a head must stand alone in it."""
        used = np.flatnonzero(coefficients)
        place, head = next(((place, head) for place in used if (head := self.heads[place])), (0, None))
        if head is None:
            return Quantity(coefficients[: len(self.plain)], constant, None)
        name, output = self.names.names[place], self.plain[self.places[place]]
        if not head.elementwise:
            raise ValueError(
                f"{shown(name)} comes from a softmax, and is not piecewise linear. For the likeliest design of that "
                f"class, write `target: {output}`. Otherwise compare logits, as in `{output} - another >= 2`."
            )
        if len(used) > 1:
            raise ValueError(
                f"{shown(name)} comes from a last {head.kind}, so its sum with other names is not piecewise linear. "
                "Let it stand alone: as a limit or an objective of its own, or in a trade_off."
            )
        signs = np.zeros(len(self.plain))
        signs[self.places[place]] = np.sign(coefficients[place])
        return Quantity(signs, 0.0, head.scaled(constant, coefficients[place]))


def is_probability(head: Head | None) -> bool:
    return head is not None and head.kind != "tanh" and (head.offset, head.factor) == (0, 1)


def raw_value(head: Head | None, value: float) -> float:
    """The raw value for a physical one, or an infinity beyond the head's range.

    It is rounded so that the middle of the range is exactly 0, and every machine's logarithm gives the same.
    """
    return value if head is None else round(float(to_raw((head,), [value])[0]), 12)


def beyond_head(name: str, head: Head) -> str:
    low, high = head.limits
    return f"{shown(name)} comes from a last {head.kind}, so it stays strictly between {low:g} and {high:g}"
