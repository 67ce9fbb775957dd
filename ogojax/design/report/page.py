"""`report.html`: one page that needs no network and runs no script. The template escapes all text."""

from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import jinja2
import numpy as np

from ogojax.design.reading.goal import wanted
from ogojax.design.reading.study import Study
from ogojax.design.report.charts import Strip, strip
from ogojax.design.report.columns import probabilities
from ogojax.design.report.sentences import cautions, headline
from ogojax.design.searches.candidates import TIGHT, Candidates, slacks
from ogojax.problem.losses import Absolute, CrossEntropy, Linear, Squares
from ogojax.problem.problem import Problem
from ogojax.problem.targets import aimed_at
from ogojax.results import Result

DESIGNS = 8  # for one target; each of many targets shows its first
TARGETS = 50
COLUMNS = 12  # of inputs, and of outputs
STRIPS = 24
LIMITS = 40


class Limit(NamedTuple):
    text: str
    designs: int  # how many lie on it
    room: float | None  # what the first design has left; None where it lies on it


def shortlist(problem: Problem, found: Candidates) -> np.ndarray:
    """The rows to show. Designs that reach the target are equally good, so trust and variety decide among them."""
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


def telling_outputs(problem: Problem) -> np.ndarray:
    """All outputs: those of the goal, then those under constraints, then the rest."""
    return np.lexsort([~problem.output_rows.on_outputs.any(axis=0), ~_in_goal(problem)])


def shown_outputs(problem: Problem, found: Candidates) -> list[tuple[str, np.ndarray]]:
    """Named columns for a table. Beside a target in probabilities, a logit would be taken for one."""
    in_probabilities = isinstance(problem.loss, CrossEntropy)
    label, values = ("P({})", probabilities(problem, found.y)) if in_probabilities else ("{}", found.y)
    return [(label.format(problem.output_names[place]), values[:, place]) for place in telling_outputs(problem)]


def render_report(study: Study, found: Candidates, result: Result) -> str:
    problem, solution = study.problem, result.solution
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ogojax.design.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = figure
    found = replace(found, x=without_dust(problem, found.x))
    rows = shortlist(problem, found)
    outputs = telling_outputs(problem)
    weights = problem.loss.weights if isinstance(problem.loss, Squares | Absolute) else np.zeros(len(outputs))
    fit = np.append(study.fit, np.nan)  # an added objective has none
    return environment.get_template("report.html").render(
        study=study,
        problem=problem,
        found=found,
        result=result,
        headline=headline(found, result),
        cautions=cautions(study, found, result),
        rows=rows.tolist(),
        inputs=range(min(problem.network.inputs, COLUMNS)),
        outputs=shown_outputs(problem, found)[:COLUMNS],
        has_target=not isinstance(problem.loss, Linear),
        output_strips=_output_strips(problem, found, rows) if len(found) else [],
        input_strips=_input_strips(study, found, rows[0]) if len(found) else [],
        limits=_limits(problem, found, rows[0]) if len(found) else [],
        statuses=Counter(solution.status.tolist()).most_common(),
        tolerances=(solution.tol.min(), solution.tol.max()),
        measures=[
            (problem.output_names[place], weights[place] or None, None if np.isnan(fit[place]) else fit[place])
            for place in outputs[:STRIPS]
            if weights[place] or not np.isnan(fit[place])
        ],
    )


def without_dust(problem: Problem, x: np.ndarray) -> np.ndarray:
    """For display: an input that is zero but for rounding shows as 0."""
    return np.where(np.abs(x) < 1e-9 * (problem.domain.upper - problem.domain.lower), 0.0, x)


def figure(number: float, digits: int = 5) -> str:
    """
    >>> figure(101325.2), figure(0.331754), figure(-0.0), figure(1.5e-9, 2)
    ('101325', '0.33175', '0', '1.5e-09')
    """
    return f"{number:.0f}" if 10**digits <= abs(number) < 1e9 else f"{number + 0.0:.{digits}g}"


def _in_goal(problem: Problem) -> np.ndarray:
    if isinstance(problem.loss, Linear):
        return problem.loss.coefficients != 0
    if isinstance(problem.loss, CrossEntropy) and not problem.loss.binary:
        return np.atleast_2d(problem.range.low).max(axis=0) > 0
    return aimed_at(problem.range)


def _first(rows: np.ndarray, row: int) -> np.ndarray:
    return np.append(row, rows[rows != row])


def _output_strips(problem: Problem, found: Candidates, rows: np.ndarray) -> list[Strip]:
    """For each target, the outputs of the goal. An axis spans what the model gives over the domain."""
    y, sampled = found.y, problem.objective().model(problem.scaled.samples)
    in_probabilities = isinstance(problem.loss, CrossEntropy)
    if in_probabilities:
        y, sampled = probabilities(problem, y), np.outer([0, 1], np.ones(y.shape[1]))
    low, high = (np.atleast_2d(end) for end in problem.range)
    leaders = rows if problem.targets > 1 else rows[:1]
    pairs = ((row, place) for row in leaders for place in np.flatnonzero(_in_goal(problem)))
    strips = []
    for row, place in islice(pairs, STRIPS):
        target, name = found.target[row], problem.output_names[place]
        values = y[_first(np.flatnonzero(found.target == target), row), place]
        band = low[target, place], high[target, place]
        if isinstance(problem.loss, Linear):
            strips.append(strip(name, "", values, sampled[:, place]))
        elif np.isfinite(band).any():
            note = f"target{f' {target + 1}' * (problem.targets > 1)} {wanted(*band)}"
            name = f"P({name})" if in_probabilities else name
            strips.append(strip(name, note, values, np.append(sampled[:, place], band), band))
    return strips


def _input_strips(study: Study, found: Candidates, row: int) -> list[Strip]:
    """The free inputs. Of very many, those on which the designs differ most."""
    domain, x = study.problem.domain, found.x[_first(np.arange(len(found)), row)]
    free = np.flatnonzero(domain.upper > domain.lower)
    free = np.sort(free[np.argsort(-domain.to_unit(x).std(axis=0)[free], kind="stable")[:STRIPS]])
    return [
        strip(
            study.problem.input_names[place],
            "",
            x[:, place],
            np.array([domain.lower[place], domain.upper[place]]),
            (study.data.x[:, place].min(), study.data.x[:, place].max()) if study.data else None,
        )
        for place in free
    ]


def _limits(problem: Problem, found: Candidates, row: int) -> list[Limit]:
    """Every written constraint, and the bounds that designs lie on most often."""
    room, tight = slacks(problem, found.x)
    written = [
        Limit(constraint.text, tight[:, place].sum(), None if tight[row, place] else room[row, place])
        for place, constraint in enumerate(problem.constraints)
    ]
    domain, bounds = problem.domain, []
    width = domain.upper - domain.lower
    for sign, ends in ((">=", domain.lower), ("<=", domain.upper)):
        gaps = np.abs(found.x - ends)
        on = (gaps <= TIGHT * width) & (width > 0)
        for place in np.flatnonzero(on.any(axis=0)):
            text = f"{problem.input_names[place]} {sign} {figure(ends[place])}"
            bounds.append(Limit(text, on[:, place].sum(), None if on[row, place] else gaps[row, place]))
    return written + sorted(bounds, key=lambda limit: -limit.designs)[: max(LIMITS - len(written), 0)]
