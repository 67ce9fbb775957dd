"""A model's last sigmoid, tanh or softmax, which its network leaves off, and the maps between the two scales."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy import special

RANGES = {"sigmoid": (0.0, 1.0), "tanh": (-1.0, 1.0), "softmax": (0.0, 1.0), "log-softmax": (-np.inf, 0.0)}
FUNCTIONS = {
    "sigmoid": special.expit,
    "tanh": np.tanh,
    "softmax": lambda logits: special.softmax(logits, axis=-1),
    "log-softmax": lambda logits: special.log_softmax(logits, axis=-1),
}
INVERSES = {"sigmoid": special.logit, "tanh": np.arctanh, "softmax": np.log, "log-softmax": np.asarray}


class Head(NamedTuple):
    """What a model does to one raw output $y$ of its network: it gives $\\text{offset} + \\text{factor}\\,f(y)$.

    Attributes:
        kind: The function $f$: `"sigmoid"`, `"tanh"`, `"softmax"` or `"log-softmax"`.
        offset: Added last.
        factor: Always positive, so that a larger raw output is a larger physical one.
        group: Outputs of the same kind and group share one softmax.

    >>> Head("sigmoid", offset=100.0, factor=50.0).limits
    (100.0, 150.0)
    """

    kind: str
    offset: float = 0.0
    factor: float = 1.0
    group: int = 0

    @property
    def elementwise(self) -> bool:
        """Whether the physical value depends on this raw output alone."""
        return self.kind in ("sigmoid", "tanh")

    @property
    def limits(self) -> tuple[float, float]:
        """The ends of the open interval in which the physical values lie."""
        low, high = RANGES[self.kind]
        return self.offset + self.factor * low, self.offset + self.factor * high

    def scaled(self, offset: float, factor: float) -> "Head":
        """The head that gives `offset + factor * value`. Under a negative factor, the raw output must be negated."""
        if factor < 0 and not self.elementwise:
            raise ValueError(f"A {self.kind} cannot be scaled by a negative factor, here {factor:g}.")
        offset, factor = increasing(self.kind == "sigmoid", offset + factor * self.offset, factor * self.factor)
        return self._replace(offset=float(offset), factor=float(factor))


def increasing(sigmoid: Any, offset: Any, factor: Any) -> tuple[Any, Any]:
    """The offset and positive factor that give the same values from the raw output times the factor's sign.

    This uses sigmoid(y) = 1 - sigmoid(-y) where `sigmoid` is true, and tanh(y) = -tanh(-y) elsewhere.
    """
    return offset + sigmoid * np.minimum(factor, 0), abs(factor)


Heads: TypeAlias = tuple[Head | None, ...]  # one for each output, and None where the raw output is the physical one


def to_physical(heads: Heads, raw: Any) -> Float[np.ndarray, "*points outputs"]:
    """What the model gives where its network gives `raw`.

    >>> to_physical((None, Head("sigmoid", 100.0, 50.0)), [3.0, 0.0])
    array([  3., 125.])
    """
    values = np.array(raw, np.float64)
    for kind, outputs, offset, factor in _groups(heads):
        values[..., outputs] = offset + factor * FUNCTIONS[kind](values[..., outputs])
    return values


def to_raw(heads: Heads, physical: Any) -> Float[np.ndarray, "*points outputs"]:
    """The inverse of `to_physical`. A value at or beyond a head's limit gives an infinity, and NaN stays NaN.

    Many logits give the same softmax. These are the logarithms of the probabilities.

    >>> to_raw((Head("tanh"), Head("sigmoid", 100.0, 50.0)), [[0.0, 125.0], [-1.0, 200.0]])
    array([[  0.,   0.],
           [-inf,  inf]])
    """
    values = np.array(physical, np.float64)
    for kind, outputs, offset, factor in _groups(heads):
        with np.errstate(divide="ignore"):
            values[..., outputs] = INVERSES[kind](np.clip((values[..., outputs] - offset) / factor, *RANGES[kind]))
    return values


def join_heads(parts: Iterable[Heads]) -> Heads:
    """The heads of several networks' outputs, laid end to end. No two networks share a softmax."""
    joined: list[Head | None] = []
    for heads in parts:
        first = max((head.group + 1 for head in joined if head and not head.elementwise), default=0)
        joined += [h._replace(group=first + h.group) if h and not h.elementwise else h for h in heads]
    return tuple(joined)


def classifying_kind(heads: Sequence[Head | None]) -> str | None:
    """The kind of head, if all outputs are the probabilities of one classifier, or their logarithms."""
    head, *others = set(heads) or [None]
    return head.kind if head and not others and head.kind != "tanh" and head[1:3] == (0, 1) else None


def _groups(heads: Heads) -> Iterable[tuple[str, list[int], Float[np.ndarray, " n"], Float[np.ndarray, " n"]]]:
    """The kind, outputs, offsets and factors of each set of outputs that one call of a function maps."""
    members: dict[tuple[str, int], dict[int, Head]] = defaultdict(dict)
    for output, head in enumerate(heads):
        if head:
            members[head.kind, head.group][output] = head
    for (kind, _), group in members.items():
        offsets, factors = np.transpose([(head.offset, head.factor) for head in group.values()])
        yield kind, list(group), offsets, factors
