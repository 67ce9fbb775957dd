"""What the user should know of how the problem was read: facts for the report, and warnings."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.data import Data
from ogojax.design.reading.fit import FIT_ROWS, POOR_FIT, Order, better_order, flat, r_squared, spread_rows
from ogojax.design.reading.keys import ProblemKeys
from ogojax.design.reading.models import Model
from ogojax.design.reading.surrogate import Ensemble, Surrogate
from ogojax.design.reading.variables import Variables
from ogojax.importers.tensors.tags import LOGITS
from ogojax.network.graph import multiply_adds
from ogojax.network.heads import classifying_kind, to_physical
from ogojax.problem.discrete import Discrete
from ogojax.problem.names import listed, shown
from ogojax.problem.polytope import Polytope

TOLD_INPUTS = 16  # of a longer order, only what moves is told


def fit(surrogate: Surrogate, data: Data | None) -> Float[np.ndarray, " outputs"]:
    """R² of each output on the data, and NaN where it cannot be known."""
    in_logits = np.array([head != seen for head, seen in zip(surrogate.all_heads, surrogate.heads, strict=True)])
    if data is None or in_logits.all():
        return np.full(len(in_logits), np.nan)
    x, y = spread_rows(data, FIT_ROWS)
    with np.errstate(all="ignore"):
        return np.where(in_logits, np.nan, r_squared(to_physical(surrogate.heads, surrogate.raw(x)), y))


def facts(keys: ProblemKeys, models: Sequence[Model], surrogate: Surrogate, data: Data | None) -> dict[str, str]:
    notes = [note for model in models for note in model.members[0].description.notes]
    sentences = [*map(str, models), *(note for note in notes if LOGITS not in note or not any(surrogate.heads))]
    if kinds := sorted({head.kind for head in surrogate.heads if head}):
        sentences.append(f"Targets, limits and results are mapped through the last {' or '.join(kinds)}.")
    if surrogate.has_members.any():
        sentences.append("Outputs are the mean of the ensemble's members.")
        sentences += ["The goal and the constraints are on its worst member."] * (keys.ensemble == "worst")
    found = {"Model": " ".join(sentences)}
    if data:
        found["Data"] = f"{data.name}: {len(data.x):,} rows."
    scalings = [_scaling_in_words(each) for each in surrogate.ensembles]
    numbered = (f"Model {number}: {words}" for number, words in enumerate(scalings, 1))
    return found | {"Scaling": scalings[0] if len(set(scalings)) == 1 else " ".join(numbered)}


def _scaling_in_words(ensemble: Ensemble) -> str:
    inputs, outputs = ensemble.members[0].inputs.words, ensemble.members[0].outputs.words
    return f"Inputs and outputs are {inputs}." if inputs == outputs else f"Inputs are {inputs}. Outputs are {outputs}."


def on_heads(keys: ProblemKeys, models: Sequence[Model], variables: Variables, surrogate: Surrogate) -> list[str]:
    found, kind = [], surrogate.classifier
    if kind:
        found.append(
            f"The model's final {kind} is left off. Output columns, constraints and expressions are in logits; "
            "only a cross-entropy target and P(name) are probabilities."
            + " If the model is a regression, add `task: regression`."
            * (kind == "sigmoid" and keys.task is None)
        )
    elif keys.task is None and _may_classify(models, surrogate):
        found.append(
            "The model ends in a sigmoid and is read as a regression: output columns, targets, constraints and "
            "expressions are in physical units, where ogojax 0.1 used logits. For logits, add `task: classification`. "
            "`task: regression` removes this note."
        )
    elif logits := [
        n for n, head in zip(variables.outputs, surrogate.all_heads, strict=True) if head and not head.elementwise
    ]:
        found.append(f"The final softmax of {listed(logits)} is left off, so these are logits, but in P(name).")
    averaged = [
        head.kind for head, several in zip(surrogate.all_heads, surrogate.has_members, strict=True) if head and several
    ]
    if averaged:
        found.append(
            f"The members are averaged before their last {averaged[0]}, since a mean after it is not piecewise linear. "
            "Where they disagree much, this differs from the mean of their predictions."
        )
    return found


def _may_classify(models: Sequence[Model], surrogate: Surrogate) -> bool:
    """Whether it may be a classifier of plain sigmoids. A rule for both sides would then leave them unscaled."""
    by_rule = isinstance(models[0].owners["scaling"].scaling, str)
    heads = models[0].members[0].heads if by_rule else surrogate.all_heads
    return len(models) == 1 and classifying_kind(heads) == "sigmoid"


def on_data(variables: Variables, surrogate: Surrogate, data: Data, fits: Float[np.ndarray, " outputs"]) -> list[str]:
    found = []
    for number, ensemble in enumerate(surrogate.ensembles, 1):
        which = f"Model {number}" if len(surrogate.ensembles) > 1 else "The model"
        known = fits[ensemble.outputs][~np.isnan(fits[ensemble.outputs])]
        if known.size and np.median(known) < POOR_FIT:
            found.append(
                f"{which} does not reproduce the data (median R² = {np.median(known):.3g}). Check `scaling`, and that "
                "inputs and outputs are in the model's order, before you trust these designs."
            )
        found += _on_order(which, ensemble, variables, data)
    if data.missing and not surrogate.classifier:
        found.append(f"{data.missing} That output's predictions are not compared with the data.")
    return found + data.notes


def _on_order(which: str, ensemble: Ensemble, variables: Variables, data: Data) -> list[str]:
    network, taken, scaling, _ = ensemble.members[0]
    x, y = spread_rows(data, FIT_ROWS, ensemble.outputs)
    if np.isnan(y).all() or any(column.name for column in network.description.columns):
        return []
    # Had the names been listed in another order, a scaling by name would have moved with them.
    offsets, factors = scaling[:2] if scaling.by_name else (0.0, 1.0)
    x = (x[:, taken] - offsets) / factors
    owners = np.repeat(np.arange(len(variables.each)), [len(each.inputs) for each in variables.each])[taken]
    order = tuple(tuple(np.flatnonzero(owners == owner).tolist()) for owner in dict.fromkeys(owners))

    def predict(scaled: np.ndarray) -> np.ndarray:
        return network.predict(offsets + factors * scaled)

    if (better := better_order(predict, x, y, order, multiply_adds(network))) is None:
        return []
    old, new = (np.nanmean(r_squared(predict(x[:, flat(each)]), y)) for each in (order, better))
    was, now = (_in_words(each, taken, owners, variables) for each in (order, better))
    if len(now) <= TOLD_INPUTS:
        advice = f"[{', '.join(now)}]"
    else:
        advice = listed([f"{name} in place of {other}" for name, other in zip(now, was, strict=True) if name != other])
    return [
        f"{which} fits the data clearly better (R² = {new:.3g}, not {old:.3g}) with its inputs in another order: "
        f"{advice}. List them as it was trained."
    ]


def _in_words(order: Order, taken: np.ndarray, owners: np.ndarray, variables: Variables) -> list[str]:
    words = []
    for block in order:
        each = variables.each[owners[block[0]]]
        labels = [each.labels[taken[place] - each.inputs[0]] for place in block if each.labels]
        words.append(f"{each.name} ({', '.join(labels)})" if labels else each.name)
    return words


def on_limits(variables: Variables, surrogate: Surrogate, box: Polytope) -> list[str]:
    lower, upper = surrogate.limits
    names = [variables.inputs[place] for place in np.flatnonzero((box.lower < lower) | (box.upper > upper))]
    warning = f"The range of {listed(names)} goes beyond the limits in the model's file, where it was not trained."
    return [warning] if names else []


def on_counts(variables: Variables, discrete: Discrete, box: Polytope) -> list[str]:
    """A fixed input lies on its lower bound, and so counts as unused, whatever its amount."""
    return [
        f"{shown(variables.inputs[place])} is fixed at {box.lower[place]:g}, which is then its lower bound, so it does "
        f"not count in `at most {most} of`. To count it, take it off that list and allow one fewer."
        for members, most in discrete.cardinalities
        for place in members
        if box.lower[place] == box.upper[place] != 0
    ]
