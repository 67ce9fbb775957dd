"""The goal and the constraints at their worst, when each of the user's outputs is only known to lie in an interval.

All that a problem says of outputs is affine in the inputs and in those outputs, before any head. So each extreme
lies at the intervals' ends, and is exact. An interval of no width gives the plain loss and residuals.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.reading.study import Study
from ogojax.design.searches.trust.witness import Interval
from ogojax.problem.losses import Absolute, CrossEntropy, Linear, Range, Squares, miss
from ogojax.problem.objective import OUTPUT_FEASIBILITY
from ogojax.problem.problem import Problem
from ogojax.problem.targets import aimed_at


class Enclosure(NamedTuple):
    """What the outputs of the problem's network would be, were the model right to within the intervals."""

    x: Float[np.ndarray, "points inputs"]
    centre: Float[np.ndarray, "points network_outputs"]
    radius: Float[np.ndarray, "points outputs"]  # of each of the user's outputs
    on_outputs: Float[np.ndarray, "network_outputs outputs"]

    def of(self, forms: Float[np.ndarray, "forms network_outputs"]) -> Interval:
        """The least and the greatest value of each linear form."""
        centre, radius = self.centre @ forms.T, self.radius @ np.abs(forms @ self.on_outputs).T
        return Interval(centre - radius, centre + radius)


def enclose(study: Study, x: Float[np.ndarray, "points inputs"], y: Interval) -> Enclosure:
    on_inputs, on_outputs, constant = study.readout
    low, high = study.before_head(y.low), study.before_head(y.high)
    return Enclosure(x, x @ on_inputs.T + (low + high) / 2 @ on_outputs.T + constant, (high - low) / 2, on_outputs)


def objective_forms(study: Study, problem: Problem) -> Float[np.ndarray, "objectives network_outputs"]:
    """What `maximize`, `minimize` or `trade_off` name, each with the sign that is to be minimised."""
    forms = np.zeros((len(study.goal.objectives), problem.network.outputs))
    for form, criterion in zip(forms, study.goal.objectives, strict=True):
        form[criterion.output] = -1 if criterion.maximize else 1
    return forms


def outputs_in_goal(study: Study) -> Int[np.ndarray, " some"]:
    problem = study.mean_problem
    if isinstance(problem.loss, Linear):
        return np.flatnonzero((objective_forms(study, problem) @ study.readout[1]).any(axis=0))
    weighted = problem.loss.weights > 0 if isinstance(problem.loss, Squares | Absolute) else True
    return np.flatnonzero(study.readout[1][aimed_at(problem.range) & weighted].any(axis=0))


def outputs_that_matter(study: Study) -> Int[np.ndarray, " some"]:
    """The user's outputs in the goal, then the others in a constraint."""
    inputs, in_goal = study.problem.network.inputs, outputs_in_goal(study)
    limited = {place for row in study.constraints for place in np.flatnonzero(row.coefficients[inputs:])}
    return np.array([*in_goal, *sorted(limited.difference(in_goal))], int)


def loss_interval(problem: Problem, enclosure: Enclosure, target: Int[np.ndarray, " points"] | int) -> Interval:
    """The least and the greatest loss. The latter is the cautious loss."""
    loss, aim = problem.loss, Range(*(np.atleast_2d(end)[target] for end in problem.range))
    if isinstance(loss, Linear):
        return Interval(*(end[:, 0] for end in enclosure.of(loss.coefficients[None])))
    if isinstance(loss, CrossEntropy):  # labels get no witness, so the intervals have no width
        return Interval(*[loss.value(enclosure.centre, aim)] * 2)
    assert isinstance(loss, Squares | Absolute), "a problem file has no other loss"
    radius = enclosure.radius @ np.abs(enclosure.on_outputs).T if enclosure.radius.any() else 0
    below, above = miss(enclosure.centre - radius, aim), miss(enclosure.centre + radius, aim)
    least, most = np.maximum(below, 0) + np.maximum(-above, 0), np.maximum(-below, above)
    return Interval(*(misses ** (2 if isinstance(loss, Squares) else 1) @ loss.weights for misses in (least, most)))


def worst_residuals(problem: Problem, enclosure: Enclosure) -> Float[np.ndarray, "points constraints"]:
    """By how much each output constraint may be broken, in its own units. Below 0, it holds throughout."""
    on_inputs, on_outputs, bound = problem.output_rows
    return enclosure.x @ on_inputs.T + enclosure.of(on_outputs).high - bound


def worst_violation(problem: Problem, enclosure: Enclosure) -> Float[np.ndarray, " points"]:
    """The sum of the positive residuals, each as a share of its spread over the domain."""
    shares = worst_residuals(problem, enclosure) / problem.scaled.spreads
    return np.maximum(shares - OUTPUT_FEASIBILITY, 0).sum(axis=1)
