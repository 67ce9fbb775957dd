"""Trace a Pareto front in a few batches, each of which starts from the best that the earlier ones found.

1. *Survey.* From the user's starts: the best value of each objective, and points between. This gives the spans.
2. *Spread.* The same starts, each towards one point of a lattice of reference points.
3. *Coarse.* A lattice over every balance of the objectives, each point from the best known design for it.
4. *Fine.* A finer lattice, only where the front has been seen, so that its gaps take no lanes.
5. *Again.* Each lane of the last batch for which another lane has found a better design goes on from that.

The front is the last batch without its dominated and repeated rows, so one problem holds all its certificates.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.searches.discrete import claims, on_allowed_values
from ogojax.design.searches.discrete.local_search import staying_near
from ogojax.design.searches.discrete.multistart import starts_of
from ogojax.design.searches.solver import Solver, cut_short, with_rows
from ogojax.design.searches.trade_off.dominance import non_dominated, thinned
from ogojax.design.searches.trade_off.references import extremes, in_plane, lattice
from ogojax.design.searches.trade_off.scalarisation import (
    Shares,
    achievement,
    scalarised,
    with_references,
    without_references,
)
from ogojax.problem.discrete import Discrete
from ogojax.problem.problem import Problem
from ogojax.solving.plan import Plan
from ogojax.solving.solution import Solution, concatenate

FEWEST_LANES = 16
# How far an extreme's search may worsen the other objectives, in spans: of a random sample, then of the known front.
SURVEY_ROOM, ROOM = 8.0, 2.0
NARROWEST = 1e-4  # share of a sample's span below which objectives do not conflict, and only rounding tells rows apart
REACH = 0.72  # of the coarse spacing. A piece of the front may go on almost to the next point, which is 1/√2 away.
PASSES = 3
WORTH_A_PASS = 0.05  # of the lattice's spacing
CLOSEST = 0.3  # rows nearer than this share of the lattice's spacing are one
TIE = 1e-7


class Batch(NamedTuple):
    """The lanes that a front is chosen from."""

    problem: Problem
    final: Problem  # its scalarisation, which the lanes solved
    discrete: Discrete
    shares: Shares
    solution: Solution
    radius: float  # rows nearer than this, in shares, are one


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Designs of which none is as good as another in every objective, in the order of the first objective.

    Attributes:
        solution: a row for each design. `loss` is the first objective, and `gap` the most by which a nearby design can
            be better in all objectives at once, as a share of their spans.
        values: the objectives, all to be minimised.
        attempts: all rows of the last batch, also those that broke a constraint.
        claims: what `check_claims` verifies.
        batch: what `with_extremes` goes on from.
    """

    solution: Solution
    values: Float[np.ndarray, "designs objectives"]
    attempts: Solution
    claims: dict[str, np.ndarray]
    batch: Batch

    def __len__(self) -> int:
        return len(self.values)


class Archive(NamedTuple):
    """The non-dominated designs so far. While there are none, it holds the last batch's points instead."""

    x: Float[np.ndarray, "points inputs"]
    y: Float[np.ndarray, "points outputs"]
    shares: Shares
    feasible: bool

    @property
    def g(self) -> Float[np.ndarray, "points objectives"]:
        return self.shares.of(self.y)

    def best_for(self, references: Float[np.ndarray, "lanes objectives"]) -> Float[np.ndarray, "lanes inputs"]:
        return self.x[achievement(self.g, references).argmin(axis=1)]


