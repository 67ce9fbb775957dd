"""A problem file, read and checked whole before anything is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ogojax.design.reading.document import overridden, read_document
from ogojax.design.reading.entry import Entry
from ogojax.design.reading.goal import GOALS, Goal, read_goal
from ogojax.design.reading.scaling import POOR_FIT, fit, model_limits, read_scaling
from ogojax.design.reading.settings import read_plan
from ogojax.design.reading.variables import Data, Variables, read_bounds, read_variables
from ogojax.importers import load
from ogojax.importers.tensors.heads import LOGITS
from ogojax.network.builder import rescale
from ogojax.network.graph import Network
from ogojax.problem.expressions import parse_constraint
from ogojax.problem.names import Names, listed
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem
from ogojax.solving.plan import Plan

KEYS = (
    *("model", "input_shape", "data", "decimal", "scaling", "ddof", "inputs", "outputs", *GOALS, "loss", "weights"),
    *("constraints", "starts", "method", "tol", "seed", "chunk_size", "masks"),
    *("time_limit", "merge", "out", "overwrite"),
)
ALIASES = {"maximise": "maximize", "minimise": "minimize", "targets": "target"}
MERGE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What to solve, where the result goes, and what the report says of the set-up."""

    name: str
    plan: Plan
    goal: Goal
    data: Data | None
    fit: Annotated[np.ndarray, "outputs"]  # R² on the data, or NaN
    facts: dict[str, str]
    warnings: list[str]
    merge: float  # optima this close in every input, as a share of its range, are one design
    time_limit: float | None
    out: Path
    overwrite: bool

    @property
    def problem(self) -> Problem:
        return self.plan.problem


def read_study(path: Path, overrides: Sequence[str] = ()) -> Study:
    """Raises a `ValueError` that names the file and the line, for anything that is wrong."""
    document, warnings = read_document(path)
    document.mapping()  # or an override would hide that the file is something else
    try:
        return _study(overridden(document, overrides, ALIASES).settings(KEYS, ALIASES), path, warnings)
    except ValueError as error:  # a doubt about the encoding may be the cause
        raise ValueError(" ".join([str(error), *warnings])) from error


def _study(settings: Mapping[str, Entry], path: Path, warnings: list[str]) -> Study:
    file = Entry(None, str(path))
    time_limit, merge = (_not_negative(settings.get(key)) for key in ("time_limit", "merge"))

    model = _model(settings, file)
    variables = read_variables(settings, model, file)
    inputs, outputs = read_scaling(settings, variables, logits=bool(model.description.head))
    network = rescale(model, inputs=(inputs.offsets, inputs.factors), outputs=(outputs.offsets, outputs.factors))
    limits = model_limits(network)
    box = Polytope(*read_bounds(variables, limits))
    goal = read_goal(settings, network, variables, box, file)
    problem = _problem(settings.get("constraints"), goal, variables, box, file)
    plan, search = read_plan(settings, problem, variables.data)

    r_squared = fit(network, variables)
    sizes = f"{model.inputs} inputs, {model.neurons} neurons, {model.outputs} outputs"
    facts = {"Model": " ".join([f"{settings['model'].path().name}: {sizes}.", *model.description.notes])}
    if variables.data:
        facts["Data"] = f"{variables.data.path.name}: {len(variables.data.x):,} rows."
    facts["Scaling"] = _scaling_in_words(inputs.rule, outputs.rule)
    facts |= {"Loss": goal.weighting, "Search": search}
    return Study(
        name=path.stem,
        plan=plan,
        goal=goal,
        data=variables.data,
        fit=r_squared,
        facts=facts,
        warnings=warnings + _warnings(model, variables, box, limits, r_squared),
        merge=MERGE if merge is None else merge,
        time_limit=time_limit,
        out=settings["out"].path() if "out" in settings else Path("runs", path.stem),
        overwrite="overwrite" in settings and settings["overwrite"].truth(),
    )


def _not_negative(entry: Entry | None) -> float | None:
    if entry and entry.number() < 0:
        raise entry.refusal("Give a number of at least 0.")
    return entry.number() if entry else None


def _model(settings: Mapping[str, Entry], file: Entry) -> Network:
    if "model" not in settings:
        raise file.error("there is no model. Add a line such as `model: strength.onnx`.")
    shape = _lengths(settings["input_shape"]) if "input_shape" in settings else None
    with settings["model"].blame():
        return load(settings["model"].path(), input_shape=shape)


def _lengths(shape: Entry) -> list[Any]:
    return [_lengths(item) if isinstance(item.value, list) else item.whole(1) for item in shape.items()]


def _problem(constraints: Entry | None, goal: Goal, variables: Variables, box: Polytope, file: Entry) -> Problem:
    texts, names = [], Names(variables.inputs + goal.outputs)
    for entry in constraints.items() if constraints else ():
        if not isinstance(entry.value, str):
            raise entry.refusal("Give a list of comparisons such as `- a <= 2 * b`, in quotes if one holds a colon.")
        with entry.blame():
            parse_constraint(entry.value, names)  # here, where a refusal can name the line
        texts.append(entry.value)
    with file.blame():
        named = {"input_names": variables.inputs, "output_names": goal.outputs}
        return Problem(goal.network, goal.target, box, goal.loss, constraints=texts, **named)


def _warnings(
    model: Network, variables: Variables, box: Polytope, limits: np.ndarray, r_squared: np.ndarray
) -> list[str]:
    found, head = [], model.description.head
    if head:
        found.append(
            f"The model's final {head} is left off. Output columns, constraints and expressions are in logits; "
            "only a cross-entropy target and the columns P(name) are probabilities."
        )
    elif variables.data and variables.data.missing:
        found.append(f"{variables.data.missing} That output's predictions are not compared with the data.")
    if not head:  # one that covers only some outputs
        found += [note for note in model.description.notes if LOGITS in note]
    known = r_squared[~np.isnan(r_squared)]
    if known.size and np.median(known) < POOR_FIT:
        found.append(
            f"The model does not reproduce the data (median R² = {np.median(known):.3g}). Check `scaling`, and that "
            "inputs and outputs are in the model's order, before you trust these designs."
        )
    if (beyond := np.flatnonzero((box.lower < limits[0]) | (box.upper > limits[1]))).size:
        names = listed([variables.inputs[place] for place in beyond])
        found.append(f"The range of {names} goes beyond the limits in the model's file, where it was not trained.")
    return found


def _scaling_in_words(inputs: str, outputs: str) -> str:
    return f"Inputs and outputs are {inputs}." if inputs == outputs else f"Inputs are {inputs}. Outputs are {outputs}."
