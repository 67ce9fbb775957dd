"""Recommended designs in words, tables and a picture: parts for the terminal, the page and `recommended.csv`."""

from typing import Any

import numpy as np
from jaxtyping import Int
from markupsafe import Markup

from ogojax.design.reading.study import Study
from ogojax.design.report.columns import input_columns, output_columns, with_users_names
from ogojax.design.report.formats import Column, counted, figure, render, text_table, without_dust
from ogojax.design.report.trust_chart import chart
from ogojax.design.searches.trust import Recommendation
from ogojax.design.searches.trust.back_off import has_limits
from ogojax.design.searches.trust.ranking import evenly
from ogojax.design.searches.trust.worst_case import enclose, outputs_that_matter, worst_residuals
from ogojax.methods.protocol import Status
from ogojax.problem.names import listed

LOW_COVERAGE = 0.9
LOW_R_SQUARED = 0.3
NEGLIGIBLE = 1e-3  # of an output's measured range
TESTS = 8  # outputs whose test the page shows
CANDIDATES = "while the candidates are the model's own optima, however far from the data."
CERTIFIED = (Status.CERTIFIED, Status.TARGET_REACHED, Status.CERTIFIED_DISCRETE)


def columns(study: Study, found: Recommendation) -> list[Column]:
    """Those of `recommended.csv`. Without a witness there are no intervals, and so no cautious loss."""
    ours = []
    if found.validation:
        for place in np.sort(found.outputs):
            ours += [
                Column(f"{study.outputs[place]}_{side}", ends[:, place], study.units.get(study.outputs[place], ""))
                for side, ends in (("low", found.low), ("high", found.high))
            ]
        ours.append(Column("cautious_loss", found.cautious_loss))
    ours += [Column("data_distance", found.distance), Column("status", found.status)]
    if found.validation and len(study.problem.output_rows.bound):
        ours.append(Column("constraints_hold", found.holds))
    if study.problem.targets > 1:
        ours.append(Column("target_number", found.target + 1))
    return with_users_names(input_columns(study, found.x), output_columns(study, found.x), ours)


def headline(study: Study, found: Recommendation | None) -> str:
    """What is recommended, and how the two lists differ."""
    if found is None:
        if study.trust is None or not len(outputs_that_matter(study)):
            return ""
        return "These designs rest on the model alone. Give `data` with measured outputs to have them checked."
    if not len(found):
        return "No design can be recommended."
    count = counted(len(found), "recommended design")
    if found.validation and study.goal.kind == "trade_off":
        return f"{count}. They are the front of the worst cases that the measurements leave open, {CANDIDATES}"
    if not found.validation:
        return f"{count}, with no interval. They rank by nearness to the data, {CANDIDATES}"
    first = found.outputs[0]
    low, high = _ends(found.low[0, first], found.high[0, first])
    return (
        f"{count}. For the first, expect {study.outputs[first]} between {low} and {high}{_unit(study, first)}. They "
        f"rank by the worst case that the measurements leave open, {CANDIDATES}"
    )


def cautions(study: Study, found: Recommendation | None) -> list[str]:
    """What the measurements say against the model, and what is known against the witness."""
    if found is None:
        return []
    notes = [_none_listed(study, found), _outside_interval(study, found), _beyond_measurements(study, found)]
    if found.obstacle:
        notes.append(f"No witness could be fitted: {found.obstacle}. Designs are ranked by nearness to the data.")
    if len(found) and not found.holds[_firsts(found)].all():
        which = "No design" if study.problem.targets == 1 else "For some targets, no design"
        notes.append(
            f"{which} keeps the output constraints throughout its intervals. The recommended ones meet them in the "
            "model, and may break them in reality."
        )
    if test := found.validation:
        if test.coverage[worst := test.coverage.argmin()] < LOW_COVERAGE:
            notes.append(
                f"The witness covers only {test.coverage[worst]:.0%} of the {test.rows[worst]:,} measurements of "
                f"{study.outputs[found.outputs[worst]]} that it did not see, so its intervals may be too narrow."
            )
        if test.r_squared[worst := test.r_squared.argmin()] < LOW_R_SQUARED:
            notes.append(
                f"The inputs explain little of {study.outputs[found.outputs[worst]]}: on rows that it did not see, "
                f"the witness has R² = {test.r_squared[worst]:.2g}."
            )
    if outliers := found.measurements.outliers:
        cells = ", ".join(f"{study.outputs[place]} = {figure(value)}" for place, value in outliers[:3])
        notes.append(
            f"The witness ignores {counted(len(outliers), 'measurement')} far from all neighbouring rows: "
            f"{cells}{' and others' * (len(outliers) > 3)}."
        )
    return [note for note in notes if note]


def table(study: Study, found: Recommendation) -> str:
    """The first designs, for a terminal."""
    if not len(found):
        return ""
    rows = _shortlist(study, found, 5)
    inputs, outputs, _ = _groups(study, found, rows, inputs=8, outputs=2)
    status = [f"{found.status[row]}{'' if found.holds[row] else ', may break a constraint'}" for row in rows]
    return text_table([*inputs, *outputs, Column("status", np.array(status))])


def section(study: Study, found: Recommendation | None) -> Markup:
    """The page's table, picture and test of the witness."""
    if found is None or not len(found):
        return Markup()
    rows, tests = _shortlist(study, found, 8 if study.problem.targets == 1 else 50), []
    if found.validation:
        shown = np.sort(np.argsort(found.validation.r_squared, kind="stable")[:TESTS])
        tests = [(study.outputs[found.outputs[place]], *(each[place] for each in found.validation)) for place in shown]
    return render(
        "trust.html",
        study=study,
        found=found,
        rows=rows.tolist(),
        groups=_groups(study, found, rows, inputs=12, outputs=4),
        certified=CERTIFIED,
        backed_off=bool(found.validation) and has_limits(study.mean_problem),
        chart=chart(study, found),
        tests=tests,
    )


