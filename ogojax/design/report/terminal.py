"""What `ogojax solve` says when it is done."""

import numpy as np

from ogojax.design.report import front, trust
from ogojax.design.report.formats import Column, text_table
from ogojax.design.report.proof import proof_sentences
from ogojax.design.report.selection import shown_inputs, shown_outputs
from ogojax.design.report.sentences import advice, cautions, headline, what_changed
from ogojax.design.searches.outcome import Outcome

DESIGNS = 5
INPUTS = 8
OUTPUTS = 3


def summarise(outcome: Outcome) -> str:
    """The recommended designs, then the model's own, then what is proved, then the notes."""
    study, notes = outcome.study, cautions(outcome)
    if outcome.recommendation is None or not outcome.found:
        parts = [f"{study.goal.sentence}\n{headline(outcome)}"]
        notes.append(advice(outcome))
    else:
        parts = [f"{study.goal.sentence}\n{advice(outcome)}", trust.table(study, outcome.recommendation)]
        parts.append(f"In the model alone: {headline(outcome)}")
    parts += [_table(outcome), "\n".join(what_changed(outcome))]
    parts.append("\n".join(f"Proof: {sentence}" for sentence in proof_sentences(outcome)))
    parts.append("\n".join(f"Note: {note}" for note in notes if note))
    return "\n\n".join(filter(None, parts))


def _table(outcome: Outcome) -> str:
    """The first rows of `candidates.csv`; of many targets each one's first, and of a front a few along it."""
    study, found = outcome.study, outcome.candidates
    if not len(found):
        return ""
    rows, columns = np.arange(len(found))[:DESIGNS], []
    if study.problem.targets > 1:
        rows = found.firsts[:DESIGNS]
        columns.append(Column("target", found.target[rows] + 1))
    elif outcome.front is not None:
        rows = front.spread_rows(outcome.front, DESIGNS)
        columns.append(Column("row", rows + 1))
    columns += shown_inputs(study, found.x[rows], INPUTS) + shown_outputs(study, found.x[rows], OUTPUTS)
    if study.goal.kind == "nearest":
        columns.append(Column("change", found.loss[rows]))
    if outcome.front is None:
        columns.append(Column("starts", found.starts[rows]))
    far = np.zeros(len(found), bool) if found.far is None else found.far
    columns.append(
        Column("status", np.array([f"{found.status[row]}{', far from data' * int(far[row])}" for row in rows]))
    )
    return text_table(columns)
