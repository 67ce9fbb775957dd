"""A front in the report: its sentences, its picture, and a table of a few designs spread along it."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from markupsafe import Markup

from ogojax.design.reading.study import Study
from ogojax.design.report.columns import input_columns
from ogojax.design.report.formats import Column, counted, figure, render, without_dust
from ogojax.design.report.trust_chart import round_numbers
from ogojax.design.searches.trade_off import Front

MARKED = 7  # designs that the picture numbers and the table lists
COLUMNS = 12
COLOURS = 6  # in the style sheet: a category with more labels on the front is not coloured
MARGIN = 0.04  # of an axis, on either side of the values


class Axis(NamedTuple):
    """One objective. Positions are shares of the axis's length."""

    title: str
    positions: Float[np.ndarray, " designs"]
    ticks: list[tuple[float, str]]


def objective_columns(study: Study, front: Front) -> list[Column]:
    """The objectives of each design, in the user's signs and units."""
    return [
        Column(goal.name, goal.value(-values if goal.maximize else values), study.units.get(goal.name, ""))
        for goal, values in zip(study.goal.objectives, front.values.T, strict=True)
    ]


def headline(study: Study, front: Front) -> str:
    if not len(front):
        return "No design was found, so there is no front."
    certified = f"{front.solution.certified.sum():,} certified"
    if len(front) == 1:
        return f"One design, {certified}, is the best found in every objective: there is nothing to trade."
    ranges = [
        f"{name} from {figure(values.min(), 4)} to {figure(values.max(), 4)} {unit}".strip()
        for name, values, unit in objective_columns(study, front)
    ]
    return f"A front of {counted(len(front), 'design')}, {certified}: {', '.join(ranges)}."


def spread_rows(front: Front, count: int = MARKED) -> Int[np.ndarray, " rows"]:
    """The best design in each objective, the most balanced one, and then those furthest from all chosen so far."""
    shares = _shares(front)
    chosen = {*shares.argmin(axis=0).tolist(), int(shares.max(axis=1).argmin())}
    while len(chosen) < min(count, len(front)):
        chosen.add(int(np.linalg.norm(shares[:, None] - shares[list(chosen)], axis=2).min(axis=1).argmax()))
    return np.array(sorted(chosen))


def _shares(front: Front) -> Float[np.ndarray, "designs objectives"]:
    spans = np.ptp(front.values, axis=0)
    return (front.values - front.values.min(axis=0)) / np.where(spans > 0, spans, 1.0)


def section(study: Study, front: Front) -> Markup:
    """A panel for each pair of objectives. The dots take the colour of the first category that varies on the front."""
    if not len(front):
        return Markup()
    objectives, inputs = (
        objective_columns(study, front),
        input_columns(study, without_dust(study.problem, front.solution.x)),
    )
    axes = [_axis(column, goal.maximize) for column, goal in zip(objectives, study.goal.objectives, strict=True)]
    varying = (each for each in inputs if each.values.dtype.kind in "OU" and 1 < len(set(each.values)) <= COLOURS)
    category = next(varying, Column("", np.full(len(front), "")))
    labels, colours = np.unique(category.values, return_inverse=True)
    worst = _shares(front).max(axis=1)
    return render(
        "front.html",
        front=front,
        objectives=objectives,
        formulas=[goal for goal in study.goal.objectives if goal.text != goal.name],
        inputs=inputs[:COLUMNS],
        panels=list(combinations(axes, 2)),
        category=category.name,
        labels=labels.tolist(),
        colours=colours,
        marked=spread_rows(front).tolist(),
        balanced=int(worst.argmin()),
        regret=100 * worst.min(),
    )


def _axis(column: Column, maximize: bool) -> Axis:
    name, values, unit = column
    span = np.ptp(values) or abs(values[0]) or 1.0
    low, length = (values.min() + values.max() - span) / 2 - MARGIN * span, (1 + 2 * MARGIN) * span
    ticks = round_numbers(low, low + length)
    title = f"{name}{f', {unit}' * bool(unit)} ({'more' if maximize else 'less'} is better)"
    return Axis(title, (values - low) / length, [((tick - low) / length, figure(tick, 8)) for tick in ticks])
