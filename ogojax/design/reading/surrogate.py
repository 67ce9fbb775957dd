"""All of a problem's models as one network, with the way from its raw outputs to the user's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.reading.data import Data
from ogojax.design.reading.keys import GOALS, ProblemKeys
from ogojax.design.reading.models import Model
from ogojax.design.reading.numerals import read_number
from ogojax.design.reading.scaling import Member, measures_amounts, scaled_member
from ogojax.design.reading.values import Interval
from ogojax.design.reading.variables import Variables
from ogojax.network.combine import side_by_side
from ogojax.network.graph import Network
from ogojax.network.heads import Heads, classifying_kind, join_heads, to_physical, to_raw

LARGEST_LOGIT = 15.0  # stands for a measurement at or beyond the end of a head's range


class Ensemble(NamedTuple):
    """The members of one model. Most models have one."""

    members: list[Member]
    outputs: slice  # among the user's
    places: Int[np.ndarray, "members outputs"]  # among those of the network of all members


@dataclass(frozen=True, eq=False)
class Surrogate:
    """An output is *raw* before the sigmoid, tanh or softmax that its model ends in, and *physical* after it.

    The user works in physical values, but for the logits of a classifier or a softmax.
    """

    network: Network  # the raw outputs of every member, end to end
    ensembles: list[Ensemble]
    all_heads: Heads  # one for each of the user's outputs
    classifier: str | None  # the kind of head, if the model is one

    @property
    def heads(self) -> Heads:
        """The heads that stand between the user and the raw outputs. Each of them increases."""
        return tuple(head if head and head.elementwise and not self.classifier else None for head in self.all_heads)

    @property
    def has_members(self) -> np.ndarray:
        """For each output, whether it comes from an ensemble of more than one."""
        return np.concatenate([np.full(each.places.shape[1], len(each.places) > 1) for each in self.ensembles])

    @property
    def averaging(self) -> Float[np.ndarray, "outputs all"]:
        """The matrix that takes each ensemble's mean."""
        return np.vstack([np.eye(self.network.outputs)[each.places].mean(axis=0) for each in self.ensembles])

    @property
    def limits(self) -> Float[np.ndarray, "2 inputs"]:
        """What the models' files allow each input. Most formats set no limits."""
        limits = np.outer([-np.inf, np.inf], np.ones(self.network.inputs))
        for member in (member for each in self.ensembles for member in each.members):
            description = member.network.description
            if description.lower is not None and description.upper is not None:
                limits[0, member.taken] = np.maximum(limits[0, member.taken], description.lower)
                limits[1, member.taken] = np.minimum(limits[1, member.taken], description.upper)
        return limits

    def raw(self, x: Float[np.ndarray, "*points inputs"]) -> Float[np.ndarray, "*points outputs"]:
        y = self.network(x)
        return np.concatenate([y[..., each.places].mean(axis=-2) for each in self.ensembles], axis=-1)

    def members(self, x: Float[np.ndarray, "*points inputs"]) -> Float[np.ndarray, "members *points outputs"]:
        """In physical units. An ensemble that is smaller than another repeats its members."""
        y, count = self.network(x), max(len(each.places) for each in self.ensembles)
        places = np.hstack([each.places[np.arange(count) % len(each.places)] for each in self.ensembles])
        return to_physical(self.heads, np.moveaxis(y[..., places], -2, 0))

    def before_head(self, y: Float[np.ndarray, "*points outputs"]) -> Float[np.ndarray, "*points outputs"]:
        raw = to_raw(self.heads, y)
        return np.where(np.isinf(raw) & np.isfinite(y), np.sign(raw) * LARGEST_LOGIT, raw)


def read_surrogate(keys: ProblemKeys, models: Sequence[Model], variables: Variables, data: Data | None) -> Surrogate:
    ensembles, first = [], 0
    for model, taken, given in zip(models, variables.taken, variables.given, strict=True):
        members = [scaled_member(model, n, own, given, variables, data, keys.task) for n, own in enumerate(taken)]
        places = first + np.arange(len(members) * members[0].network.outputs).reshape(len(members), -1)
        ensembles.append(Ensemble(members, given, places))
        first += places.size
    members = [member for each in ensembles for member in each.members]
    network = side_by_side([one.network for one in members], [one.taken for one in members], len(variables.inputs))
    heads = join_heads(each.members[0].network.heads for each in ensembles)
    return Surrogate(network, ensembles, heads, _classifier(keys, heads, len(models), data))


def _classifier(keys: ProblemKeys, heads: Heads, models: int, data: Data | None) -> str | None:
    """Only sigmoids leave a doubt. They are a classifier's unless the data or the target shows a regression."""
    kind = classifying_kind(heads)
    if keys.task == ("regression" if kind else "classification") and kind != "sigmoid":
        ending = f"ends in a {kind}" if kind else "does not end in one softmax, or in sigmoids without scaling"
        raise keys.at("task").error(f"the model {ending}, so it is no {keys.task}. Remove `task`.")
    if kind != "sigmoid" or keys.task == "classification" or keys.loss == "cross-entropy":
        return kind
    if keys.task == "regression" or models > 1:
        return None
    targets = keys.target if keys.chosen(*GOALS) == ["target"] and keys.loss is None else None
    ends = [pair for target in targets or () for pair in _ends(target.value, len(heads))]
    if any(low is None or low != high or not 0 <= low <= 1 for low, high in ends):
        return None  # cross-entropy takes a probability for every output, and nothing else
    is_a_class = any(low in (0, 1) for low, _ in ends)
    return kind if is_a_class or not measures_amounts(data, len(heads)).any() else None


def _ends(target: Any, outputs: int) -> list[Interval]:
    """Of each output in one target, in any order. A class that is given by its name has the probability 1."""
    if isinstance(target, str):
        number = read_number(target, ".")
        return [(1.0, 1.0) if number is None else (number, number)]
    given = [each.value for each in (target.values() if isinstance(target, dict) else target)]
    return given + [(None, None)] * (outputs - len(given))
