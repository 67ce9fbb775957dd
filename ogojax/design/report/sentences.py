"""What a run amounts to, in sentences. The terminal and the report show the same ones."""

import numpy as np

from ogojax.design.report import front, trust
from ogojax.design.report.columns import changes
from ogojax.design.report.formats import counted, figure, without_dust
from ogojax.design.report.limits import slacks
from ogojax.design.searches.outcome import Outcome
from ogojax.methods.protocol import Status
from ogojax.problem.names import shown

TOLD_CHANGES = 8


def headline(outcome: Outcome) -> str:
    """Of the candidates."""
    found, starts = outcome.candidates, counted(len(outcome.ends.solution), "start")
    if not len(found):
        return f"No design was found from {starts}."
    if outcome.front is not None:
        return front.headline(outcome.study, outcome.front)
    return f"{counted(len(found), 'distinct design')} from {starts}, {found.certified.sum():,} certified."


def advice(outcome: Outcome) -> str:
    """What is recommended, or that the designs rest on the model alone."""
    if outcome.recommendation is None and (outcome.stopped is Status.INTERRUPTED or not len(outcome.candidates)):
        return ""
    return trust.headline(outcome.study, outcome.recommendation)


def what_changed(outcome: Outcome) -> str:
    """Under `nearest`, how the first candidate differs from the given design."""
    study = outcome.study
    if study.goal.kind != "nearest" or not len(outcome.candidates):
        return ""
    told = [
        f"{name} from {figure(before)} to {figure(values[0])} {unit}".strip()
        for (name, values, unit), before, moved in changes(study, without_dust(study.problem, outcome.candidates.x[:1]))
        if moved[0]
    ]
    if not told:
        return "In the model, the given values meet the constraints as they are."
    more = f" and {counted(len(told) - TOLD_CHANGES, 'more input')}" * (len(told) > TOLD_CHANGES)
    return f"The least change in the model takes {', '.join(told[:TOLD_CHANGES])}{more}."


def cautions(outcome: Outcome) -> list[str]:
    """Whatever the user must know before using the designs, the gravest first."""
    study, found = outcome.study, outcome.candidates
    notes = [*outcome.notes, _infeasible(outcome), *study.warnings, *trust.cautions(study, outcome.recommendation)]
    if len(found) and study.goal.kind == "target":
        reached, targets = len(np.unique(found.target[found.reached])), study.problem.targets
        if targets > 1 and reached < targets:
            notes.append(f"{reached} of {targets} targets were reached within the tolerance.")
        elif not reached:
            notes.append("No design reaches the target within the tolerance. These come closest.")
    if (flat := found.status == Status.PLATEAU).any():
        notes.append(
            f"{counted(found.starts[flat].sum(), 'start')} ended on a plateau, where the loss does not respond to the "
            "inputs. Each plateau is listed once, by one of its points, with the status plateau."
        )
    if found.far is not None and found.far[:1].any() and outcome.recommendation is None and outcome.front is None:
        notes.append("The design with the least loss is far from the training data, so its prediction may be wrong.")
    return [note for note in notes if note]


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
    allowed = " on allowed values" * bool(study.discrete.restricts)
    room, tight = slacks(study, solution.x[failed])
    if not room.size:
        return f"No point{allowed} was found. Allow more values, or widen the inputs' ranges."
    scale = np.maximum(np.abs(room).max(axis=0), np.finfo(float).tiny)
    nearest = np.minimum(room / scale, 0).sum(axis=1).argmax()
    broken = np.flatnonzero((room[nearest] < 0) & ~tight[nearest]).tolist() or [room[nearest].argmin()]
    misses = " and ".join(f"{shown(study.constraints[row].text)} by {-room[nearest, row]:.4g}" for row in broken)
    return (
        f"The constraints could not be met{allowed} from any start: infeasible. The nearest point misses {misses}. "
        "Relax them, widen the inputs' ranges, or try more starts."
    )
