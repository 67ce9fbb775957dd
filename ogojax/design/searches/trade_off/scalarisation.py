r"""One point of a Pareto front as the optimum of one loss: the achievement function of Wierzbicki (1980),

$$\max_i (g_i(x) - r_i) + \rho \sum_i g_i(x).$$

$g_i$ is objective $i$ as a share of its span, and $r$ is a reference point. The optimum is where the line through $r$
along $(1, \dots, 1)$ meets the front, whether the front is convex there or not. The small sum keeps out points that
tie in one objective and lose in another. The maximum is written with ReLUs, so the certificate covers it, and $r$ is
a further input that each lane's box fixes, so all reference points share one network and one compilation.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.design.searches.solver import Boxes, Solver
from ogojax.network.builder import Builder
from ogojax.problem.losses import Linear
from ogojax.problem.objective import OutputRows
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem
from ogojax.solving.solution import Solution

# ρ. The front is followed until it gains less than about this share of one span for a whole span of another.
AUGMENTATION = 1e-3


class Shares(NamedTuple):
    """The objectives as shares of their spans, counted from their best values: g = (objectives · y - ideal) / spans."""

    objectives: Float[np.ndarray, "objectives outputs"]
    ideal: Float[np.ndarray, " objectives"]
    spans: Float[np.ndarray, " objectives"]

    def of(self, y: Float[np.ndarray, "points outputs"]) -> Float[np.ndarray, "points objectives"]:
        return (y @ self.objectives.T - self.ideal) / self.spans


def achievement(
    g: Float[np.ndarray, "points objectives"], references: Float[np.ndarray, "references objectives"]
) -> Float[np.ndarray, "references points"]:
    """The loss of each point for each reference point."""
    worst = np.full((len(references), len(g)), -np.inf)
    for values, levels in zip(g.T, references.T, strict=True):
        worst = np.maximum(worst, values - levels[:, None])
    return worst + AUGMENTATION * g.sum(axis=1)


def scalarised(problem: Problem, shares: Shares, references: Float[np.ndarray, "references objectives"]) -> Problem:
    """The problem with the achievement function for its loss. The reference point follows the user's inputs."""
    inputs, count, domain = problem.network.inputs, len(shares.spans), problem.domain
    graph = Builder(inputs + count)
    y = graph.network(graph.gather(graph.INPUT, range(inputs)), problem.network)
    both = graph.concatenate([y, graph.gather(graph.INPUT, range(inputs, inputs + count))])
    slopes, offsets = shares.objectives / shares.spans[:, None], -shares.ideal / shares.spans
    # Each term of the maximum carries the sum, and max(a, b) = a + relu(b - a).
    weight = np.hstack([slopes + AUGMENTATION * slopes.sum(axis=0), -np.eye(count)])
    bias = offsets + AUGMENTATION * offsets.sum()
    worst, *others = (graph.dense(both, weight[[term]], bias[[term]]) for term in range(count))
    for term in others:
        worst = graph.add(worst, graph.relu(graph.add(term, graph.scale(worst, -1.0))))
    network = graph.finish(graph.concatenate([y, worst]))

    def padded(matrix: np.ndarray, columns: int = count) -> np.ndarray:
        return np.pad(matrix, ((0, 0), (0, columns)))

    lower, upper = np.append(domain.lower, references.min(axis=0)), np.append(domain.upper, references.max(axis=0))
    wider = Polytope(lower, upper, padded(domain.A_eq), domain.b_eq, padded(domain.A_ub), domain.b_ub)
    on_inputs, on_outputs, bound = problem.output_rows
    rows = OutputRows(padded(on_inputs), padded(on_outputs, 1), bound)
    return Problem(network, None, wider, Linear(np.eye(network.outputs)[-1]), constraints=rows)


def with_references(
    x: Float[np.ndarray, "starts inputs"],
    references: Float[np.ndarray, "starts objectives"],
    bounds: tuple[np.ndarray, np.ndarray],
) -> tuple[Float[np.ndarray, "starts all_inputs"], tuple[np.ndarray, np.ndarray]]:
    """The starts and boxes of a scalarised problem. The starts keep their type, which says if they are from data."""
    wide, lower, upper = (np.hstack([np.broadcast_to(part, x.shape), references]) for part in (x, *bounds))
    return wide.view(type(x)), (lower, upper)


def without_references(solution: Solution, inputs: int) -> Solution:
    """Rows of a scalarised problem in the user's inputs. The certificate belongs to that problem, and is left out."""
    return replace(solution, x=solution.x[:, :inputs], bounds=None, masks=None, patterns=None)


def improving_all(
    solver: Solver, objectives: Float[np.ndarray, "objectives outputs"], spans: Float[np.ndarray, " objectives"]
) -> Solver:
    """A solver that ignores a problem's loss, and improves all objectives of each start by one share of their spans."""
    return partial(_improve_all, solver, objectives, np.where(spans > 0, spans, 1.0))


def _improve_all(
    solver: Solver,
    objectives: np.ndarray,
    spans: np.ndarray,
    name: str,
    problem: Problem,
    starts: int | Float[np.ndarray, "starts inputs"],
    bounds: Boxes | None = None,
) -> Solution:
    x = starts if isinstance(starts, np.ndarray) else problem.domain.sample(starts)
    y = problem.network(x)
    shares = Shares(objectives, (y @ objectives.T).min(axis=0), spans)
    references, bounds = shares.of(y), bounds or (problem.domain.lower, problem.domain.upper)
    solution = solver(name, scalarised(problem, shares, references), *with_references(x, references, bounds))
    return without_references(solution, problem.network.inputs)