def _firsts(found: Recommendation) -> Int[np.ndarray, " targets"]:
    return np.unique(found.target, return_index=True)[1]


def _shortlist(study: Study, found: Recommendation, count: int) -> Int[np.ndarray, " shown"]:
    if study.problem.targets > 1:
        return _firsts(found)[:count]
    rows = np.arange(len(found))
    return evenly(rows, count) if study.goal.kind == "trade_off" else rows[:count]


def _groups(study: Study, found: Recommendation, rows: np.ndarray, *, inputs: int, outputs: int) -> list[list[Column]]:
    """Columns for a reader: the inputs; added objectives, and outputs with their intervals; and the ranking's."""
    x = found.x[rows]
    target = [Column("target", found.target[rows] + 1)] * (study.problem.targets > 1)
    by_name = {column.name: column for column in output_columns(study, x)}
    values = [by_name[criterion.name] for criterion in study.goal.objectives if criterion.added]
    for place in found.outputs[:outputs]:
        name = study.outputs[place]
        column = by_name[name]
        if study.surrogate.classifier:  # beside a target in probabilities, a logit would be taken for one
            column = by_name.get(f"P({name})", column)
        values.append(column)
        if found.validation:
            spans = [" to ".join(_ends(found.low[row, place], found.high[row, place])) for row in rows]
            values.append(Column("expect", np.array(spans), column.unit))
    ranking = [Column("cautious loss", found.cautious_loss[rows])] if found.validation else []
    ranking.append(Column("distance", found.distance[rows].round(2)))
    return [target + input_columns(study, without_dust(study.problem, x))[:inputs], values, ranking]


def _ends(*numbers: Any) -> list[str]:
    """In the fewest digits, from three, that tell them apart."""
    digits = next((count for count in range(3, 9) if len({figure(n, count) for n in numbers}) == len(numbers)), 3)
    return [figure(number, digits) for number in numbers]


def _unit(study: Study, place: int) -> str:
    return f" {unit}" if (unit := study.units.get(study.outputs[place])) else ""


def _none_listed(study: Study, found: Recommendation) -> str | None:
    lacking = np.setdiff1d(np.arange(study.problem.targets), found.target)
    near = found.tried.distance[np.isin(found.tried.target, lacking)]
    if not len(near):  # nothing is feasible at all, which the candidates' notes tell
        return None
    which = f" for target {listed([str(number + 1) for number in lacking])}" * (study.problem.targets > 1)
    return (
        f"No design{which} was found within a data_distance of {study.trust:g}. The nearest lies at "
        f"{near.min():.3g}. Raise the radius, or widen the inputs' ranges and the constraints."
    )


def _outside_interval(study: Study, found: Recommendation) -> str | None:
    if not found.validation:
        return None
    y, low, high = (values[:, found.outputs] for values in (found.best.y, found.best.low, found.best.high))
    outside = _furthest_outside(found, y, low, high)
    if not (worst := outside or _least_safe(study, found)):
        return None
    place = found.outputs[worst[1]]
    value, *ends = _ends(y[worst], low[worst], high[worst])
    risk = "" if outside else ", which may break a constraint"
    return (
        f"{_best_design(study, found, worst[0])} promises {study.outputs[place]} = {value}, but the witness expects "
        f"between {ends[0]} and {ends[1]}{_unit(study, place)} there{risk}."
    )


def _least_safe(study: Study, found: Recommendation) -> tuple[int, int] | None:
    """The one of the model's best designs that may break a constraint most, and the output that is most to blame."""
    problem, best = study.mean_problem, found.best
    if best.holds.all():
        return None
    enclosure, row = enclose(study, best.x, best.interval), int(best.violation.argmax())
    constraint = (worst_residuals(problem, enclosure)[row] / problem.scaled.spreads).argmax()
    doubts = np.abs(problem.output_rows.on_outputs[constraint] @ enclosure.on_outputs) * enclosure.radius[row]
    return row, int(doubts[found.outputs].argmax())


def _beyond_measurements(study: Study, found: Recommendation) -> str | None:
    y, measured = found.best.y[:, found.outputs], found.measurements.y[:, found.outputs]
    low, high = (np.broadcast_to(extreme.reduce(measured, axis=0), y.shape) for extreme in (np.fmin, np.fmax))
    if study.surrogate.classifier or not (worst := _furthest_outside(found, y, low, high)):
        return None
    place, above = found.outputs[worst[1]], y[worst] > high[worst]
    value, record = _ends(y[worst], (high if above else low)[worst])
    return (
        f"{_best_design(study, found, worst[0])} promises {study.outputs[place]} = {value}, but the "
        f"{'highest' if above else 'lowest'} ever measured is {record}{_unit(study, place)}."
    )


def _furthest_outside(
    found: Recommendation, y: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[int, int] | None:
    """The design and the output that lie furthest beyond their ends, as a share of the output's measured range."""
    measured = found.measurements.y[:, found.outputs]
    spread = np.fmax.reduce(measured, axis=0) - np.fmin.reduce(measured, axis=0)
    beyond = np.nan_to_num(np.maximum(low - y, y - high) / np.where(spread > 0, spread, np.inf))
    if not beyond.size or beyond.max() <= NEGLIGIBLE:
        return None
    return divmod(int(beyond.argmax()), beyond.shape[1])


def _best_design(study: Study, found: Recommendation, row: int) -> str:
    if study.goal.kind == "trade_off":
        return "A design on the model's front"
    return "The model's best design" + f" for target {found.best.target[row] + 1}" * (study.problem.targets > 1)
