"""Which designs and which columns a reader is shown, where there is no room for all."""

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.design.reading.study import Study
from ogojax.design.report.columns import changes, input_columns, input_places, member_columns, output_columns
from ogojax.design.report.formats import Column, without_dust
from ogojax.design.searches.candidates import Candidates
from ogojax.problem.losses import CrossEntropy
from ogojax.problem.problem import Problem
from ogojax.problem.targets import aimed_at

DESIGNS = 8  # for one target; each of many targets shows its first
TARGETS = 50


def shortlist(problem: Problem, found: Candidates) -> Int[np.ndarray, " shown"]:
    """The page's rows. Designs that reach the target are equally good, so trust and variety decide among them."""
    nearness = np.zeros(len(found)) if found.distance is None else found.distance
    far = np.zeros(len(found), bool) if found.far is None else found.far
    order = np.lexsort([nearness * found.reached, far & found.reached, ~found.reached, found.target])
    if problem.targets > 1:
        return order[np.unique(found.target[order], return_index=True)[1]][:TARGETS]
    equals = np.count_nonzero(found.reached & ~far)
    if equals <= DESIGNS:
        return order[:DESIGNS]
    x, chosen, apart = problem.domain.to_unit(found.x[order[:equals]]), [0], np.full(equals, np.inf)
    while len(chosen) < DESIGNS:
        apart = np.minimum(apart, np.linalg.norm(x - x[chosen[-1]], axis=1))
        chosen.append(int(apart.argmax()))
    return order[chosen]


def shown_inputs(study: Study, x: Float[np.ndarray, "designs inputs"], count: int) -> list[Column]:
    """In the model's order. The first to be left out are those at their lower bound, or unchanged under `nearest`."""
    x = without_dust(study.problem, x)
    columns, used = input_columns(study, x), (x > study.problem.domain.lower).any(axis=0)
    telling = {column.name: used[places].any() for column, places in zip(columns, input_places(study), strict=True)}
    if study.goal.kind == "nearest":
        telling |= {column.name: moved.any() for column, _, moved in changes(study, x)}
    chosen = np.argsort([not each for each in telling.values()], kind="stable")[:count]
    return [columns[place] for place in np.sort(chosen)]


def shown_outputs(study: Study, x: Float[np.ndarray, "designs inputs"], count: int) -> list[Column]:
    """The objectives, then `telling_outputs`. An ensemble's spread stands beside each output."""
    columns = {column.name: column for column in (*member_columns(study, x), *output_columns(study, x))}
    spreads = {column.name: column._replace(name="spread") for column in member_columns(study, x)}
    names = [each.name for each in study.goal.objectives]
    names += [shown_name(study, place) for place in telling_outputs(study)]
    pairs = ((columns[name], spreads.get(f"{name}_spread")) for name in list(dict.fromkeys(names))[:count])
    return [column for pair in pairs for column in pair if column is not None]


def shown_name(study: Study, output: int) -> str:
    """Beside a target in probabilities, a logit would be taken for one."""
    name = study.outputs[output]
    return f"P({name})" if isinstance(study.problem.loss, CrossEntropy) else name


def telling_outputs(study: Study) -> Int[np.ndarray, " outputs"]:
    """All outputs: those of the goal, then those under constraints, then the rest."""
    return np.lexsort([~constrained(study), ~in_goal(study)])


def in_goal(study: Study) -> Bool[np.ndarray, " outputs"]:
    goal, loss = study.goal, study.problem.loss
    if goal.range is None:
        return np.isin(study.outputs, [each.name for each in goal.objectives])
    if isinstance(loss, CrossEntropy) and not loss.binary:
        return goal.range.low.max(axis=0) > 0
    return aimed_at(goal.range)


def constrained(study: Study) -> Bool[np.ndarray, " outputs"]:
    inputs, outputs = study.problem.network.inputs, len(study.outputs)
    rows = [row.coefficients[inputs : inputs + outputs] for row in study.constraints]
    return np.count_nonzero(np.reshape(rows, (-1, outputs)), axis=0) > 0
