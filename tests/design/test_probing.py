import csv
from pathlib import Path

import numpy as np
import pytest

import ogojax
from ogojax import Linear, Polytope, Problem
from ogojax.design.searches.candidates import Ends
from ogojax.design.searches.probing import improve_nearby, solve_each
from ogojax.problem.discrete import Discrete, Levels
from ogojax.solving.plan import make_plan

# |a - 0.5| up to a concave kink at 0.503, then downhill to a = 1; and the same in b, whose kink is twice as steep.
DIP = ogojax.mlp(
    [([[1, 0], [-1, 0], [1, 0], [0, 1], [0, -1], [0, 1]], [-0.5, 0.5, -0.503] * 2), ([[1, 1, -3, 1, 1, -6]], [0])]
)
PROBLEM = Problem(DIP, None, Polytope([0, 0], [1, 1]), Linear([1]))


class Recorder:
    """A solver that only judges its starts, and keeps them."""

    def __init__(self):
        self.starts = []

    def __call__(self, name, problem, starts, bounds=None):
        self.starts.append(starts)
        return ogojax.solve(problem, starts, time_limit=0)


def probed(problem, x, discrete=None, radius=0.01):
    """The starts of the first search that follows from probing these points."""
    solver, x = Recorder(), np.array(x)
    ends = Ends(ogojax.solve(problem, x, time_limit=0), np.zeros(len(x), int))
    after = improve_nearby(solver, make_plan(problem, x), discrete or Discrete(), ends, radius, lambda: None)
    return solver.starts[0] if solver.starts else None, after.solution


def test_all_starts_of_a_beaten_design_go_on_from_the_better_point():
    starts, solution = probed(PROBLEM, [[0.5, 0.5], [0.5, 0.5], [1, 1]])
    np.testing.assert_allclose(starts, [[0.51, 0.51]])
    assert (solution.x[0] == solution.x[1]).all() and solution.loss[0] < 0 and solution.x[2].tolist() == [1, 1]


def test_a_better_point_beyond_the_radius_is_another_design():
    assert probed(PROBLEM, [[0.5, 0.5]], radius=0.003)[0] is None


def test_probes_keep_discrete_choices():
    starts, _ = probed(PROBLEM, [[0.5, 0.5]], Discrete(levels=(Levels(1, np.array([0, 0.5, 1])),)))
    assert starts[0, 1] == 0.5 and starts[0, 0] == pytest.approx(0.51)


@pytest.mark.parametrize(("constraint", "best"), [("x0 + x1 == 1", [0.49, 0.51]), ("y0 >= -0.001", None)])
def test_probes_keep_constraints(constraint, best):
    problem = Problem(DIP, None, PROBLEM.domain, Linear([1]), constraints=[constraint])
    starts, _ = probed(problem, [[0.5, 0.5]])
    assert starts == pytest.approx(np.array([best]), abs=2e-4) if best else -0.001001 <= DIP(starts)[0, 0] < 0


def test_each_point_is_solved_for_its_own_target():
    problem = Problem(DIP, [[1.0], [2.0], [3.0]], PROBLEM.domain)
    x, target = np.array([[0.5, 0.5], [0.4, 0.5], [0.3, 0.5]]), np.array([2, 0, 2])
    solution = solve_each(Recorder(), "each", make_plan(problem, 3), x, target)
    np.testing.assert_allclose(solution.loss, [3**2, 0.9**2, 2.8**2])


def test_hardly_a_listed_design_of_acas_xu_is_beaten_nearby(networks, tmp_path):
    network, rng = ogojax.load(networks / "acasxu_1_1.onnx"), np.random.default_rng(5)
    lower, upper = np.array([-0.3, -0.5, -0.5, -0.5, -0.5]), np.array([0.6, 0.5, 0.5, 0.5, 0.5])
    y = network(rng.uniform(lower, upper, (1000, 5)))
    target, inputs = rng.uniform(y.min(0), y.max(0)), {f"x{i}": [lower[i], upper[i]] for i in range(5)}
    ogojax.find_designs(model=network, inputs=inputs, target=target.tolist(), weights="equal", starts=128, out=tmp_path)
    rows = list(csv.DictReader(Path(tmp_path, "candidates.csv").read_text().splitlines()))
    tol, beaten = ogojax.open_result(tmp_path).solution.tol.max(), 0
    for row in rows:
        near = [float(row[name]) for name in inputs] + 0.01 * (upper - lower) * rng.uniform(-1, 1, (2000, 5))
        beaten += (
            np.mean((network(near.clip(lower, upper)) - target) ** 2, axis=1).min() < float(row["loss"]) - 10 * tol
        )
    assert beaten <= 0.02 * len(rows) and sum(int(row["starts"]) for row in rows) == 128
