"""The host's side of the default method: blocks, reports, and what a second search compiles."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import ogojax
from ogojax.methods.batched.adam import ProjectedAdam
from ogojax.methods.batched.blocks import Blocks, for_each_start
from ogojax.methods.batched.levenberg_marquardt import LevenbergMarquardt
from ogojax.methods.batched.phase import advance, first_incumbent
from tests.methods.batched.test_method import NARROW, WIDE, random_problem


@pytest.mark.parametrize("sizes", [(1,), (32,), (32, 8), (128, 16)])
def test_blocks_hold_every_row_once_and_little_padding(sizes):
    blocks = Blocks(ProjectedAdam(), random_problem(NARROW, 0).objective(), sizes, 1)
    for count in range(1, 700):
        rows, padded = zip(*blocks._cut(3 * np.arange(count)), strict=True)
        np.testing.assert_array_equal(np.concatenate(rows), 3 * np.arange(count))
        assert all(0 < len(each) <= size for each, size in zip(rows, padded, strict=True))
        assert sum(padded) - count < max(0.3 * sizes[0] + 1, sizes[-1])


def test_a_report_keeps_its_points_while_the_run_goes_on():
    objective, method = random_problem(NARROW, 0).objective(), ogojax.BatchedOGO()
    state, first = method.step(objective, method.init(objective, objective.domain.sample(4), None))
    report = first
    while not report.done.all():
        state, report = method.step(objective, state)
    assert (report.loss < first.loss - 1e-3).any()
    np.testing.assert_allclose(objective(first.x), first.loss, rtol=1e-5)


def test_a_start_s_status_does_not_depend_on_the_phases_that_others_take():
    problem = random_problem(NARROW, 0)
    reachable = problem.network(np.zeros(NARROW[0]))
    valleys = LevenbergMarquardt(near_floor=0.2)
    method = ogojax.BatchedOGO(explore_steps=40, settle_steps=0, finish_steps=0, levenberg_marquardt=valleys)
    statuses = []
    for other in (problem.target, reachable):
        objective = ogojax.Problem(problem.network, [problem.target, other], problem.domain).objective()
        state, report = method.step(objective, method.init(objective, objective.domain.sample(2), None))
        while not report.done.all():
            state, report = method.step(objective, state)
        statuses.append(report.status[0])
    assert report.evaluations[1] > report.evaluations[0]  # it alone took Levenberg-Marquardt steps
    assert statuses == [ogojax.Status.ITERATION_LIMIT] * 2


def test_a_second_search_from_few_starts_runs_the_compiled_code_of_the_first(monkeypatch):
    problem, sizes, run = random_problem(NARROW, 0), [], Blocks.advance
    monkeypatch.setattr(
        Blocks, "advance", lambda self, state: sizes.append((len(state.best.x), self.sizes)) or run(self, state)
    )
    starts = problem.domain.sample(130)
    targets = np.tile(problem.target, (130, 1))
    # Only these two can reach their targets, and one output's weight hides it from the first search.
    targets[:2] = problem.network(starts[2:4])
    loss = ogojax.Squares([1, 1, 1, 1, 1e-7])
    ogojax.solve(ogojax.Problem(problem.network, targets, problem.domain, loss), starts)
    again = {blocks for count, blocks in sizes if count <= 2}
    assert again and again <= {blocks for count, blocks in sizes if count == 130}


def test_adam_s_points_keep_a_box_that_float32_would_widen():
    problem = ogojax.Problem(ogojax.mlp([([[1.0]], [0.0])]), [2.0], ogojax.Polytope([0], [1]))
    assert np.float32(0.1) > np.float64(0.1)
    objective = for_each_start(problem.objective(), 1)
    objective, phase = replace(objective, upper=np.array([[0.1]])), ProjectedAdam(steps=20)
    with jax.enable_x64(True):
        best = jax.jit(advance)(
            phase, objective, phase.init(objective, first_incumbent(objective, np.zeros((1, 1))))
        ).best
        assert float(best.x[0, 0]) == 0.1


@pytest.mark.parametrize(("sizes", "passes"), [(NARROW, NARROW[0]), (WIDE, WIDE[-1])], ids=["narrow", "wide"])
def test_a_levenberg_marquardt_step_counts_the_passes_of_its_jacobian(sizes, passes):
    objective, phase = random_problem(sizes, 0).objective(), LevenbergMarquardt(steps=1, near_floor=np.inf)
    state = advance(phase, objective, phase.init(objective, first_incumbent(objective, objective.domain.sample(1))))
    assert state.best.evaluations.tolist() == [1 + passes // 2]
