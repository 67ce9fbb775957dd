"""The `scaling` of a problem file. The model works on (value - offset) / factor, and the user on values."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.design.reading.data import Data
from ogojax.design.reading.entry import Entry
from ogojax.design.reading.fit import FIT_ROWS, misfit, spread_rows
from ogojax.design.reading.keys import OffsetsAndFactors, ScalingKeys
from ogojax.design.reading.models import Model
from ogojax.design.reading.records import by_place
from ogojax.design.reading.variables import Variables
from ogojax.network.builder import rescale
from ogojax.network.graph import Network
from ogojax.problem.names import Names, shown

UNSCALED = "not scaled outside the model"


class Scaling(NamedTuple):
    offsets: Float[np.ndarray, " size"]
    factors: Float[np.ndarray, " size"]
    words: str  # for the report
    by_name: bool = True  # the numbers belong to the names, and would move with them if they were listed otherwise

    def only(self, chosen: Bool[np.ndarray, " size"], words: str = "") -> "Scaling":
        offsets, factors = np.where(chosen, self.offsets, 0.0), np.where(chosen, self.factors, 1.0)
        return Scaling(offsets, factors, self.words + words if chosen.any() else UNSCALED)


class Member(NamedTuple):
    """One network in physical units, but for its heads."""

    network: Network
    taken: Int[np.ndarray, " inputs"]  # its inputs' places among the problem's
    inputs: Scaling
    outputs: Scaling


class _Side(NamedTuple):
    """Some of the problem's inputs and outputs, which are numbered together."""

    kind: str
    places: Int[np.ndarray, " size"]
    known: range  # those that a mapping may name


def scaled_member(
    model: Model,
    number: int,
    taken: np.ndarray,
    given: slice,
    variables: Variables,
    data: Data | None,
    task: str | None,
) -> Member:
    """Member `number` of a model, which takes and gives these places of the problem's inputs and outputs."""
    network, owner = model.members[number], model.owners["scaling"]
    scaling, at = owner.scaling, owner.at("scaling")
    names, first = variables.inputs + variables.outputs, len(variables.inputs)
    sides = (
        _Side("an input", taken, range(first)),
        _Side("an output", np.arange(first, len(names))[given], range(first, len(names))),
    )

    def read(how: Any, side: _Side, entry: Entry) -> Scaling:
        if isinstance(how, OffsetsAndFactors):
            return _given(how, side, names)
        return _measured(how, side, data, model.owners["ddof"].ddof, entry)

    if isinstance(scaling, str):
        # A rule for both sides leaves probabilities alone: an output behind a head needs data to show that it is none.
        scaled = np.array([head is None or head.kind == "tanh" for head in network.heads]) | (task == "regression")
        scaled |= measures_amounts(data, len(variables.outputs))[given] & (task != "classification")
        inputs = read(scaling, sides[0], at)
        part = read(scaling if scaled.any() else "none", sides[1]._replace(places=sides[1].places[scaled]), at)
        outputs = Scaling(np.zeros(len(scaled)), np.ones(len(scaled)), part.words)
        outputs.offsets[scaled], outputs.factors[scaled] = part.offsets, part.factors
    elif scaling.has("offsets") or scaling.has("factors"):
        both = _given(
            scaling, _Side("an input or an output", np.append(taken, sides[1].places), range(len(names))), names
        )
        inputs = both._replace(offsets=both.offsets[: len(taken)], factors=both.factors[: len(taken)])
        outputs = both._replace(offsets=both.offsets[len(taken) :], factors=both.factors[len(taken) :])
    else:
        inputs = read(scaling.inputs, sides[0], scaling.at("inputs"))
        outputs = read(scaling.outputs, sides[1], scaling.at("outputs"))
    _refuse_scaled_softmax(network, outputs, at)

    def member(inputs: Scaling) -> Member:
        scaled = rescale(network, inputs=inputs[:2], outputs=outputs[:2], keep_logits=True)
        return Member(scaled, taken, inputs, outputs)

    rule, one_hot = getattr(scaling, "inputs", scaling), variables.one_hot[taken]
    if data is None or rule not in ("standard", "minmax") or not one_hot.any():
        return member(inputs)
    # ColumnTransformer leaves one-hot columns as they are, and a scaler after get_dummies does not.
    choices = [
        inputs.only(~one_hot, ", but for the one-hot inputs"),
        inputs.only(one_hot | True, ", one-hot inputs too"),
    ]
    if isinstance(scaling, ScalingKeys) and scaling.one_hot is not None:
        return member(choices[scaling.one_hot])
    x, y = spread_rows(data, FIT_ROWS, given)
    if rule == "standard" and np.isnan(y).all():
        raise at.error(
            "standard scaling may or may not cover one-hot inputs, and the data has no outputs to tell which. "
            "Write scaling: {inputs: standard, one_hot: false}, or true."
        )
    return min(map(member, choices), key=lambda each: misfit(each.network.predict(x[:, taken]), y).mean())