def trace_front(
    solver: Solver,
    plan: Plan,
    discrete: Discrete,
    objectives: Float[np.ndarray, "objectives outputs"],
    known: Float[np.ndarray, "designs inputs"] | None = None,
) -> Front:
    """The front of two or three objectives, with about as many rows as the plan has starts if it is one whole piece.

    Args:
        plan: the network, the domain, the constraints and the starts. Its loss is not used.
        objectives: each is to be minimised, and is a row of coefficients on the network's outputs.
        known: designs that meet every constraint, from which the search may go on.
    """
    problem, count, number = plan.problem, max(plan.count, FEWEST_LANES), len(objectives)
    solver = staying_near(solver) if plan.objective.stay_near else solver
    in_cells, with_moves = on_allowed_values(solver, discrete, rounds=0), on_allowed_values(solver, discrete)
    box, ends = (problem.domain.lower, problem.domain.upper), extremes(number, ROOM)
    starts = np.resize(starts_of(plan), (count, problem.network.inputs))
    sampled = problem.network(problem.domain.from_unit(problem.scaled.samples)) @ objectives.T
    usual = np.where(np.ptp(sampled, axis=0) > 0, np.ptp(sampled, axis=0), 1.0)
    archive = Archive(starts, problem.network(starts), Shares(objectives, sampled.min(axis=0), usual), False)

    def batch(solver: Solver, name: str, archive: Archive, x: np.ndarray, references: np.ndarray) -> Archive:
        solution = solver(name, scalarised(problem, archive.shares, references), *with_references(x, references, box))
        return _extended(problem, archive, solution.x[:, :-number], solution.feasible, NARROWEST * usual)

    references = in_plane(archive.g)
    references[: count // 2] = np.resize(extremes(number, SURVEY_ROOM), (count // 2, number))
    archive = batch(solver, "front-survey", archive, starts, references)

    references = np.resize(np.vstack([ends, lattice(count - number, archive.g).points]), (count, number))
    x = starts[::-1].copy()
    if discrete.restricts:  # the survey's points are those of the relaxation: good to round, but no designs
        x[::2], archive = archive.best_for(references[::2]), archive._replace(feasible=False)
    archive = batch(in_cells, "front-spread", archive, x, references)
    if known is not None and len(known):
        archive = _extended(problem, archive, known, np.ones(len(known), bool), NARROWEST * usual)

    coarse = lattice(count // 2 - number, archive.g)
    references = np.vstack([ends, coarse.points])
    archive = batch(with_moves, "front-coarse", archive, archive.best_for(references), references)

    fine = lattice(count - number, archive.g, reach=REACH * coarse.spacing)
    references, shares = np.vstack([ends, fine.points]), archive.shares
    final = scalarised(problem, shares, references)
    solution = with_moves("front-fine", final, *with_references(archive.best_for(references), references, box))
    for attempt in range(1, PASSES + 1):
        found = solution.x[solution.feasible, :-number]
        if cut_short(solution) or not len(found):
            break
        losses = achievement(shares.of(problem.network(found)), references)
        own = np.where(solution.feasible, solution.loss, np.inf)
        if not (beaten := np.flatnonzero(losses.min(axis=1) < own - WORTH_A_PASS * fine.spacing)).size:
            break
        lanes = with_references(found[losses[beaten].argmin(axis=1)], references[beaten], box)
        solution = with_rows(solution, beaten, with_moves(f"front-again-{attempt}", final, *lanes))
    return _front(Batch(problem, final, discrete, shares, solution, CLOSEST * fine.spacing))


def with_extremes(
    solver: Solver, front: Front, x: Float[np.ndarray, "designs inputs"], objective: Int[np.ndarray, " designs"]
) -> Front:
    """The front with these designs entered, each the best in one objective, where there is no time to trace it anew."""
    batch, domain = front.batch, front.batch.problem.domain
    lanes = with_references(x, extremes(front.values.shape[1], ROOM)[objective], (domain.lower, domain.upper))
    entered = on_allowed_values(solver, batch.discrete)("front-extremes", batch.final, *lanes)
    return _front(batch._replace(solution=concatenate([batch.solution, entered])))


def _extended(
    problem: Problem, archive: Archive, x: np.ndarray, feasible: np.ndarray, narrowest: np.ndarray
) -> Archive:
    """The archive with these points entered, and with the spans of the front that it then holds."""
    if not feasible.any():
        return archive if archive.feasible else archive._replace(x=x, y=problem.network(x))
    x = np.vstack([archive.x, x[feasible]]) if archive.feasible else x[feasible]
    y = problem.network(x)
    kept = non_dominated(archive.shares.of(y), TIE)
    values = y[kept] @ archive.shares.objectives.T
    shares = archive.shares._replace(ideal=values.min(axis=0), spans=np.maximum(np.ptp(values, axis=0), narrowest))
    return Archive(x[kept], y[kept], shares, True)


def _front(batch: Batch) -> Front:
    problem, final, discrete, shares, solution, radius = batch
    attempts = without_references(solution, problem.network.inputs)
    y = problem.network(attempts.x)
    rows, g, values = np.flatnonzero(solution.feasible), shares.of(y), y @ shares.objectives.T
    if rows.size:
        rows = rows[non_dominated(g[rows], TIE)]
        rows = rows[np.argsort(~solution.certified[rows], kind="stable")]
        rows = rows[thinned(g[rows], radius)]
        rows = rows[np.lexsort(values[rows].T[::-1])]
    proofs = claims(final, discrete, solution.take(rows), references=len(shares.spans))
    return Front(replace(attempts.take(rows), loss=values[rows, 0]), values[rows], attempts, proofs, batch)
