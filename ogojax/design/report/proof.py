"""What a global proof says, in the user's names and units. Numbers are rounded so that each sentence stays true."""

import numpy as np

from ogojax.bounding.answer import Ending, rounded_down, rounded_up
from ogojax.design.reading.goal import Criterion
from ogojax.design.reading.study import Study
from ogojax.design.report.formats import figure
from ogojax.design.searches.outcome import Outcome, Proof
from ogojax.problem.losses import Absolute, Squares


def proof_sentences(outcome: Outcome) -> list[str]:
    """One for each target, or for each objective of a trade-off. All of them are about the model."""
    many = outcome.study.problem.targets > 1
    sentences = [f"Target {proof.number + 1}: " * many + _sentence(outcome, proof) for proof in outcome.proofs]
    return list(dict.fromkeys(sentences))  # each objective's proof may find that there is no design


def _sentence(outcome: Outcome, proof: Proof) -> str:
    found = proof.found
    if found.status is Ending.INFEASIBLE:
        parts = ["No design meets the constraints."]
    elif not np.isfinite(found.bound):
        parts = ["Nothing is proved."]
    else:
        parts = _bounded(outcome, proof)
    if proof.improved:
        parts.append("The proof found a better design than the local search, and it has joined the candidates.")
    if found.status in (Ending.TIME_LIMIT, Ending.INTERRUPTED):
        parts.append("The search was cut short: more seconds may tighten this.")
    elif found.status in (Ending.STALLED, Ending.TOO_LARGE):
        parts.append(found.status.message)
    if not found.checkable:
        parts.append(f"This rests on {found.source}, and is not independently checked.")
    return " ".join(parts)


def _bounded(outcome: Outcome, proof: Proof) -> list[str]:
    study, found, bound = outcome.study, outcome.candidates, proof.found.bound
    if outcome.front is not None:
        objective, losses = study.goal.objectives[proof.number], outcome.front.values[:, proof.number]
        return _extreme(study, objective, bound, losses.min(initial=np.inf), "the front's best")
    rows = found.target == proof.number
    best = found.loss[rows].min(initial=np.inf)
    if study.goal.kind == "extreme":
        return _extreme(study, study.goal.objectives[0], bound, best, "the first candidate")
    if found.reached[rows].any():
        what = "changes nothing" if study.goal.kind == "nearest" else "reaches the target"
        return [f"A candidate {what}, so no design beats it."]
    if study.goal.kind == "nearest":
        least = f"No design meets the constraints with a change below {_down(max(bound, 0))}, in shares of each range."
        return [least, _beats("the first candidate", best - bound, "")]
    beats = _beats("the first candidate's loss", best - bound, "")
    if proof.found.likeliest is not None:
        return [f"No design gives the target a probability above {_up(min(proof.found.likeliest, 1))}.", beats]
    least = _least_miss(study, proof.number, bound)
    verdict = (
        "The target cannot be reached" if proof.found.unreachable else "Whether the target can be reached is undecided"
    )
    return [f"{verdict}{f': {least}' * (bound > 0)}.", beats]


def _extreme(study: Study, objective: Criterion, bound: float, best: float, which: str) -> list[str]:
    sign, unit = -1 if objective.maximize else 1, f" {study.units.get(objective.name, '')}".rstrip()
    limit, value = objective.value(sign * np.array([bound, best]))
    side = f"above {_up(limit)}" if objective.maximize else f"below {_down(limit)}"
    gap = sign * (value - limit) if np.isfinite(best) else np.inf
    worst = " on its worst member" * study.worst
    return [f"No design has {objective.text} {side}{unit}{worst}.", _beats(which, gap, unit)]


def _beats(which: str, gap: float, unit: str) -> str:
    if not np.isfinite(gap):
        return "Whether any design meets the constraints is undecided."
    return f"None beats {which}" + f" by more than {_up(gap, 2)}{unit}" * bool(gap > 0) + "."


def _least_miss(study: Study, target: int, bound: float) -> str:
    """A bound on the loss of a single output is one on its miss."""
    problem, loss = study.problem, study.problem.loss
    low, high = (np.atleast_2d(end)[target] for end in problem.range)
    aimed = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    plain = len(aimed) == 1 and not study.worst and problem.network.heads[aimed[0]] is None
    if not (plain and isinstance(loss, Squares | Absolute) and bound > 0):
        return f"every design has a loss of at least {_down(bound)}"
    miss, name = (bound / loss.weights[aimed[0]]) ** (0.5 if isinstance(loss, Squares) else 1), study.outputs[aimed[0]]
    return f"every design misses {name} by at least {_down(miss, 4)} {study.units.get(name, '')}".strip()


def _down(number: float, digits: int = 6) -> str:
    return figure(rounded_down(number, digits), 15)


def _up(number: float, digits: int = 6) -> str:
    return figure(rounded_up(number, digits), 15)
