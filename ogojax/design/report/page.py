"""`report.html`: one page that needs no network and runs no script. The template escapes all text."""

from collections import Counter
from itertools import islice

import numpy as np
from jaxtyping import Int

from ogojax.design.reading.study import Study
from ogojax.design.reading.targets import wanted
from ogojax.design.report import front, trust
from ogojax.design.report.charts import Shares, Strip, shares, strip
from ogojax.design.report.columns import changes, input_columns, input_places, output_columns
from ogojax.design.report.formats import Column, render, without_dust
from ogojax.design.report.limits import limits
from ogojax.design.report.proof import proof_sentences
from ogojax.design.report.selection import (
    constrained,
    in_goal,
    shortlist,
    shown_inputs,
    shown_name,
    shown_outputs,
    telling_outputs,
)
from ogojax.design.report.sentences import advice, cautions, headline, leading_designs
from ogojax.design.searches.candidates import Candidates
from ogojax.design.searches.outcome import Outcome
from ogojax.problem.losses import CrossEntropy

COLUMNS = 12  # of inputs, and of outputs
STRIPS = 24


def render_report(outcome: Outcome) -> str:
    study, found, solution = outcome.study, outcome.candidates, outcome.ends.solution
    return str(
        render(
            "report.html",
            outcome=outcome,
            study=study,
            found=found,
            headline=headline(outcome),
            advice=advice(outcome),
            cautions=cautions(outcome),
            changes=_changes(outcome),
            leading=list(leading_designs(outcome)),
            proofs=proof_sentences(outcome),
            recommendation=trust.section(study, outcome.recommendation),
            front="" if outcome.front is None else front.section(study, outcome.front),
            designs=_designs(outcome) if len(found) else None,
            statuses=Counter(solution.status.tolist()).most_common(),
            tolerances=(solution.tol.min(), solution.tol.max()) if len(solution) else (),
            measures=_measures(study),
        )
    )


def _designs(outcome: Outcome) -> dict:
    """What the page shows of the candidates. Charts mark the design that is listed first."""
    study, found = outcome.study, outcome.candidates
    rows = shortlist(study.problem, found) if outcome.front is None else front.spread_rows(outcome.front)
    x, first = found.x[rows], found.x[rows[:1]]
    return {
        "rows": rows.tolist(),
        "inputs": shown_inputs(study, x, COLUMNS),
        "outputs": shown_outputs(study, x, COLUMNS),
        "cut": max(len(input_places(study)), len(study.outputs)) > COLUMNS,
        "members": _members(study, first),
        "input_strips": _input_strips(study, found, rows[0]),
        "free": len(_free_inputs(study)),
        "output_strips": _output_strips(study, found, rows),
        "limits": limits(study, found.x, rows[0]),
    }


def _measures(study: Study) -> list[tuple[str, float | None, float | None]]:
    """The weight and the R² of each output that has either."""
    weights = np.zeros(len(study.outputs)) if study.goal.weights is None else study.goal.weights
    return [
        (study.outputs[place], float(weights[place]) or None, None if np.isnan(study.fit[place]) else study.fit[place])
        for place in telling_outputs(study)[:STRIPS]
        if weights[place] or not np.isnan(study.fit[place])
    ]


def _changes(outcome: Outcome) -> list[tuple[Column, float | str, np.ndarray]]:
    """Of the leading designs. The inputs that changed come first, and only the unchanged are ever left out."""
    if outcome.study.goal.kind != "nearest" or not outcome.found:
        return []
    named = changes(outcome.study, np.array(list(leading_designs(outcome).values())))
    return sorted(named, key=lambda each: not each[2].any())[: max(STRIPS, sum(bool(each[2].any()) for each in named))]


def _members(study: Study, first: np.ndarray) -> list[Column]:
    """For each output, the prediction of each member of an ensemble."""
    members = study.members(first)
    if members is None:
        return []
    names = [(study.outputs[place], place) for place in telling_outputs(study)[:STRIPS]]
    return [Column(name, members[:, 0, place], study.units.get(name, "")) for name, place in names]


def _first(rows: Int[np.ndarray, " rows"], row: int) -> Int[np.ndarray, " rows"]:
    return np.append(row, rows[rows != row])


def _output_strips(study: Study, found: Candidates, rows: Int[np.ndarray, " shown"]) -> list[Strip]:
    """For each target, the outputs of the goal. An axis spans what the model gives over the domain."""
    problem, goal = study.problem, study.goal
    predicted, sampled = (
        {column.name: column for column in output_columns(study, x)}
        for x in (found.x, problem.domain.from_unit(problem.scaled.samples))
    )
    if goal.range is None:
        names = [each.name for each in goal.objectives] or np.array(study.outputs)[constrained(study)][:STRIPS]
        order = _first(np.arange(len(found)), rows[0])
        return [
            strip(name, predicted[name].unit, predicted[name].values[order], sampled[name].values) for name in names
        ]
    leaders, strips = rows if problem.targets > 1 else rows[:1], []
    for row, place in islice(((row, place) for row in leaders for place in np.flatnonzero(in_goal(study))), STRIPS):
        target, (name, values, unit) = found.target[row], predicted[shown_name(study, int(place))]
        band = goal.range.low[target, place], goal.range.high[target, place]
        if np.isfinite(band).any():
            axis = [0, 1] if isinstance(problem.loss, CrossEntropy) else sampled[name].values
            note = f"target{f' {target + 1}' * (problem.targets > 1)} {wanted(*band)} {unit}".strip()
            order = _first(np.flatnonzero(found.target == target), row)
            strips.append(strip(name, note, values[order], np.append(axis, band), band))
    return strips


def _free_inputs(study: Study) -> list[int]:
    """Their places among `input_columns`."""
    free = study.problem.domain.upper > study.problem.domain.lower
    return [number for number, places in enumerate(input_places(study)) if free[places].any()]


def _input_strips(study: Study, found: Candidates, row: int) -> list[Strip | Shares]:
    """The free inputs. Of very many, those on which the designs differ most."""
    domain, x = study.problem.domain, without_dust(study.problem, found.x[_first(np.arange(len(found)), row)])
    columns, places, spread = input_columns(study, x), input_places(study), domain.to_unit(x).std(axis=0)
    strips: list[Strip | Shares] = []
    for number in sorted(sorted(_free_inputs(study), key=lambda each: -spread[places[each]].max())[:STRIPS]):
        (name, values, unit), place = columns[number], places[number][0]
        if values.dtype == object:
            strips.append(shares(name, values))
        else:
            measured = (study.data.x[:, place].min(), study.data.x[:, place].max()) if study.data else None
            strips.append(strip(name, unit, values, np.array([domain.lower[place], domain.upper[place]]), measured))
    return strips
