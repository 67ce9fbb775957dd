"""From a goal and constraints in the user's terms to a `Problem`.

A loss and a constraint see only a network's outputs. So whatever else they need becomes one more output, behind the
user's own: an expression, an input's change, or the worst of an ensemble's members. The last is a maximum, and so
made of ReLUs, which the certificate covers like any others.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.goal import Goal, unused_name
from ogojax.design.reading.surrogate import Surrogate
from ogojax.design.reading.targets import Aim
from ogojax.design.reading.variables import Variables
from ogojax.network.builder import Builder
from ogojax.network.combine import maximum
from ogojax.network.graph import Description
from ogojax.problem.expressions import Row
from ogojax.problem.losses import Absolute, Linear, Loss, Range, Squares
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem


class Readout(NamedTuple):
    """Outputs of the problem's network, as an affine map of the inputs and of the user's raw outputs."""

    on_inputs: Float[np.ndarray, "rows inputs"]
    on_outputs: Float[np.ndarray, "rows outputs"]
    constant: Float[np.ndarray, " rows"]


class _Outputs:
    """The problem's network under construction. Rows of coefficients run over the inputs and the user's outputs."""

    def __init__(self, variables: Variables, surrogate: Surrogate, worst: bool) -> None:
        self.inputs, self.surrogate, self.worst = variables.inputs, surrogate, worst
        self.graph = graph = Builder(len(variables.inputs))
        self.members = graph.network(graph.INPUT, surrogate.network)
        self.mean = graph.dense(self.members, surrogate.averaging) if surrogate.has_members.any() else self.members
        self.values, self.names = [self.mean], list(variables.outputs)
        # A problem sizes a target by its raw value. That is the user's own, but for heads and for the worst misses.
        self.slack = np.full(len(self.names), np.inf)

    def add(self, value: int, names: list[str]) -> np.ndarray:
        """Make a value outputs, and give their places."""
        self.values.append(value)
        for name in names:
            self.names.append(unused_name(name, [*self.inputs, *self.names]))
        return np.arange(len(self.names) - len(names), len(self.names))

    def largest(self, rows: Float[np.ndarray, "rows names"], constants: Float[np.ndarray, " rows"]) -> int:
        """`rows · [inputs, outputs] + constants`, on the ensembles' mean or else on each one's worst member."""
        graph, on_outputs = self.graph, rows[:, len(self.inputs) :]
        uncertain = self.surrogate.has_members & self.worst
        certain = np.hstack([rows[:, : len(self.inputs)], on_outputs * ~uncertain])
        total = graph.dense(graph.concatenate([graph.INPUT, self.mean]), certain, constants)
        for each in self.surrogate.ensembles:
            # A row that an ensemble has no part in would give neurons that are exactly 0 everywhere.
            if (chosen := np.flatnonzero((on_outputs * uncertain)[:, each.outputs].any(axis=1))).size:
                part = on_outputs[chosen, each.outputs]
                worst = maximum(graph, [graph.dense(graph.gather(self.members, own), part) for own in each.places])
                total = graph.add(total, graph.dense(worst, np.eye(len(rows))[:, chosen]))
        return total

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        """With `fill` for the outputs that were added later."""
        width = [(0, 0)] * (values.ndim - 1) + [(0, len(self.names) - values.shape[-1])]
        return np.pad(values, width, constant_values=fill)


def formulate(
    goal: Goal, rows: tuple[Row, ...], variables: Variables, surrogate: Surrogate, box: Polytope, *, worst: bool
) -> Problem:
    outputs = _Outputs(variables, surrogate, worst)
    forms, constants, names = _affine_outputs(goal, variables, box)
    if names:
        # The worst member of what is maximised is the least, which is minus the largest of its negative.
        signs = np.array([-1.0 if each.maximize and worst else 1.0 for each in goal.objectives if each.added] or [1.0])
        value = outputs.largest(signs[:, None] * forms, signs * constants)
        outputs.add(outputs.graph.scale(value, signs) if (signs < 0).any() else value, names)
    target, loss = _target_and_loss(goal, outputs, len(names))
    rows = _on_worst_members(rows, outputs)

    if isinstance(loss, Linear):
        loss = Linear(outputs.padded(loss.coefficients, 0.0))
    elif isinstance(loss, Squares | Absolute):
        loss = replace(loss, weights=outputs.padded(loss.weights, 0.0))
        target = Range(outputs.padded(target.low, -np.inf), outputs.padded(target.high, np.inf))
    target = target.low if target is not None and np.array_equal(*target) else target
    single = surrogate.network.outputs == len(variables.outputs)
    description = surrogate.network.description if single else Description(heads=surrogate.all_heads)
    network = outputs.graph.finish(outputs.graph.concatenate(outputs.values), description)
    labels = {"input_names": variables.inputs, "output_names": outputs.names}
    return Problem(network, target, box, loss, constraints=rows, slack=outputs.padded(outputs.slack, np.inf), **labels)


def added_outputs(goal: Goal, variables: Variables, box: Polytope) -> Readout:
    """Those that follow the user's own, in the problem on the ensembles' mean."""
    forms, constants, _ = _affine_outputs(goal, variables, box)
    return Readout(forms[:, : len(variables.inputs)], forms[:, len(variables.inputs) :], constants)


def _affine_outputs(goal: Goal, variables: Variables, box: Polytope) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The rows, constants and names of the added objectives, or of each input's change as a share of its range."""
    size = len(variables.inputs + variables.outputs)
    if goal.nearest is None:
        added = [each for each in goal.objectives if each.added]
        rows = np.reshape([each.quantity.coefficients for each in added], (len(added), size))
        return rows, np.array([each.quantity.constant for each in added]), [each.name for each in added]
    width = box.upper - box.lower
    # Of a category, only the given label counts: leaving it costs 1, whichever label is taken.
    named = np.flatnonzero(~np.isnan(goal.nearest) & (width > 0) & (~variables.one_hot | (goal.nearest == 1)))
    rows = np.zeros((len(named), size))
    rows[np.arange(len(named)), named] = 1 / width[named]
    return rows, -goal.nearest[named] / width[named], [f"change_{place}" for place in named]


