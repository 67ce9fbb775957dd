"""From a study to its designs: which searches run, and in what order."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.bounding.solve_global import GlobalSolution
from ogojax.design.reading.study import Study
from ogojax.design.searches.candidates import Candidates, Ends, find_candidates, listing
from ogojax.design.searches.discrete import claims, on_allowed_values, search_discrete
from ogojax.design.searches.journal import Journal
from ogojax.design.searches.probing import improve_nearby, solve_each
from ogojax.design.searches.solver import Solver
from ogojax.design.searches.trade_off import Front, trace_front, with_extremes
from ogojax.design.searches.trust import Recommendation, recommend
from ogojax.design.searches.trust.worst_case import objective_forms
from ogojax.methods.protocol import Status
from ogojax.problem.losses import Linear
from ogojax.problem.problem import Problem
from ogojax.solving.solution import Solution, concatenate


class Proof(NamedTuple):
    """A global search for one target, or for one objective of a trade-off."""

    number: int  # of that target or objective, from 0
    found: GlobalSolution
    improved: bool  # it found a better design than the local searches had


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """All that a run found."""

    study: Study
    ends: Ends
    candidates: Candidates
    starts: int  # how many of the user's were begun. Further searches give `ends` other rows.
    front: Front | None = None
    recommendation: Recommendation | None = None
    proofs: tuple[Proof, ...] = ()
    stopped: Status | None = None  # why it is partial
    notes: tuple[str, ...] = ()  # on how it was cut short

    @property
    def complete(self) -> bool:
        return self.stopped is None

    @property
    def found(self) -> bool:
        """A search near the data may meet the constraints where none of the user's starts did."""
        return bool(len(self.candidates) or self.recommendation)

    @property
    def claims(self) -> dict[str, np.ndarray] | None:
        """What the checker needs for the statuses that no single search proves: those of discrete inputs and fronts."""
        study, found = self.study, self.candidates
        if not len(found):
            return None
        if self.front is not None:
            return self.front.claims
        if not study.discrete.restricts:
            return None
        return claims(study.problem, study.discrete, self.ends.solution.take(found.rows), target=found.target)


def search(study: Study, journal: Journal) -> Outcome:
    """The model's own optima, then the recommended designs, then the proof. Ctrl-C leaves out what has not begun."""
    first = journal.first()
    if study.goal.kind == "trade_off":
        outcome = _of_front(study, _traced(study, journal), len(first.solution))
    else:
        outcome = _optima(study, journal, first)
    outcome = _recommended(outcome, journal, journal)
    if study.prove is not None and journal.stopped is not Status.INTERRUPTED:
        proofs = _proofs(outcome, journal, study.prove)
        if any(proof.improved for proof in proofs):
            solver = _renamed(journal, "after-proof")
            outcome = _recommended(_joined(outcome, proofs, solver, journal), solver, journal)
        outcome = replace(outcome, proofs=proofs)
    return replace(outcome, stopped=journal.stopped, notes=journal.notes())


def _optima(study: Study, journal: Journal, first: Ends) -> Outcome:
    ends = first
    if study.discrete.restricts:
        ends = Ends(*search_discrete(journal, study.plan, study.discrete, first.solution))
    ends = _probed(study, ends, journal, journal)
    return Outcome(study, ends, _candidates(study, ends), len(first.solution))


def _probed(study: Study, ends: Ends, solver: Solver, journal: Journal) -> Ends:
    solver = on_allowed_values(solver, study.discrete)
    return improve_nearby(solver, study.plan, study.discrete, ends, study.merge, journal.stop)


def _candidates(study: Study, ends: Ends) -> Candidates:
    return find_candidates(study.problem, ends, study.data.x if study.data else None, study.merge)


def _traced(study: Study, solver: Solver, known: np.ndarray | None = None) -> Front:
    return trace_front(solver, study.plan, study.discrete, objective_forms(study, study.problem), known)


