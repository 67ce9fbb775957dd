"""The picture of the choice: promised values and their intervals against the distance from the data.

It has a panel for the goal, and for the outputs under constraints. Positions are percentages of a panel.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.study import Study
from ogojax.design.searches.trust import Designs, Recommendation
from ogojax.design.searches.trust.witness import Interval
from ogojax.design.searches.trust.worst_case import (
    enclose,
    loss_interval,
    objective_forms,
    outputs_in_goal,
    worst_violation,
)

PANELS = 3
BINS = 40  # along the distance; each shows its design with the least cautious loss
PADDING, OVERHANG = 0.06, 0.25  # as shares of an axis

Measure: TypeAlias = Callable[[Float[np.ndarray, "points inputs"], Interval], Interval]


class Mark(NamedTuple):
    kind: str  # "tried", "listed", "chosen" or "optimum"
    left: float
    top: float
    interval: tuple[float, float]
    distance: float
    value: float
    low: float
    high: float


class Tick(NamedTuple):
    place: float
    value: float


class Panel(NamedTuple):
    name: str
    marks: list[Mark]
    ticks: list[Tick]
    limits: list[Tick]  # of the target, or of constraints
    measured: Tick | None  # the best measurement


class Chart(NamedTuple):
    panels: list[Panel]
    ticks: list[Tick]


class _Quantity(NamedTuple):
    name: str
    measure: Measure
    limits: list[float]
    best_row: int | None


def chart(study: Study, found: Recommendation) -> Chart:
    """For the first target that has a design."""
    target = int(found.target[0])
    kinds, shown = _shown(found, target)
    widest = max(shown.distance.max(), 1.0)

    def along(distance: np.ndarray) -> np.ndarray:  # the square root spreads out the many designs near the data
        return 100 * (PADDING / 3 + (1 - PADDING) * np.sqrt(distance / widest))

    panels = []
    for _, (name, measure, limits, row) in zip(range(PANELS), _quantities(study, found, target), strict=False):
        value, (low, high) = measure(shown.x, Interval(shown.y, shown.y)).high, measure(shown.x, shown.interval)
        measured = [] if row is None else measure(*_measured(study, found, np.array([row]))).high.tolist()
        listed = np.isin(kinds, ("listed", "chosen"))
        covered = np.concatenate([value, low[listed], high[listed], limits, measured])
        # Far from the data an interval can be vast. It may run off the panel, so that the others stay legible.
        least = max(min(covered.min(), low.min()), covered.min() - OVERHANG * np.ptp(covered))
        most = min(max(covered.max(), high.max()), covered.max() + OVERHANG * np.ptp(covered))
        span = most - least if most - least > 1e-9 * abs(most) else abs(most) or 1.0
        top, height = (least + most + span) / 2 + PADDING * span, (1 + 2 * PADDING) * span

        def down(values: np.ndarray, top: float = top, height: float = height) -> np.ndarray:
            return np.clip(100 * (top - values) / height, 0, 100)

        intervals = zip(down(high), down(low), strict=True)
        marks = map(Mark, kinds, along(shown.distance), down(value), intervals, shown.distance, value, low, high)
        ticks, lines, best = (
            list(map(Tick, down(np.array(values)), values))
            for values in (round_numbers(top - height, top), limits, measured)
        )
        panels.append(Panel(name, list(marks), ticks, lines, best[0] if best else None))
    steps = np.append(0, np.outer(10.0 ** np.arange(-2, 12), [1, 2, 5]))
    steps = steps[(steps <= widest) & ((steps == 0) | (steps >= widest / 60))]
    return Chart(panels, list(map(Tick, along(steps), steps)))


def round_numbers(low: float, high: float) -> list[float]:
    """A few evenly spaced ones, for an axis.

    >>> round_numbers(-3, 230)
    [0.0, 50.0, 100.0, 150.0, 200.0]
    """
    steps = 10 ** np.floor(np.log10((high - low) / 6)) * np.array([1, 2, 5, 10])
    step = steps[steps >= (high - low) / 6][0]
    return (step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0).tolist()


def _shown(found: Recommendation, target: int) -> tuple[np.ndarray, Designs]:
    """The designs to draw, the most important last, and the kind of each."""
    tried = Designs(**found.tried.arrays(found.tried.target == target))
    order = np.argsort(tried.cautious_loss)
    bins = (BINS * np.sqrt(tried.distance[order] / (tried.distance.max() or 1.0))).astype(int)
    listed = np.flatnonzero(found.target == target)
    parts = {
        "tried": tried.arrays(order[np.unique(bins, return_index=True)[1]]),
        "listed": found.arrays(listed[1:]),
        "optimum": found.best.arrays(np.flatnonzero(found.best.target == target)[:1]),
        "chosen": found.arrays(listed[:1]),
    }
    kinds = np.repeat(list(parts), [len(part["x"]) for part in parts.values()])
    return kinds, Designs.joined(list(parts.values()))


def _measured(study: Study, found: Recommendation, rows: np.ndarray) -> tuple[np.ndarray, Interval]:
    """Rows of the data as points without doubt. Outputs that do not matter may have any finite value."""
    y = np.where(np.isin(np.arange(len(study.outputs)), found.outputs), found.measurements.y[rows], found.y[0])
    return found.measurements.x[rows], Interval(y, y)


def _quantities(study: Study, found: Recommendation, target: int) -> Iterator[_Quantity]:
    problem, criteria = study.mean_problem, study.goal.objectives
    complete = np.flatnonzero(~np.isnan(found.measurements.y[:, found.outputs]).any(axis=1))
    rows = enclose(study, *_measured(study, found, complete))
    violation = worst_violation(problem, rows)

    def best_row(loss: np.ndarray) -> int | None:
        return int(complete[np.lexsort([loss, violation])[0]]) if len(complete) else None

    for criterion, form in zip(criteria, objective_forms(study, problem), strict=True):
        objective = _objective(study, criterion.value, form)
        name = criterion.text if len(criterion.text) <= 60 else criterion.name
        yield _Quantity(
            name, objective, _limits(study, criterion.name, target), best_row(rows.of(form[None]).high[:, 0])
        )

    row, in_goal = best_row(loss_interval(problem, rows, target).high), outputs_in_goal(study)
    summed_up = not criteria and not 0 < len(in_goal) < PANELS
    if summed_up:
        name = "change from the given design" if study.goal.kind == "nearest" else "loss"
        yield _Quantity(name, lambda x, y: loss_interval(problem, enclose(study, x, y), target), [], row)
    for place in found.outputs[len(in_goal) if summed_up else 0 :]:
        if (name := study.outputs[place]) not in [criterion.name for criterion in criteria]:
            yield _Quantity(name, _output(place), _limits(study, name, target), row if place in in_goal else None)


def _objective(study: Study, in_users_units: Callable[[np.ndarray], np.ndarray], form: np.ndarray) -> Measure:
    return lambda x, y: Interval(*(in_users_units(end[:, 0]) for end in enclose(study, x, y).of(np.abs(form[None]))))


def _output(place: int) -> Measure:
    return lambda _, y: Interval(y.low[:, place], y.high[:, place])


def _limits(study: Study, name: str, target: int) -> list[float]:
    """The ends of an output's target, and the constraints on it alone."""
    if name not in study.outputs:
        return []
    place = study.outputs.index(name)
    ends = [] if study.goal.range is None else [np.atleast_2d(end)[target, place] for end in study.goal.range]
    for row in study.constraints:
        if np.flatnonzero(row.coefficients).tolist() == [study.problem.network.inputs + place]:
            ends.append(row.bound / row.coefficients.sum())
    return sorted({float(end) for end in ends if np.isfinite(end)})
