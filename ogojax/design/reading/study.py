"""A problem file or its keys, read and checked whole before anything is solved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ogojax.design.reading import remarks
from ogojax.design.reading.constraints import read_constraints
from ogojax.design.reading.data import Data, open_table, read_data
from ogojax.design.reading.document import read_document
from ogojax.design.reading.domain import read_domain
from ogojax.design.reading.entry import Entry
from ogojax.design.reading.formulation import Readout, added_outputs, formulate
from ogojax.design.reading.goal import Goal, read_goal
from ogojax.design.reading.keys import ProblemKeys, TrustKeys
from ogojax.design.reading.models import load_models
from ogojax.design.reading.overrides import overridden
from ogojax.design.reading.quantities import is_probability
from ogojax.design.reading.settings import read_plan
from ogojax.design.reading.surrogate import Surrogate, read_surrogate
from ogojax.design.reading.variables import expected_columns, read_variables
from ogojax.network.heads import Head, to_physical
from ogojax.problem.discrete import Discrete, require_allowed_point
from ogojax.problem.expressions import Row
from ogojax.problem.losses import CrossEntropy
from ogojax.problem.names import shown
from ogojax.problem.problem import Problem
from ogojax.solving.plan import Plan

Points = Float[np.ndarray, "*points inputs"]
Outputs = Float[np.ndarray, "*points outputs"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What to solve, how its numbers map to the user's, where the result goes, and what the report says of the set-up.

    The problem's network gives the user's `outputs` first, as an ensemble's mean and before any last sigmoid or tanh.
    Those that the goal and the constraints need follow them. The methods here give the user's own, in physical units.
    """

    name: str
    plan: Plan
    goal: Goal
    constraints: tuple[Row, ...]  # as written: over the inputs and the user's outputs, in physical units
    discrete: Discrete
    outputs: tuple[str, ...]
    surrogate: Surrogate
    worst: bool  # the goal and the constraints are on the ensemble's worst member
    mean_problem: Problem  # the same on the ensemble's mean
    added: Readout  # the outputs of `mean_problem` behind the user's
    data: Data | None
    units: dict[str, str]
    fit: Float[np.ndarray, " outputs"]  # R² on the data, or NaN
    facts: dict[str, str]
    warnings: list[str]
    trust: float | None  # how far from the data a recommended design may be; None asks for no recommendation
    prove: float | None  # seconds
    merge: float  # optima this close in every input, as a share of its range, are one design
    time_limit: float | None
    out: Path
    overwrite: bool

    @property
    def problem(self) -> Problem:
        return self.plan.problem

    @property
    def readout(self) -> Readout:
        """All outputs of `mean_problem`."""
        count, inputs = len(self.outputs), self.problem.network.inputs
        own = np.zeros((count, inputs)), np.eye(count), np.zeros(count)
        return Readout(*map(np.concatenate, zip(own, self.added, strict=True)))

    def predict(self, x: Points) -> Outputs:
        """The user's outputs. Those of a classifier are logits."""
        return self.after_head(self.surrogate.raw(x))

    def members(self, x: Points) -> Float[np.ndarray, "members *points outputs"] | None:
        """What each member predicts, if there is an ensemble."""
        return self.surrogate.members(x) if self.surrogate.has_members.any() else None

    def probabilities(self, x: Points) -> dict[str, np.ndarray]:
        """The columns `P(name)`, for the outputs that are logits or probabilities."""
        heads = self.surrogate.all_heads
        if isinstance(loss := self.problem.loss, CrossEntropy):
            heads = (Head("sigmoid" if loss.binary else "softmax"),) * len(heads)
        heads = tuple(head._replace(kind="softmax") if head and not head.elementwise else head for head in heads)
        values = to_physical(heads, self.surrogate.raw(x))
        return {f"P({self.outputs[n]})": values[..., n] for n, head in enumerate(heads) if is_probability(head)}

    def after_head(self, raw: Outputs) -> Outputs:
        return to_physical(self.surrogate.heads, raw)

    def before_head(self, y: Outputs) -> Outputs:
        """The inverse of `after_head`. A value beyond a head's range counts as just inside it."""
        return self.surrogate.before_head(y)

    def room(self, x: Float[np.ndarray, "points inputs"]) -> Float[np.ndarray, "points constraints"]:
        """What is left under each of `constraints`, which is negative where it is broken."""
        size = x.shape[1] + len(self.outputs)
        matrix = np.reshape([row.coefficients for row in self.constraints], (len(self.constraints), size)).T
        y = self.surrogate.members(x) if self.worst else self.predict(x)[None]
        room = np.array([row.bound for row in self.constraints]) - x @ matrix[: x.shape[1]]
        for each in self.surrogate.ensembles:
            room -= (y[..., each.outputs] @ matrix[x.shape[1] :][each.outputs]).max(axis=0)
        return np.where([row.equality for row in self.constraints], -np.abs(room), room)


