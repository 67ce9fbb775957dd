"""What a run amounts to, in sentences. The terminal and the report show the same ones."""

import numpy as np
from jaxtyping import Bool, Float

from ogojax.bounding.solve_global import Ending
from ogojax.design.reading.study import Study
from ogojax.design.report import front, trust
from ogojax.design.report.columns import changes
from ogojax.design.report.formats import counted, figure, without_dust
from ogojax.design.report.limits import slacks
from ogojax.design.searches.outcome import Outcome
from ogojax.design.searches.trust import Designs
from ogojax.methods.protocol import Status
from ogojax.problem.names import shown
from ogojax.problem.reached import is_reached

TOLD_CHANGES = 8


def headline(outcome: Outcome) -> str:
    """Of the candidates."""
    found, starts = outcome.candidates, counted(outcome.starts, "start")
    if not len(found):
        return f"No design was found from {starts}."
    if outcome.front is not None:
        return front.headline(outcome.study, outcome.front)
    return f"{counted(len(found), 'distinct design')} from {starts}, {found.certified.sum():,} certified."


def advice(outcome: Outcome) -> str:
    """What is recommended, or that the designs rest on the model alone."""
    if not outcome.found or (outcome.recommendation is None and outcome.stopped is Status.INTERRUPTED):
        return ""
    return trust.headline(outcome.study, outcome.recommendation)


def leading_designs(outcome: Outcome) -> dict[str, Float[np.ndarray, " inputs"]]:
    """The first design of each list that has one, by what a reader calls it."""
    lists = {"first recommended design": outcome.recommendation, "first candidate": outcome.candidates}
    return {name: without_dust(outcome.study.problem, found.x[0]) for name, found in lists.items() if found}


def what_changed(outcome: Outcome) -> list[str]:
    """Under `nearest`, how the first design of each list differs from the given one."""
    sentences = []
    for which, x in leading_designs(outcome).items() if outcome.study.goal.kind == "nearest" else ():
        told = [
            f"{name} from {figure(before)} to {figure(values[0])} {unit}".strip()
            for (name, values, unit), before, moved in changes(outcome.study, x[None])
            if moved[0]
        ]
        more = f" and {counted(len(told) - TOLD_CHANGES, 'more input')}" * (len(told) > TOLD_CHANGES)
        sentences.append(f"The {which} changes {', '.join(told[:TOLD_CHANGES]) or 'nothing'}{more}.")
    return sentences


def cautions(outcome: Outcome) -> list[str]:
    """Whatever the user must know before using the designs, the gravest first."""
    study, found = outcome.study, outcome.candidates
    notes = [*outcome.notes, _infeasible(outcome), *study.warnings, *trust.cautions(study, outcome.recommendation)]
    if outcome.found and study.goal.kind == "target":
        notes.append(_unreached(outcome))
    if (flat := found.status == Status.PLATEAU).any():
        notes.append(
            f"{counted(found.starts[flat].sum(), 'start')} ended on a plateau, where the loss does not respond to the "
            "inputs. Each plateau is listed once, by one of its points, with the status plateau."
        )
    if found.far is not None and found.far[:1].any() and outcome.recommendation is None and outcome.front is None:
        notes.append("The design with the least loss is far from the training data, so its prediction may be wrong.")
    return [note for note in notes if note]


def _unreached(outcome: Outcome) -> str:
    """A search near the data may reach a target that none of the user's starts did."""
    study, found, recommended = outcome.study, outcome.candidates, outcome.recommendation
    targets, own = study.problem.targets, set(found.target[found.reached])
    further = set(recommended.target[_reaches(study, recommended)]) - own if recommended else set()
    if len(own) == targets:
        return ""
    if targets > 1:
        alone = f", {len(further)} of them by recommended designs alone" * bool(further)
        return f"{len(own | further)} of {targets} targets were reached within the tolerance{alone}."
    if further:
        return "A recommended design reaches the target in the model, but no candidate does. Try more starts."
    return "No design reaches the target within the tolerance. These come closest."


def _reaches(study: Study, designs: Designs) -> Bool[np.ndarray, " designs"]:
    """Their statuses cannot tell: those are about ranges that were moved inward."""
    objective, y = study.plan.objective.take(designs.target), study.problem.network(designs.x)
    near = objective.loss.value(y, objective.target) - objective.loss.floor <= objective.tol
    return near & (study.plan.tol is not None or is_reached(objective, study.problem.scaled.output_spreads, y))


def _infeasible(outcome: Outcome) -> str:
    study, solution = outcome.study, outcome.ends.solution
    failed = np.isin(solution.status, np.array([Status.INFEASIBLE, Status.EMPTY_BOX]))
    if not failed.any():
        return ""
    starts = counted(failed.sum(), "start")
    if (
        study.discrete.restricts or outcome.front is not None
    ):  # their rows are choices and levels, not the user's starts
        if len(outcome.candidates) or not outcome.complete:
            return ""
    elif not outcome.complete:
        return f"{starts} had not yet met the output constraints, and gave no design."
    elif len(outcome.candidates):
        return f"{starts} found no point that meets the output constraints, and gave no design."
    if outcome.recommendation is not None and len(outcome.recommendation.tried):
        return "No start met the output constraints, but the searches near the data did. Try more starts."
    allowed = " on allowed values" * bool(study.discrete.restricts)
    room, tight = slacks(study, solution.x[failed])
    if not room.size:
        return f"No point{allowed} was found. Allow more values, or widen the inputs' ranges."
    scale = np.maximum(np.abs(room).max(axis=0), np.finfo(float).tiny)
    nearest = np.minimum(room / scale, 0).sum(axis=1).argmax()
    broken = np.flatnonzero((room[nearest] < 0) & ~tight[nearest]).tolist() or [room[nearest].argmin()]
    misses = " and ".join(f"{shown(study.constraints[row].text)} by {-room[nearest, row]:.4g}" for row in broken)
    proved = any(proof.found.status is Ending.INFEASIBLE for proof in outcome.proofs)
    remedy = "or widen the inputs' ranges" if proved else "widen the inputs' ranges, or try more starts"
    return (
        f"The constraints could not be met{allowed} from any start: infeasible. The nearest point misses {misses}. "
        f"Relax them, {remedy}."
    )
