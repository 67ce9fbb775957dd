"""From a study with data to its recommended designs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.reading.study import Study
from ogojax.design.searches.candidates import distance_from_data
from ogojax.design.searches.solver import Solver, cut_short
from ogojax.design.searches.trade_off import improving_all
from ogojax.design.searches.trust.back_off import backed_off, has_limits, typical_margins
from ogojax.design.searches.trust.ladder import Ladder, boxes, choose_anchors, make_ladder
from ogojax.design.searches.trust.measurements import Measurements, cleaned
from ogojax.design.searches.trust.ranking import FEWEST_LISTED, Designs, by_cautious_loss, by_nearness
from ogojax.design.searches.trust.witness import Interval, Validation, Witness, fit_witness, obstacle
from ogojax.design.searches.trust.worst_case import (
    enclose,
    loss_interval,
    objective_forms,
    outputs_that_matter,
    worst_violation,
)
from ogojax.methods.protocol import Status
from ogojax.solving.solution import Solution

ANCHORS, FEWEST_ANCHORS = 64, 4  # in all, and for each target
# Multiples of the margins by which limits on outputs move in. The second round is for limits that leave little room.
BACK_OFFS = ((1.0, 1.5), (0.5, 0.0))


@dataclass(frozen=True, eq=False, repr=False)
class Recommendation(Designs):
    """The listed designs, by target and then best first, and what they were chosen from."""

    outputs: Int[np.ndarray, " some"]  # those in the goal or a constraint
    validation: Validation | None  # of the witness, for each of these; None without one
    obstacle: str | None  # why there is no witness, as a clause
    measurements: Measurements
    tried: Designs  # where the ladder's searches ended
    best: Designs  # the model's own best designs


class _Judge(NamedTuple):
    study: Study
    data: Measurements
    outputs: np.ndarray
    witness: Witness | None

    def interval(self, x: np.ndarray) -> Interval:
        """For all of the user's outputs. Where the witness has nothing to say, both ends are the model's value."""
        ends = np.stack([self.study.predict(x)] * 2)
        if self.witness:
            ends[:, :, self.outputs] = self.witness.interval(x)
        return Interval(*self.study.after_head(self.study.before_head(ends)))  # a head has a bounded range

    def __call__(self, x: np.ndarray, status: np.ndarray, target: np.ndarray) -> Designs:
        study, interval = self.study, self.interval(x)
        enclosure = enclose(study, x, interval)
        loss = loss_interval(study.mean_problem, enclosure, target).high
        witnessed = np.isin(np.arange(len(study.outputs)), self.outputs) & bool(self.witness)
        return Designs(
            x=x,
            y=study.predict(x),
            low=np.where(witnessed, interval.low, np.nan),
            high=np.where(witnessed, interval.high, np.nan),
            cautious_loss=loss,
            objectives=enclosure.of(objective_forms(study, study.mean_problem)).high
            if study.goal.kind == "trade_off"
            else loss[:, None],
            violation=worst_violation(study.mean_problem, enclosure),
            distance=distance_from_data(x, self.data.x)[0],
            status=status,
            target=target,
        )


def can_recommend(study: Study) -> bool:
    """Whether the data has something to add: measurements that matter, a radius to keep, or a classifier's rows."""
    if study.trust is None or study.data is None:
        return False
    measured = not np.isnan(study.data.y[:, outputs_that_matter(study)]).all()
    return bool(measured or np.isfinite(study.trust) or study.surrogate.classifier)