def measures_amounts(data: Data | None, outputs: int) -> Bool[np.ndarray, " outputs"]:
    """Which outputs have values other than 0 and 1. Those are no classes: a regression may end in a sigmoid too."""
    return np.zeros(outputs, bool) if data is None else (~np.isin(data.y, (0, 1)) & ~np.isnan(data.y)).any(axis=0)


def _refuse_scaled_softmax(network: Network, outputs: Scaling, at: Entry) -> None:
    for head, offset, factor in zip(network.heads, outputs.offsets, outputs.factors, strict=True):
        if head and not head.elementwise and (offset, factor) != (0, 1):
            raise at.error(
                f"the model's final {head.kind} is left off, so what follows it cannot be scaled. Scale the inputs "
                "alone, as in scaling: {inputs: minmax}, and give the target as the model gives it, between 0 and 1."
            )


def _measured(rule: str, side: _Side, data: Data | None, ddof: int, at: Entry) -> Scaling:
    """By each column's present values, as pandas and scikit-learn measure them."""
    if rule == "none":
        return Scaling(np.zeros(len(side.places)), np.ones(len(side.places)), UNSCALED)
    if data is None:
        raise at.error(f"{rule} scaling is measured on the training data. Give `data`, or offsets and factors.")
    values = np.ascontiguousarray(data.cells[:, side.places])
    counts = (~np.isnan(values)).sum(axis=0)
    if not counts.all():
        raise at.error(f"{data.missing} If only the inputs were scaled, write scaling: {{inputs: {rule}}}.")
    if counts.min() < 2:
        raise at.error(f"{data.name} has one row with values, which gives no scaling. Give the training data.")
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    varies = high > low  # a constant column is only shifted, as scikit-learn does
    if rule == "minmax":
        return Scaling(low, np.where(varies, high - low, 1), "scaled to [0, 1] by the data")
    words = f"standardised by the data's mean and standard deviation (ddof = {ddof})"
    return Scaling(np.nanmean(values, axis=0), np.where(varies, np.nanstd(values, axis=0, ddof=ddof), 1), words)


def _given(keys: OffsetsAndFactors, side: _Side, names: tuple[str, ...]) -> Scaling:
    offsets = _numbers(keys.offsets, keys.at("offsets"), side, names, 0.0)
    factors = _numbers(keys.factors, keys.at("factors"), side, names, 1.0)
    for place in side.places[np.abs(factors) < np.finfo(float).tiny]:
        raise keys.at("factors").error(f"the factor of {shown(names[place])} is 0. Write 1 for no scaling.")
    by_name = not isinstance(keys.offsets, list) and not isinstance(keys.factors, list)
    return Scaling(offsets, factors, "scaled by the file's offsets and factors", by_name)


def _numbers(given: Any, at: Entry, side: _Side, names: tuple[str, ...], unnamed: float) -> Float[np.ndarray, " size"]:
    """One number for all, a list with one for each, or some by name."""
    if isinstance(given, dict):
        named = by_place(given, Names(names[place] for place in side.known), side.kind)
        numbers = {side.known[place]: number.value for place, number in named.items()}
        return np.array([numbers.get(place, unnamed) for place in side.places])
    if isinstance(given, list) and len(given) != len(side.places):
        first, last = names[side.places[0]], names[side.places[-1]]
        raise at.refusal(f"Give {len(side.places)} numbers with decimal points, from {first} to {last}.")
    return np.array(np.broadcast_to(given, len(side.places)))
