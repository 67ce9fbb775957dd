"""What a problem file asks for: `target`, `maximize`, `minimize`, `trade_off` or `nearest`."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.data import Data
from ogojax.design.reading.entry import Entry
from ogojax.design.reading.keys import GOALS, ProblemKeys
from ogojax.design.reading.quantities import Quantities, Quantity
from ogojax.design.reading.records import Placed, by_place
from ogojax.design.reading.surrogate import Surrogate
from ogojax.design.reading.targets import TOLD_NAMES, Aim, read_aim, wanted
from ogojax.design.reading.variables import Variables
from ogojax.network.heads import to_physical
from ogojax.problem.discrete import Discrete
from ogojax.problem.expressions import parse_expression
from ogojax.problem.losses import Absolute, Range, Squares
from ogojax.problem.names import Names, shown
from ogojax.problem.polytope import Polytope

__all__ = ["Criterion", "Goal", "read_goal", "unused_name", "wanted"]


class Criterion(NamedTuple):
    """An objective: one output of the problem's network, to maximise or to minimise."""

    text: str  # as written
    name: str  # of its column
    added: bool  # it is none of the user's outputs, and has been added behind them
    maximize: bool
    output: int
    quantity: Quantity

    def value(self, raw: Any) -> np.ndarray:
        """The objective in the user's units, from the network's output. It increases with that output."""
        return to_physical((self.quantity.head,), np.asarray(raw)[..., None])[..., 0]


class Goal(NamedTuple):
    kind: Literal["target", "extreme", "trade_off", "nearest"]
    sentence: str
    weighting: str  # what the loss is, and how the outputs are weighted in it
    aim: Aim | None = None
    objectives: tuple[Criterion, ...] = ()
    nearest: Float[np.ndarray, " inputs"] | None = None  # NaN where an input is free

    @property
    def range(self) -> Range | None:
        """`[targets, outputs]` as the user gave them: physical values, or probabilities under cross-entropy."""
        return self.aim.stated if self.aim else None

    @property
    def weights(self) -> Float[np.ndarray, " outputs"] | None:
        return self.aim.loss.weights if self.aim and isinstance(self.aim.loss, Squares | Absolute) else None


def read_goal(
    keys: ProblemKeys, variables: Variables, surrogate: Surrogate, data: Data | None, box: Polytope, discrete: Discrete
) -> Goal:
    (key,) = keys.chosen(*GOALS)
    if key == "nearest":
        return _nearest(keys, variables, box)
    likeliest = _likeliest_class(keys, variables, surrogate) if key == "maximize" else None
    if key == "target" or likeliest:
        aim = read_aim(keys, likeliest, variables, surrogate, data, (box, discrete))
        return Goal("target", aim.sentence, aim.weighting, aim)
    parts: list[Any] = list(keys.trade_off or ()) if key == "trade_off" else [keys]
    verbs = [part.chosen("maximize", "minimize")[0] for part in parts]
    criteria = _criteria(
        [(verb, part.at(verb)) for verb, part in zip(verbs, parts, strict=True)], keys, variables, surrogate
    )
    phrases = [f"{'maximise' if each.maximize else 'minimise'} {each.text}" for each in criteria]
    worst = " for the ensemble's worst member" * (keys.ensemble == "worst")
    if key == "trade_off":
        sentence = f"Trade off: {', '.join(phrases[:-1])} and {phrases[-1]}{worst}"
        return Goal(
            "trade_off", sentence, "No listed design is better than another in every objective.", None, criteria
        )
    head, text = criteria[0].quantity.head, criteria[0].text
    words = f"The loss is {'the negative of ' * criteria[0].maximize}{text}"
    words += f" before its last {head.kind}" if head else ""
    return Goal("extreme", f"M{phrases[0][1:]}{worst}", f"{words}{worst}.", None, criteria)


def _likeliest_class(keys: ProblemKeys, variables: Variables, surrogate: Surrogate) -> Placed[str] | None:
    """Under a softmax, `maximize: P(c)` is `target: c`, whose cross-entropy is -log P(c)."""
    match = re.fullmatch(r"[Pp] ?\((.*)\)", keys.maximize or "")
    is_a_name = Names(variables.inputs + variables.outputs).find(keys.maximize or "") is not None
    if not match or is_a_name or surrogate.classifier in (None, "sigmoid"):
        return None
    return Placed(match[1].strip(), keys.at("maximize"))


def _criteria(
    written: list[tuple[str, Entry]], keys: ProblemKeys, variables: Variables, surrogate: Surrogate
) -> tuple[Criterion, ...]:
    quantities, outputs = Quantities(variables, surrogate), list(variables.outputs)
    found: list[Criterion] = []
    for verb, entry in written:
        with entry.blame():
            quantity = quantities.quantity(*parse_expression(entry.text(), quantities.names))
        on_outputs = quantity.coefficients[quantities.inputs :]
        place = int(np.abs(on_outputs).argmax())
        alone = np.count_nonzero(quantity.coefficients) == 1 and on_outputs[place] == 1 and not quantity.constant
        worst = keys.ensemble == "worst" and surrogate.has_members[place]
        added = bool(not alone or worst or quantity.head != surrogate.heads[place])
        if added:
            place = len(outputs)
            name = f"objective_{len(found) + 1}" if len(written) > 1 else "objective"
            outputs.append(unused_name(name, [*variables.inputs, *outputs]))
        for other in found:
            if np.linalg.matrix_rank([other.quantity.coefficients, quantity.coefficients]) < 2:
                raise entry.error(
                    f"{shown(entry.text())} and {shown(other.text)} are one quantity. Give two that differ."
                )
        found.append(Criterion(entry.text(), outputs[place], added, verb == "maximize", place, quantity))
    return tuple(found)


def unused_name(name: str, taken: list[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _nearest(keys: ProblemKeys, variables: Variables, box: Polytope) -> Goal:
    recipe, parts = np.full(len(variables.inputs), np.nan), []
    names = Names(each.name for each in variables.each)
    for place, value in by_place(keys.nearest or {}, names, "an input").items():
        each = variables.each[place]
        if each.labels:
            label = each.require_label(value.entry)
            recipe[each.inputs] = np.arange(len(each.labels)) == label
            parts.append(f"{each.name} = {each.labels[label]}")
        else:
            recipe[each.inputs] = number = value.entry.number()
            parts.append(f"{each.name} = {number:g}")
    if not (~np.isnan(recipe) & (box.upper > box.lower)).any():
        raise keys.at("nearest").error("every input that nearest names is fixed. Give one of them a range.")
    start = ", ".join(parts) if len(parts) <= TOLD_NAMES else f"a recipe of {len(parts)} inputs"
    worst = " for every member of the ensemble" * (keys.ensemble == "worst")
    words = "The loss is the sum of the named inputs' changes, each as a share of its range."
    words += " Another label counts as 1." * bool((variables.one_hot & ~np.isnan(recipe)).any())
    return Goal("nearest", f"Meet the constraints{worst} with the least change from {start}", words, nearest=recipe)
