"""What a problem file asks for: `target` with `loss` and `weights`, or `maximize`, or `minimize`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ogojax.design.reading.entry import Entry
from ogojax.design.reading.variables import Variables
from ogojax.network.builder import Builder
from ogojax.network.graph import Network
from ogojax.problem.checks import checked_loss, checked_target
from ogojax.problem.expressions import parse_expression
from ogojax.problem.losses import Absolute, CrossEntropy, Linear, Loss, Range, Squares
from ogojax.problem.names import Names, shown
from ogojax.problem.polytope import Polytope
from ogojax.problem.targets import aimed_at, by_name, named_ranges

GOALS = ("target", "maximize", "minimize")
LOSSES = {"squares": "squares", "mse": "squares", "l1": "l1", "absolute": "l1", "cross-entropy": "cross-entropy"}
SPREAD_SAMPLES = 256
TOLD_OUTPUTS = 4  # a longer target is summed up, not spelled out


class Goal(NamedTuple):
    network: Network  # an expression becomes one more output, so that it may involve inputs
    outputs: tuple[str, ...]
    target: Any
    loss: Loss
    sentence: str
    weighting: str  # what the loss is, and how the outputs are weighted in it


def read_goal(
    settings: Mapping[str, Entry], network: Network, variables: Variables, box: Polytope, file: Entry
) -> Goal:
    given = [key for key in GOALS if key in settings]
    overrides = [key for key in given if not settings[key].place.startswith(file.place)]
    if len(given := overrides or given) != 1:
        found = " and ".join(given) or "no goal"
        raise file.error(f"there is {found}. Give exactly one of target, maximize and minimize.")
    if given == ["target"]:
        return _aim(settings, network, variables, box)
    for key in ("loss", "weights"):
        if key in settings and "target" not in settings:
            raise settings[key].error(f"{key} belongs to a target, and has no effect on {given[0]}. Remove it.")
    return _extreme(settings[given[0]], given[0] == "maximize", network, variables)


def _extreme(entry: Entry, maximize: bool, network: Network, variables: Variables) -> Goal:
    text, names = entry.text(), variables.inputs + variables.outputs
    with entry.blame():
        coefficients, constant = parse_expression(text, Names(names))
    outputs, chosen = variables.outputs, coefficients[network.inputs :]
    if constant or np.count_nonzero(coefficients) > 1 or chosen.sum() != 1:
        graph = Builder(network.inputs)
        y = graph.network(graph.INPUT, network)
        value = graph.dense(graph.concatenate([graph.INPUT, y]), coefficients[None], np.array([constant]))
        network = graph.finish(graph.concatenate([y, value]), network.description)
        name = "objective"
        while name in names:
            name += "_"
        outputs, chosen = (*outputs, name), np.append(np.zeros(len(outputs)), 1.0)
    verb, sign, words = ("Maximise", -1, "the negative of ") if maximize else ("Minimise", 1, "")
    return Goal(network, outputs, None, Linear(sign * chosen), f"{verb} {text}", f"The loss is {words}{text}.")


def _aim(settings: Mapping[str, Entry], network: Network, variables: Variables, box: Polytope) -> Goal:
    entry, outputs, head = settings["target"], Names(variables.outputs), network.description.head
    kind = (
        LOSSES[settings["loss"].choice(list(LOSSES))] if "loss" in settings else "cross-entropy" if head else "squares"
    )
    targets = [_target(each, outputs, kind == "cross-entropy") for each in _each_target(entry, network.outputs)]
    sentence = _sentence(targets, " (probability)" * (kind == "cross-entropy"))
    if kind == "cross-entropy":
        if "weights" in settings:
            raise settings["weights"].error("cross-entropy has no weights. Remove them, or set `loss: squares`.")
        with entry.blame():
            binary = head == "sigmoid" or network.outputs == 1
            try:
                points, loss = by_name(targets, checked_loss(CrossEntropy(binary), network.outputs), outputs)
                checked_target(points, loss, network.outputs)
            except ValueError as error:
                advice = "Or name one class alone, or aim at logits or ranges of them with `loss: squares`."
                raise ValueError(f"{error} {advice}") from None
        words = "The loss is the cross-entropy against the target's probabilities, less their own entropy."
        return Goal(network, variables.outputs, points, loss, sentence, words)

    ranges = named_ranges(targets, outputs)
    power, total = (2, "the weighted sum of squared misses") if kind == "squares" else (1, "the weighted sum of misses")
    if "weights" in settings:
        weights, words = _given_weights(settings["weights"], outputs, aimed_at(ranges))
    else:
        weights, words = _default_weights(ranges, power, network, variables, box)
    loss = Squares(weights) if kind == "squares" else Absolute(weights)
    return Goal(network, variables.outputs, targets, loss, sentence, f"The loss is {total}. {words}")


def _each_target(entry: Entry, outputs: int) -> list[Entry]:
    """A list of mappings, or of lists for several outputs, holds many targets. A list of numbers is one."""
    if not isinstance(entry.value, list):
        return [entry]
    if entry.items() and all(isinstance(item.value, dict | list) for item in entry.items()):
        return entry.items()
    if len(entry.value) != outputs:
        raise entry.refusal("Name the outputs: {name: 60} or {name: [55, 65]}, or a list of such for many targets.")
    return [entry]


def _target(entry: Entry, outputs: Names, probabilities: bool) -> dict[str, Any]:
    if isinstance(entry.value, str) and probabilities and (len(outputs.names) > 1 or outputs.find(entry.value) == 0):
        entry = replace(entry, value={entry.value: replace(entry, value="1")})  # a class, by its name
    if isinstance(entry.value, str) and len(outputs.names) == 1 and ":" not in entry.value:
        given = {0: entry}
    elif isinstance(entry.value, list) and len(entry.value) == len(outputs.names):
        given = dict(enumerate(entry.value))
    else:
        given = entry.named(outputs, "an output")
    ends = {outputs.names[place]: value.ends() for place, value in given.items()}
    target = {
        name: low if low == high else (low, high) for name, (low, high) in ends.items() if (low, high) != (None, None)
    }
    if not target:
        raise entry.error("the target gives no output a value. Write it as in {name: 60}.")
    return target


def _sentence(targets: list[dict[str, Any]], unit: str) -> str:
    if len(targets) > 1:
        return f"Reach each of {len(targets)} targets"
    if len(targets[0]) > TOLD_OUTPUTS:
        return f"Reach a target for {len(targets[0])} outputs"
    parts = [f"{name} {wanted(*np.broadcast_to(np.array(value, float), 2))}" for name, value in targets[0].items()]
    return f"Reach {', '.join(parts)}{unit}"


def wanted(low: float, high: float) -> str:
    """A range in a few characters.

    >>> wanted(60, 60), wanted(1, np.inf), wanted(1, 2)
    ('= 60', '≥ 1', 'in [1, 2]')
    """
    if np.isfinite(low) and np.isfinite(high):
        return f"= {low:g}" if low == high else f"in [{low:g}, {high:g}]"
    return f"≥ {low:g}" if np.isfinite(low) else f"≤ {high:g}"


def _given_weights(entry: Entry, outputs: Names, aimed: np.ndarray) -> tuple[np.ndarray, str]:
    if isinstance(entry.value, str):
        entry.choice(["equal"])
        return aimed / aimed.sum(), "All outputs with a target weigh the same, in their own units."
    weights = aimed * 1.0
    for place, weight in entry.named(outputs, "an output").items():
        if not aimed[place]:
            raise weight.error(f"{shown(outputs.names[place])} has a weight but no target. Give both or neither.")
        if (number := weight.number()) < 0:
            raise weight.refusal("Give a weight of at least 0.")
        weights[place] = number
    if not weights.any():
        raise entry.error("all weights are 0. Give one above 0.")
    return weights, "The weights are the file's, in the outputs' own units, and 1 where it gives none."


def _default_weights(
    target: Range, power: int, network: Network, variables: Variables, box: Polytope
) -> tuple[np.ndarray, str]:
    """Each miss counts in its output's standard deviations, so that no choice of units favours an output."""
    aimed = aimed_at(target)
    if aimed.sum() == 1:
        return aimed * 1.0, "One output has a target, and its miss counts in its own units."
    with np.errstate(all="ignore"):
        y, source = network(box.sample(SPREAD_SAMPLES)), "over the inputs' ranges"
        if variables.data and not network.description.head and not np.isnan(variables.data.y[0, aimed]).any():
            y, source = variables.data.y, "in the data"
        size = np.abs(y).mean(axis=0)
        spread = np.where(y.std(axis=0) > 1e-12 * size, y.std(axis=0), np.where(size > 0, size, 1.0))
    weights = np.where(aimed, 1 / (aimed.sum() * spread**power), 0.0)
    return weights, (
        f"Each output's miss is divided by that output's standard deviation {source}, and the outputs are then "
        "averaged, so that their units do not matter. The problem file can give other weights."
    )
