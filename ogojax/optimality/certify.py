"""`certify`: masks first, then a step that lowers the loss, then a proof by the patterns around the point."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ogojax.optimality.arguments import one_objective, one_point
from ogojax.optimality.branching import prove_by_patterns
from ogojax.optimality.certificate import Certificate, Kind
from ogojax.optimality.descent import across_concave_kinks, best_descent
from ogojax.optimality.kinks import activations_at
from ogojax.optimality.masks import search_masks
from ogojax.optimality.patterns import PATTERN_CAP, boundary
from ogojax.optimality.redundancy import active_kinks, flat_directions
from ogojax.optimality.verdict import Verdict, judge, on_plateau
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import FEASIBILITY
from ogojax.problem.problem import Problem
from ogojax.problem.units import user_certificate

# The penalty is the highest price that an output constraint can have, in units of the problem's scale.
PENALTY = 1e5


def certify(problem: Problem, x: Any, tol: float | None = None, *, target: int | None = None) -> Certificate:
    """Prove that x is a local optimum, or find a feasible step that lowers its loss.

    Args:
        problem: what x is meant to minimise.
        x: one point `[inputs]`, from any solver.
        tol: the gap that counts as optimal, in the loss's units. By default as in `solve`.
        target: the number of the target that x aims at, where the problem has many.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> problem = ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2]))
    >>> certify(problem, [0.0]).kind, certify(problem, [0.5]).descent < 0
    (Kind.BOUNDARY, array([ True]))
    """
    objective, x = one_objective(problem, tol, target), one_point(problem, x)
    unit = problem.domain.to_unit(x)
    with np.errstate(all="ignore"):
        output = problem.network(x)
        plain = judge(objective, unit[None], None)
    answer = Certificate(Kind.UNDECIDED, "The loss overflows here.", float(plain.loss[0]), np.inf, float(objective.tol))
    if not (problem.domain.contains(x) and plain.feasible[0]):
        return replace(answer, kind=Kind.INFEASIBLE, reason=_why_infeasible(problem, x, output))
    if not np.isfinite(answer.loss):
        return answer

    objective = _with_firm_constraints(objective, unit)
    verdict, steps = search_masks(objective, unit)
    masks, prices = user_certificate(problem, objective, verdict.masks, verdict.prices)
    answer = replace(answer, gap=float(verdict.gap[0]), masks=masks[0], prices=prices[0])
    if verdict.certified[0]:
        return _typed(problem, objective, unit, verdict, replace(answer, proof="masks", reason=""))

    descent = best_descent(objective, problem.domain, x, chain(steps, across_concave_kinks(objective, unit, verdict)))
    if descent is None or descent.fall <= objective.tol:
        patterns, gap, step, too_many = prove_by_patterns(problem, objective, unit, PATTERN_CAP)
        if patterns:
            reason = f"Proved for its patterns in {len(patterns.sides)} groups, not by masks alone."
            proved = replace(
                answer, proof="patterns", reason=reason, gap=gap, masks=None, prices=None, patterns=patterns
            )
            return _typed(problem, objective, unit, verdict, proved)
        descent = descent or best_descent(objective, problem.domain, x, [] if step is None else [step])
        if descent is None:
            reason = "The gap is above the tolerance, but no step gains more than rounding."
            if too_many:
                reason = (
                    f"The point lies on {len(boundary(objective, unit))} kinks, with too many patterns to examine all."
                )
            return replace(answer, reason=f"{Kind.UNDECIDED.message} {reason}")
    reason = f"Not a local optimum: a feasible step lowers the loss by {descent.fall:.3g}."
    return replace(answer, kind=Kind.NOT_OPTIMAL, descent=descent.step, reason=reason)


def _with_firm_constraints(objective: Objective, x: np.ndarray) -> Objective:
    """A heavy penalty, on constraints widened by what rounding leaves x beyond them. That only strengthens a proof."""
    rows = objective.output_rows
    if not len(rows.bound):
        return objective
    rounding = 1e-13 + 2 * np.spacing(np.abs(rows.bound))
    widened = rows.bound + np.maximum(rows.residual(x, objective.model(x)) + rounding, 0)
    return replace(objective, output_rows=rows._replace(bound=widened), penalty=np.array(PENALTY))


def _typed(problem: Problem, objective: Objective, x: np.ndarray, verdict: Verdict, proved: Certificate) -> Certificate:
    """Give a certified point its type."""
    at = activations_at(objective, x)
    basis = flat_directions(objective, at, verdict.masks[0])
    on_boundary = (active_kinks(at, verdict.masks[0]) < problem.network.neurons).any()
    kind = Kind.REDUNDANT if len(basis) else Kind.BOUNDARY if on_boundary else Kind.SELF_CONTAINED
    inputs = tuple(np.flatnonzero((basis**2).sum(axis=0) > 1 - 1e-12).tolist())
    directions = basis * (problem.domain.upper - problem.domain.lower)
    flat = on_plateau(objective, x[None], verdict.cut, np.arange(1), problem.scaled.samples).size
    plateau = bool(len(basis) and flat and not verdict.at_floor[0])
    sentences = [
        "A local optimum on a flat plateau: the loss does not respond to the inputs here." if plateau else kind.message,
        f"The loss is within {proved.tol:.3g} of its floor, so it is a global optimum to that tolerance."
        * bool(verdict.at_floor[0]),
        proved.reason,
    ]
    return replace(
        proved,
        kind=kind,
        reason=" ".join(filter(None, sentences)),
        redundant_directions=directions / np.linalg.norm(directions, axis=1, keepdims=True),
        redundant_inputs=inputs,
        plateau=plateau,
    )


def _why_infeasible(problem: Problem, x: np.ndarray, output: np.ndarray) -> str:
    domain, advice = problem.domain, "`problem.domain.project(x)` gives the nearest point of the domain."
    outside = np.maximum(domain.lower - x, x - domain.upper)
    if outside.max() > 0:
        return f"Input {problem.input_names[outside.argmax()]} is {outside.max():.3g} outside its bounds. {advice}"
    excess = domain.unit.excess(domain.to_unit(x))
    if excess.max(initial=0) > FEASIBILITY:
        row = int(excess.argmax())
        name = f"A_eq[{row}]" if domain.is_equality[row] else f"A_ub[{row - len(domain.b_eq)}]"
        return f"The point breaks the domain's row {name} by {domain.excess(x)[row]:.3g}. {advice}"
    if not np.isfinite(output).all():
        return "The network overflows here, so the output constraints cannot be met."
    residual = problem.output_rows.residual(x, output)
    row = int((residual / problem.scaled.spreads).argmax())
    return f"The point breaks output constraint {row} by {residual[row]:.3g}."