def read_study(path: Path | None, overrides: Sequence[str] = (), keys: Mapping[str, Any] | None = None) -> Study:
    """Read a problem file, or `keys` alone.

    Args:
        path: The problem file.
        overrides: Texts such as `starts=500`, which replace the file's keys.
        keys: Python values that replace them in turn. `model` may be a live model, and `data` a data frame.

    Raises:
        ValueError: For anything that is wrong, with the file and the line or the argument that holds it.
    """
    document, warnings = (Entry({}, "the arguments"), []) if path is None else read_document(path)
    document.mapping()  # or an override would hide that the file is something else
    try:
        checked = ProblemKeys.read(overridden(document, overrides, keys or {}))
        return _study(checked, "designs" if path is None else path.stem, warnings)
    except ValueError as error:  # a doubt about the encoding may be the cause
        raise ValueError(" ".join([str(error), *warnings])) from None


def _study(keys: ProblemKeys, name: str, warnings: list[str]) -> Study:
    models = load_models(keys)
    table = open_table(keys, expected_columns(keys, models))
    variables = read_variables(keys, models, table)
    data = None if table is None else read_data(keys, table, variables)
    surrogate = read_surrogate(keys, models, variables, data)
    with keys.at("inputs").blame():
        box, discrete = read_domain(variables, data, surrogate.limits)
    goal = read_goal(keys, variables, surrogate, data, box, discrete)
    stated, rows, cardinalities = read_constraints(keys, goal, variables, surrogate)
    discrete, worst = discrete._replace(cardinalities=cardinalities), keys.ensemble == "worst"
    try:
        mean_problem = formulate(goal, rows, variables, surrogate, box, worst=False)
        problem = formulate(goal, rows, variables, surrogate, box, worst=True) if worst else mean_problem
        require_allowed_point(problem, discrete)
    except ValueError as error:
        raise keys.at("constraints").error(_with_categories(str(error), discrete)) from None
    plan, search = read_plan(keys, problem, surrogate, data)

    fit = remarks.fit(surrogate, data)
    warnings = warnings + remarks.on_heads(keys, models, variables, surrogate)
    warnings += remarks.on_data(variables, surrogate, data, fit) if data else []
    return Study(
        name=name,
        plan=plan,
        goal=goal,
        constraints=stated,
        discrete=discrete,
        outputs=variables.outputs,
        surrogate=surrogate,
        worst=worst,
        mean_problem=mean_problem,
        added=added_outputs(goal, variables, box),
        data=data,
        units=data.units if data else {},
        fit=fit,
        facts=remarks.facts(keys, models, surrogate, data) | {"Loss": goal.weighting, "Search": search},
        warnings=warnings + remarks.on_limits(variables, surrogate, box) + remarks.on_counts(variables, discrete, box),
        trust=keys.trust.radius if isinstance(keys.trust, TrustKeys) else math.inf if keys.trust == "auto" else None,
        prove=keys.prove or None,
        merge=keys.merge,
        time_limit=keys.time_limit,
        out=keys.out or Path("runs", name),
        overwrite=keys.overwrite,
    )


def _with_categories(message: str, discrete: Discrete) -> str:
    """The domain's own equalities are those of the categories, which the user never wrote."""
    for row, category in enumerate(discrete.categories):
        message = message.replace(shown(f"A_eq[{row}]"), f"the choice of one label for {shown(category.name)}")
    return message
