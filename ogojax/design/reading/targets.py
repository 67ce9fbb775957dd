"""The `target` of a problem file, with its `loss` and its `weights`."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ogojax.design.reading.data import Data
from ogojax.design.reading.domain import sample_allowed
from ogojax.design.reading.entry import Entry
from ogojax.design.reading.keys import ProblemKeys
from ogojax.design.reading.outliers import without_outliers
from ogojax.design.reading.quantities import beyond_head, raw_value
from ogojax.design.reading.records import Placed, by_place
from ogojax.design.reading.surrogate import Surrogate
from ogojax.design.reading.values import Interval
from ogojax.design.reading.variables import Variables
from ogojax.network.heads import Heads, to_physical
from ogojax.problem.checks import checked_loss, checked_target
from ogojax.problem.discrete import Discrete
from ogojax.problem.losses import Absolute, CrossEntropy, Loss, Range, Squares
from ogojax.problem.names import Names, shown
from ogojax.problem.polytope import Polytope
from ogojax.problem.reached import SHARE
from ogojax.problem.targets import aimed_at, by_name, named_ranges

SPREAD_SAMPLES = 256
TOLD_NAMES = 4  # a goal with more is summed up, not spelled out


class Aim(NamedTuple):
    """Ranges are `[targets, outputs]`."""

    stated: Range
    raw: Range  # before the heads
    loss: Loss
    sentence: str
    weighting: str
    slack: Float[np.ndarray, "targets outputs"]  # by how much a raw output may miss a value; infinite for a range


def read_aim(
    keys: ProblemKeys,
    likeliest: Placed[str] | None,
    variables: Variables,
    surrogate: Surrogate,
    data: Data | None,
    domain: tuple[Polytope, Discrete],
) -> Aim:
    """The file's target, or the class `likeliest` in its place."""
    outputs, written = Names(variables.outputs), [likeliest] if likeliest else keys.target or []
    kind = (None if likeliest else keys.loss) or ("cross-entropy" if surrogate.classifier else "squares")
    given = [_target(each, outputs, kind == "cross-entropy") for each in written]
    if not given:
        raise keys.at("target").refusal("Give some output a value, as in {name: 60}.")
    targets = [{outputs.names[place]: _wanted(ends.value) for place, ends in each.items()} for each in given]
    worst = " with every member of the ensemble" * (keys.ensemble == "worst")
    if kind == "cross-entropy":
        return _probabilities(keys, keys.at("maximize" if likeliest else "target"), targets, outputs, surrogate)

    stated = named_ranges(targets, outputs)
    raw = _before_heads(stated, given, outputs, surrogate, logits_meant=keys.loss is not None)
    aimed, power = aimed_at(raw), 2 if kind == "squares" else 1
    if keys.weights is None and aimed.sum() > 1:
        spreads, sampled = _spreads(aimed, surrogate, data, domain)
        weights = np.where(aimed, 1 / (aimed.sum() * spreads**power), 0.0)
        source = "over the inputs' ranges" if sampled else "in the data"
        words = (
            f"Each output's miss is divided by that output's standard deviation {source}, and the outputs are then "
            "averaged, so that their units do not matter. The problem file can give other weights."
        )
    else:
        weights, words = _given_weights(keys, outputs, aimed_at(stated))
        weights = weights * aimed * _slopes(surrogate.heads, raw) ** power
    if any(head and is_aimed for head, is_aimed in zip(surrogate.heads, aimed, strict=True)):
        words += " Behind a last sigmoid or tanh, a miss is measured before it, and times its slope where units count."
    words += " Each output counts by its worst member." * bool(worst)
    total = "the weighted sum of squared misses" if kind == "squares" else "the weighted sum of misses"
    loss = Squares(weights) if kind == "squares" else Absolute(weights)
    slack = _slack(surrogate.heads, stated, raw)
    return Aim(stated, raw, loss, _sentence(targets) + worst, f"The loss is {total}. {words}", slack)


def _target(written: Placed[Any], outputs: Names, probabilities: bool) -> dict[int, Placed[Interval]]:
    """The ends of each output that one target speaks of."""
    target, entry, count = written.value, written.entry, len(outputs.names)
    if isinstance(target, str) and probabilities and (count > 1 or outputs.find(target) == 0):
        target = {target: Placed((1.0, 1.0), entry)}  # a class, by its name
    if isinstance(target, str):
        if count > 1 or ":" in target:
            raise entry.refusal("Give pairs such as `name: value`, with a space after each colon.")
        target = [Placed(entry.ends(), entry)]
    if isinstance(target, list) and len(target) != count:
        raise entry.refusal("Name the outputs: {name: 60} or {name: [55, 65]}, or a list of such for many targets.")
    given = dict(enumerate(target)) if isinstance(target, list) else by_place(target, outputs, "an output")
    if not (given := {place: ends for place, ends in given.items() if ends.value != (None, None)}):
        raise entry.error("the target gives no output a value. Write it as in {name: 60}.")
    return given


def _wanted(ends: Interval) -> Any:
    return ends[0] if ends[0] == ends[1] else ends


