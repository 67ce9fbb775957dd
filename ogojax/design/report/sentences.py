"""What a result amounts to, in sentences. The terminal and the report show the same ones."""

import numpy as np

from ogojax.design.reading.study import Study
from ogojax.design.searches.candidates import Candidates, slacks
from ogojax.methods.protocol import Status
from ogojax.problem.losses import Linear
from ogojax.problem.names import shown
from ogojax.results import Result


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def headline(found: Candidates, result: Result) -> str:
    starts = counted(len(result.starts), "start")
    if not len(found):
        return f"No design was found from {starts}."
    return f"{counted(len(found), 'distinct design')} from {starts}, {found.certified.sum():,} certified."


def cautions(study: Study, found: Candidates, result: Result) -> list[str]:
    """Whatever the user must know before using the designs, the gravest first."""
    notes = [] if result.complete else [result.summary]
    notes += _infeasible(study, found, result) + study.warnings
    if not len(found):
        return notes
    if not isinstance(study.problem.loss, Linear):
        reached = np.unique(found.target[found.reached])
        if study.problem.targets > 1 and len(reached) < study.problem.targets:
            notes.append(f"{len(reached)} of {study.problem.targets} targets were reached within the tolerance.")
        elif not len(reached):
            notes.append("No design reaches the target within the tolerance. These come closest.")
    if (flat := found.status == Status.PLATEAU).any():
        notes.append(
            f"{counted(found.starts[flat].sum(), 'start')} ended on a plateau, where the loss does not respond to the "
            "inputs. Each plateau is listed once, by one of its points, with the status plateau."
        )
    if found.far is not None and found.far[0]:
        notes.append("The design with the least loss is far from the training data, so its prediction may be wrong.")
    return notes


def _infeasible(study: Study, found: Candidates, result: Result) -> list[str]:
    solution = result.solution
    failed = solution.status == Status.INFEASIBLE
    if not failed.any():
        return []
    if (early := failed & ~result.finished).any():
        return [f"{counted(early.sum(), 'start')} had not yet met the output constraints, and gave no design."]
    if len(found) or not result.complete:
        return [
            f"{counted(failed.sum(), 'start')} found no point that meets the output constraints, and gave no design."
        ]
    room, tight = slacks(study.problem, solution.x[failed])
    scale = np.maximum(np.abs(room).max(axis=0), np.finfo(float).tiny)
    nearest = np.minimum(room / scale, 0).sum(axis=1).argmax()
    broken = np.flatnonzero((room[nearest] < 0) & ~tight[nearest]).tolist() or [room[nearest].argmin()]
    misses = " and ".join(
        f"{shown(study.problem.constraints[row].text)} by {-room[nearest, row]:.4g}" for row in broken
    )
    return [
        f"The output constraints could not be met from any start: infeasible. The nearest point misses {misses}. "
        "Relax them, widen the inputs' ranges, or try more starts."
    ]