def recommend(study: Study, best: Float[np.ndarray, "designs inputs"], solver: Solver) -> Recommendation | None:
    """Designs that the measurements support. None under `trust: none`, or where the data has nothing to add.

    Args:
        best: the model's own best design for each target, or its front. It is judged like the others.
        solver: must itself keep to the allowed values of discrete inputs.
    """
    if not can_recommend(study):
        return None
    assert study.trust is not None and study.data is not None
    outputs, labels = outputs_that_matter(study), bool(study.surrogate.classifier)
    data = cleaned(study.data.x, np.where(np.isin(np.arange(len(study.outputs)), outputs), study.data.y, np.nan))
    reason = "the model predicts labels, not measurements" if labels else _obstacle(study, data, outputs)

    aims = _targets_of(study, best)
    ladder = make_ladder(study, data, dict(zip(aims.tolist(), best, strict=True)), measured=not reason)
    anchors = ladder.rows.x[choose_anchors(study, study.mean_problem, ladder, _anchors_each(study, 1)).ravel()]
    judge = _Judge(study, data, outputs, None if reason else fit_witness(data.x, data.y[:, outputs], anchors))
    tried = _climb(judge, ladder, anchors, solver)

    rank, unit, listed = by_nearness if reason else by_cautious_loss, study.problem.domain.to_unit(tried.x), []
    for target in range(study.problem.targets):
        rows = np.flatnonzero((tried.target == target) & (tried.distance <= study.trust))
        listed.append(rows[rank(Designs(**tried.arrays(rows)), unit[rows], study.merge)] if len(rows) else rows)
    return Recommendation(
        **tried.arrays(np.concatenate(listed)),
        outputs=outputs,
        validation=judge.witness.validation if judge.witness else None,
        obstacle=reason,
        measurements=data,
        tried=tried,
        best=judge(best, np.full(len(best), Status.UNDECIDED), aims),
    )


def _obstacle(study: Study, data: Measurements, outputs: np.ndarray) -> str | None:
    assert study.data is not None
    if not len(outputs):
        return "neither the goal nor a constraint involves an output"
    if reason := obstacle(data.x, data.y[:, outputs], [study.outputs[place] for place in outputs]):
        return reason
    for place in outputs:
        column = study.data.y[:, place]
        if len(np.unique(column[~np.isnan(column)])) == 2:
            return f"{study.outputs[place]} takes only two values in the data, which are labels, not measurements"
    return None


def _anchors_each(study: Study, searches: int) -> int:
    return max(FEWEST_ANCHORS, ANCHORS // study.problem.targets) // searches


def _targets_of(study: Study, best: np.ndarray) -> np.ndarray:
    """Each design's target. Where some target has no design, that for which it has the least loss."""
    if len(best) == study.problem.targets:
        return np.arange(len(best))
    y = study.predict(best)
    enclosure = enclose(study, best, Interval(y, y))
    losses = [loss_interval(study.mean_problem, enclosure, target).high for target in range(study.problem.targets)]
    return np.argmin(losses, axis=0)


def _climb(judge: _Judge, ladder: Ladder, anchors: np.ndarray, solver: Solver) -> Designs:
    """The feasible end points of the ladder's searches, which go on until enough of them keep their constraints."""
    targets, parts = judge.study.problem.targets, []
    for solutions in _rounds(judge, ladder, anchors, solver):
        for solution in solutions:
            rows = np.flatnonzero(solution.feasible)
            parts.append(judge(solution.x[rows], solution.status[rows], rows % targets).arrays())
        tried = Designs.joined(parts)
        enough = np.bincount(tried.target, tried.holds & (tried.distance <= ladder.radius), targets) >= FEWEST_LISTED
        if enough.all() or any(map(cut_short, solutions)):
            break
    return tried


def _rounds(judge: _Judge, ladder: Ladder, anchors: np.ndarray, solver: Solver) -> Iterator[list[Solution]]:
    study, mean = judge.study, judge.study.mean_problem
    y = study.predict(anchors)
    margins = typical_margins(
        mean, *(enclose(study, anchors, ends) for ends in (Interval(y, y), judge.interval(anchors)))
    )
    if study.goal.kind == "trade_off":
        forms = objective_forms(study, study.problem)
        solver = improving_all(solver, forms, np.ptp(study.problem.network(anchors) @ forms.T, axis=0))
    searches = 0
    for back_offs in BACK_OFFS if judge.witness and has_limits(mean) else [(0.0,)]:
        solutions = []
        for times in back_offs:
            on_mean = backed_off(mean, mean, margins, times)
            problem = on_mean if study.problem is mean else backed_off(study.problem, mean, margins, times)
            chosen = choose_anchors(study, on_mean, ladder, _anchors_each(study, len(back_offs)))
            searches += 1
            solutions.append(solver(f"ladder-{searches}", problem, *boxes(problem, ladder, chosen)))
        yield solutions