def _of_front(study: Study, front: Front, starts: int) -> Outcome:
    solution = front.solution if len(front) else front.attempts
    ends, rows = Ends(solution, np.zeros(len(solution), int)), np.arange(len(front))
    found = listing(ends, rows, np.ones_like(rows), study.data.x if study.data else None)
    return Outcome(study, ends, found, starts, front)


def _recommended(outcome: Outcome, solver: Solver, journal: Journal) -> Outcome:
    """Searches that are cut short give little more than their starts, so they replace no earlier recommendation."""
    study, found, has_earlier = outcome.study, outcome.candidates, outcome.recommendation is not None
    if journal.stopped is Status.INTERRUPTED or (has_earlier and journal.stopped is not None):
        return outcome
    best = found.x if outcome.front is not None else found.x[found.firsts]
    recommendation = recommend(study, best, on_allowed_values(solver, study.discrete))
    return outcome if has_earlier and journal.stopped is not None else replace(outcome, recommendation=recommendation)


def _proofs(outcome: Outcome, journal: Journal, seconds: float) -> tuple[Proof, ...]:
    """The seconds are shared evenly among the targets, or among the objectives of a trade-off."""
    study, found, problem = outcome.study, outcome.candidates, outcome.study.problem
    if outcome.front is None:
        names = [f"proof-{number + 1}" if problem.targets > 1 else "proof" for number in range(problem.targets)]
        questions = [(name, problem, number, found.target == number, found.loss) for number, name in enumerate(names)]
    else:
        forms = objective_forms(study, problem)
        questions = [
            (f"proof-objective-{number + 1}", _minimising(problem, row), 0, found.target == 0, values)
            for number, (row, values) in enumerate(zip(forms, outcome.front.values.T, strict=True))
        ]
    proofs = []
    for number, (name, question, target, rows, loss) in enumerate(questions):
        if journal.stopped is not Status.INTERRUPTED:
            known = found.x[rows]
            if recommended := outcome.recommendation:  # or the answer might doubt what one of them shows
                known = np.vstack([known, recommended.x[recommended.target == target]])
            answer = journal.prove(name, question, seconds / len(questions), target, known)
            margin = question.objective(study.plan.tol).take(target).stopping_gap(np.asarray(answer.loss))
            proofs.append(Proof(number, answer, bool(answer.loss < loss[rows].min(initial=np.inf) - margin)))
    return tuple(proofs)


def _minimising(problem: Problem, coefficients: Float[np.ndarray, " outputs"]) -> Problem:
    names = {"input_names": problem.input_names, "output_names": problem.output_names}
    return Problem(
        problem.network, None, problem.domain, Linear(coefficients), constraints=problem.constraints, **names
    )


def _joined(outcome: Outcome, proofs: tuple[Proof, ...], solver: Solver, journal: Journal) -> Outcome:
    """With the better designs of the proofs. A local search from each gives it a certificate, as every row has."""
    study, better = outcome.study, [proof for proof in proofs if proof.improved]
    x, target = np.array([proof.found.x for proof in better]), np.array([proof.number for proof in better])
    if outcome.front is not None:
        front = _traced(study, solver, x) if journal.stopped is None else None
        if front is None or journal.stopped is not None:  # a front that is cut short is worse than the one at hand
            front = with_extremes(solver, outcome.front, x, target)
        return replace(_of_front(study, front, outcome.starts), recommendation=outcome.recommendation)
    new = solve_each(on_allowed_values(solver, study.discrete), "best", study.plan, x, target)
    new = _probed(study, Ends(new, target), solver, journal).solution
    ends = Ends(concatenate([outcome.ends.solution, new]), np.append(outcome.ends.target, target))
    return replace(outcome, ends=ends, candidates=_candidates(study, ends))


def _renamed(solver: Solver, prefix: str) -> Solver:
    def solve(name: str, problem: Problem, starts: int | np.ndarray, bounds: tuple | None = None) -> Solution:
        return solver(f"{prefix}-{name}", problem, starts, bounds)

    return solve
