"""The `scaling` of a problem file. The model works on (value - offset) / factor, and the user on values."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from ogojax.design.reading.entry import Entry
from ogojax.design.reading.variables import Variables
from ogojax.network.graph import Network
from ogojax.problem.names import Names, shown

RULES = ("standard", "minmax", "none")
NUMBERS = ("offsets", "factors")
ALIASES = {"offset": "offsets", "factor": "factors"}
FIT_ROWS = 2000
POOR_FIT = 0.5  # a median R² below this suggests a wrong order or scaling, not a weak model

Side = Literal["inputs", "outputs"]


class Scaling(NamedTuple):
    offsets: np.ndarray
    factors: np.ndarray
    rule: str  # in words, for the report


def read_scaling(settings: Mapping[str, Entry], variables: Variables, *, logits: bool) -> tuple[Scaling, Scaling]:
    """The scaling of the inputs and of the outputs. A rule for both sides leaves a classifier's `logits` alone."""
    inputs, outputs = _sides(settings, variables, logits)
    if logits and (outputs.offsets.any() or (outputs.factors != 1).any()):
        raise settings["scaling"].error(
            "the model's final softmax or sigmoid is left off, so what follows it cannot be scaled. Scale the inputs "
            "alone, as in scaling: {inputs: minmax}, and give the target as the model gives it, between 0 and 1."
        )
    return inputs, outputs


def _sides(settings: Mapping[str, Entry], variables: Variables, logits: bool) -> tuple[Scaling, Scaling]:
    entry, ddof = settings.get("scaling"), settings["ddof"].whole(0, 1) if "ddof" in settings else 1
    if entry is None or not isinstance(entry.value, dict):
        classifies = logits and not _has_measured_outputs(variables)
        return _side(entry, "inputs", variables, ddof), _side(None if classifies else entry, "outputs", variables, ddof)
    parts = entry.settings(("inputs", "outputs", *NUMBERS), ALIASES)
    if not parts.keys() & set(NUMBERS):
        inputs, outputs = parts.get("inputs"), parts.get("outputs")
        return _side(inputs, "inputs", variables, ddof), _side(outputs, "outputs", variables, ddof)
    if parts.keys() - set(NUMBERS):
        raise entry.error("scaling has both sides and numbers. Put offsets and factors under `inputs` or `outputs`.")
    offsets, factors, rule = _given(entry, variables.inputs + variables.outputs, "an input or an output")
    first = len(variables.inputs)
    return Scaling(offsets[:first], factors[:first], rule), Scaling(offsets[first:], factors[first:], rule)


def _has_measured_outputs(variables: Variables) -> bool:
    """Outputs other than 0 and 1 are no classes: a regression may end in a sigmoid too."""
    return bool(variables.data and not variables.data.missing and not np.isin(variables.data.y, (0, 1)).all())


def _side(entry: Entry | None, side: Side, variables: Variables, ddof: int) -> Scaling:
    names, data = getattr(variables, side), variables.data
    if entry and isinstance(entry.value, dict):
        return _given(entry, names, f"an {side[:-1]}")
    if entry is None or (rule := entry.choice(RULES)) == "none":
        return Scaling(np.zeros(len(names)), np.ones(len(names)), "not scaled")
    if data is None:
        raise entry.error(f"{rule} scaling is measured on the training data. Give `data`, or offsets and factors.")
    if side == "outputs" and data.missing:
        raise entry.error(f"{data.missing} If only the inputs were scaled, write scaling: {{inputs: {rule}}}.")
    values = data.x if side == "inputs" else data.y
    if len(values) < 2:
        raise entry.error(f"{data.path} has one row, which gives no scaling. Give the training data.")
    varies = np.ptp(values, axis=0) > 0  # a constant column is only shifted, as scikit-learn does
    if rule == "minmax":
        return Scaling(values.min(axis=0), np.where(varies, np.ptp(values, axis=0), 1), "scaled to [0, 1] by the data")
    words = f"standardised by the data's mean and standard deviation (ddof = {ddof})"
    return Scaling(values.mean(axis=0), np.where(varies, values.std(axis=0, ddof=ddof), 1), words)


def _given(entry: Entry, names: tuple[str, ...], kind: str) -> Scaling:
    parts = entry.settings(NUMBERS, ALIASES)
    offsets = _numbers(parts["offsets"], names, kind, 0.0) if "offsets" in parts else np.zeros(len(names))
    factors = _numbers(parts["factors"], names, kind, 1.0) if "factors" in parts else np.ones(len(names))
    for place in np.flatnonzero(np.abs(factors) < np.finfo(float).tiny):
        raise parts["factors"].error(f"the factor of {shown(names[place])} is 0. Write 1 for no scaling.")
    return Scaling(offsets, factors, "scaled by the file's offsets and factors")


def _numbers(entry: Entry, names: tuple[str, ...], kind: str, unnamed: float) -> np.ndarray:
    """One number for all, a list with one for each, or some by name."""
    if isinstance(entry.value, dict):
        given = entry.named(Names(names), kind)
        return np.array([given[place].number() if place in given else unnamed for place in range(len(names))])
    if not isinstance(entry.value, list):
        return np.full(len(names), entry.number())
    if len(entry.value) != len(names):
        raise entry.refusal(f"Give {len(names)} numbers with decimal points, from {names[0]} to {names[-1]}.")
    return np.array([item.number() for item in entry.value])


def model_limits(network: Network) -> np.ndarray:
    """`[2, inputs]`: the limits that the model's file sets. Most formats set none."""
    lower, upper = network.description.lower, network.description.upper
    if lower is None or upper is None:
        return np.outer([-np.inf, np.inf], np.ones(network.inputs))
    return np.array([lower, upper])


def fit(network: Network, variables: Variables) -> np.ndarray:
    """R² of each output on the data, and NaN where it cannot be known. A poor one betrays a misdescribed model."""
    if variables.data is None or network.description.head:
        return np.full(network.outputs, np.nan)
    step = -(-len(variables.data.x) // FIT_ROWS)
    x, y = variables.data.x[::step], variables.data.y[::step]
    with np.errstate(all="ignore"):
        return np.where(np.ptp(y, axis=0) > 0, 1 - ((network(x) - y) ** 2).mean(axis=0) / y.var(axis=0), np.nan)