def _target_and_loss(goal: Goal, outputs: _Outputs, affine: int) -> tuple[Any, Loss]:
    count = len(outputs.names)
    if goal.objectives:
        first = goal.objectives[0]
        return None, Linear((-1.0 if first.maximize else 1.0) * (np.arange(count) == first.output))
    if goal.aim is None:
        changes = np.arange(count) >= count - affine
        return Range(np.where(changes, 0.0, -np.inf), np.where(changes, 0.0, np.inf)), Absolute(changes * 1.0)
    behind_head = [head is not None for head in outputs.surrogate.heads]
    outputs.slack = np.where(behind_head, goal.aim.slack.min(axis=0), np.inf)  # all targets share the strictest
    return _worst_misses(goal.aim, outputs) if outputs.worst else (goal.aim.raw, goal.aim.loss)


def _worst_misses(aim: Aim, outputs: _Outputs) -> tuple[Range, Loss]:
    """For each target and output, one more output: how far its worst member lies beyond the target's range.

    That is the largest of `y - high` and `low - y` over the members, which is at most 0 where all of them meet it.
    """
    assert isinstance(aim.loss, Squares | Absolute)  # cross-entropy has been refused
    (low, high), graph, uncertain = aim.raw, outputs.graph, outputs.surrogate.has_members
    ends = np.stack([high, -low])  # each side is a limit from above, on y or on -y
    unit = np.stack([1, -1])[:, None, None] * np.eye(
        len(uncertain), len(outputs.inputs) + len(uncertain), len(outputs.inputs)
    )
    finite = np.isfinite(ends) & uncertain
    if not finite.any():
        return aim.raw, aim.loss
    needed = finite.any(axis=1)
    extremes = outputs.largest(unit[needed], np.zeros(needed.sum()))  # shared by all targets
    number = needed.cumsum().reshape(needed.shape) - 1

    def beyond(side: Any, target: np.ndarray, output: np.ndarray) -> int:
        return graph.scale(graph.gather(extremes, number[side, output]), 1.0, -ends[side, target, output])

    both, one = np.nonzero(finite.all(axis=0)), np.nonzero(finite & ~finite.all(axis=0))
    values = [maximum(graph, [beyond(0, *both), beyond(1, *both)])] if both[0].size else []
    values += [beyond(*one)] if one[0].size else []
    target, output = np.append(both[0], one[1]), np.append(both[1], one[2])
    names = [f"miss_{row + 1}_{place}" for row, place in zip(target, output, strict=True)]
    places = outputs.add(graph.concatenate(values), names)

    misses = Range(
        outputs.padded(np.where(uncertain, -np.inf, low), -np.inf),
        outputs.padded(np.where(uncertain, np.inf, high), np.inf),
    )
    # A miss is never below minus half its range's width. The lower end only tells a value from a range.
    misses.low[target, places], misses.high[target, places] = (low - high)[target, output], 0.0
    weights = outputs.padded(aim.loss.weights * ~uncertain, 0.0)
    weights[places] = aim.loss.weights[output]
    outputs.slack = outputs.padded(outputs.slack, np.inf)
    outputs.slack[places] = aim.slack[target, output]
    return misses, replace(aim.loss, weights=weights)


def _on_worst_members(rows: tuple[Row, ...], outputs: _Outputs) -> tuple[Row, ...]:
    """The rows over all outputs. One that holds for every member is a limit on the largest of their left sides."""
    first = len(outputs.inputs)
    uncertain = first + np.flatnonzero(outputs.surrogate.has_members & outputs.worst)
    chosen = [number for number, row in enumerate(rows) if row.coefficients[uncertain].any()]
    places = {}
    if chosen:
        value = outputs.largest(np.array([rows[number].coefficients for number in chosen]), np.zeros(len(chosen)))
        places = dict(zip(chosen, outputs.add(value, [f"worst_{number + 1}" for number in chosen]), strict=True))
    size = first + len(outputs.names)
    return tuple(
        row._replace(
            coefficients=np.eye(1, size, first + places[number])[0]
            if number in places
            else np.pad(row.coefficients, (0, size - len(row.coefficients)))
        )
        for number, row in enumerate(rows)
    )