def _probabilities(keys: ProblemKeys, at: Entry, targets: list[Any], outputs: Names, surrogate: Surrogate) -> Aim:
    count, words = len(outputs.names), "The loss is the cross-entropy against the target's probabilities"
    if keys.weights is not None and at is keys.at("target"):
        raise keys.at("weights").error("cross-entropy has no weights. Remove them, or set `loss: squares`.")
    if any(surrogate.heads):
        raise keys.at("loss").error("cross-entropy is for a classifier, and this model is none. Remove `loss`.")
    if keys.ensemble == "worst":
        raise keys.at("ensemble").error(
            "the worst member's cross-entropy is not piecewise linear. Maximise a margin of logits, as in "
            "`maximize: c1 - c0`, or under a sigmoid `maximize: P(c1)`. Or aim at logits with `loss: squares`."
        )
    with at.blame():
        try:
            binary = surrogate.classifier == "sigmoid" or count == 1
            points, loss = by_name(targets, checked_loss(CrossEntropy(binary), count), outputs)
            checked_target(points, loss, count)
        except ValueError as error:
            advice = "Or name one class alone, or aim at logits or ranges of them with `loss: squares`."
            raise ValueError(f"{error} {advice}") from None
    sentence = _sentence(targets, " (probability)")
    ends, slack = Range(points, points), np.full(np.shape(points), np.inf)
    return Aim(ends, ends, loss, sentence, f"{words}, less their own entropy.", slack)


def _before_heads(
    stated: Range, given: list[dict[int, Placed[Interval]]], outputs: Names, surrogate: Surrogate, *, logits_meant: bool
) -> Range:
    """A head increases, so the ends of a range map to the ends of a range."""
    raw, heads = Range(stated.low.copy(), stated.high.copy()), surrogate.heads
    for row, target in enumerate(given):
        for place, ends in target.items():
            name, head = outputs.names[place], heads[place]
            if head is None and surrogate.all_heads[place] and not logits_meant:
                raise ends.entry.error(
                    f"{shown(name)} comes from a softmax that covers only some outputs. For a target in probabilities, "
                    "keep those alone with `keep_outputs`. For one in logits, add `loss: squares`."
                )
            low, high = (raw_value(head, end[row, place]) for end in stated)
            if head and (low == np.inf or high == -np.inf):
                raise ends.entry.error(
                    f"the target {name} {wanted(stated.low[row, place], stated.high[row, place])} cannot be reached: "
                    f"{beyond_head(name, head)}. Give a value or a range inside that, or maximize or minimize it."
                )
            raw.low[row, place], raw.high[row, place] = low, high
        if not np.isfinite([raw.low[row], raw.high[row]]).any() and head:
            raise ends.entry.error(f"every design meets this target: {beyond_head(name, head)}. Narrow its range.")
    return raw


def _slopes(heads: Heads, raw: Range) -> Float[np.ndarray, " outputs"]:
    """Of each head at its target, so that a weight in the output's own units keeps its meaning for small misses."""
    return _three_digits(_slopes_at(heads, np.ma.masked_invalid(np.vstack(raw)).mean(axis=0).filled(0.0)))


def _slack(heads: Heads, stated: Range, raw: Range) -> Float[np.ndarray, "targets outputs"]:
    """A share of each value's size in physical units, as a miss before the head. A value of 0 has the size 1."""
    is_value, slack = stated.low == stated.high, np.full(stated.low.shape, np.inf)
    sizes = np.where(stated.low == 0, 1.0, np.abs(stated.low))
    slack[is_value] = _three_digits((SHARE * sizes / _slopes_at(heads, np.where(is_value, raw.low, 0.0)))[is_value])
    return slack


def _slopes_at(heads: Heads, raw: Float[np.ndarray, "*points outputs"]) -> Float[np.ndarray, "*points outputs"]:
    step = 1e-4
    slopes = (to_physical(heads, raw + step) - to_physical(heads, raw - step)) / (2 * step)
    return np.where([head is None for head in heads], 1.0, np.maximum(slopes, 1e-30))


def _three_digits(values: Float[np.ndarray, " values"]) -> Float[np.ndarray, " values"]:
    """A run's hash covers these numbers, and a difference's last digits depend on the machine."""
    return np.array([float(f"{value:.3g}") for value in values])


def _sentence(targets: list[dict[str, Any]], unit: str = "") -> str:
    if len(targets) > 1:
        return f"Reach each of {len(targets)} targets"
    if len(targets[0]) > TOLD_NAMES:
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


def _given_weights(keys: ProblemKeys, outputs: Names, aimed: Bool[np.ndarray, " outputs"]) -> tuple[np.ndarray, str]:
    if keys.weights is None:
        return aimed * 1.0, "One output has a target, and its miss counts in its own units."
    if isinstance(keys.weights, str):
        return aimed / aimed.sum(), "All outputs with a target weigh the same, in their own units."
    weights = aimed * 1.0
    for place, weight in by_place(keys.weights, outputs, "an output").items():
        if not aimed[place]:
            raise weight.entry.error(f"{shown(outputs.names[place])} has a weight but no target. Give both or neither.")
        weights[place] = weight.value
    if not weights.any():
        raise keys.at("weights").error("all weights are 0. Give one above 0.")
    return weights, "The weights are the file's, in the outputs' own units, and 1 where it gives none."


def _spreads(
    aimed: Bool[np.ndarray, " outputs"], surrogate: Surrogate, data: Data | None, domain: tuple[Polytope, Discrete]
) -> tuple[Float[np.ndarray, " outputs"], bool]:
    """Each raw output's standard deviation, and whether it had to be sampled for want of measurements."""
    plain = np.array([head is None for head in surrogate.all_heads])
    sampled = data is None or not (plain & ~np.isnan(data.y).all(axis=0))[aimed].all()
    with np.errstate(all="ignore"):
        y = (
            surrogate.raw(sample_allowed(*domain, SPREAD_SAMPLES))
            if data is None or sampled
            else without_outliers(data.y)
        )
        y = np.where(aimed, y, 0.0)
        size, spread = np.nanmean(np.abs(y), axis=0), np.nanstd(y, axis=0)
    return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0)), sampled
