import numpy as np
import pytest

import ogojax
from ogojax import PGO, Status
from ogojax.methods import pgo
from ogojax.problem.objective import Objective
from tests.oracles import figure_one

# The loss is the mean of (x - target)² in three inputs.
IDENTITY = ogojax.mlp([(np.eye(3), np.full(3, 9.0)), (np.eye(3), np.full(3, -9.0))])
CUBE = np.zeros(3), np.ones(3)


def by_hand(optimizer, x, gradient, project, rounds):
    """RMSprop and Adam from their definitions, projected after every 16 steps."""
    mean, square = 0, 0
    for step in range(1, 16 * rounds + 1):
        d = gradient(x)
        if optimizer == "rmsprop":
            square = 0.9 * square + 0.1 * d**2
            x = x - 0.01 * d / np.sqrt(square + 1e-10)
        else:
            mean, square = 0.9 * mean + 0.1 * d, 0.999 * square + 0.001 * d**2
            x = x - 0.01 * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
        x = project(x) if step % 16 == 0 else x
    return x


@pytest.mark.parametrize("optimizer", ["rmsprop", "adam"])
def test_steps_match_the_definition(optimizer):
    target, start = np.array([1.1, -2.0, 0.9]), np.array([0.9, 0.8, 0.1])
    problem = ogojax.Problem(IDENTITY, target, ogojax.Polytope(*CUBE))
    solution = ogojax.solve(problem, [start], PGO(step_size=0.01, optimizer=optimizer, max_steps=48))
    scale = problem.objective().scale
    expected = by_hand(optimizer, start, lambda x: 2 / 3 * (x - target) / scale, lambda x: x.clip(0, 1), 3)
    np.testing.assert_allclose(solution.x[0], expected, atol=2e-5)
    assert solution.status[0] is Status.ITERATION_LIMIT
    assert solution.history.evaluations[-1] == 1 + 3 * 17


def test_both_stopping_rules():
    corner = ogojax.solve(ogojax.Problem(IDENTITY, [2, -1, 2], ogojax.Polytope(*CUBE)), 3, PGO(step_size=0.01))
    np.testing.assert_array_equal(corner.x, [[1, 0, 1]] * 3)
    assert set(corner.status) == {Status.STATIONARY}

    kink = ogojax.solve(figure_one(), [[2.5]], PGO(patience=5))
    assert (kink.status[0], kink.x[0, 0]) == (Status.STALLED, pytest.approx(3, abs=5e-3))
    assert np.count_nonzero(kink.history.loss == kink.history.loss[-1]) == 1 + 5


def test_elimination_spans_exactly_the_moves_that_keep_equalities_and_fixed_inputs():
    rows = np.array([[1.0, 1, 1, 0, 0], [2, 2, 2, 0, 0], [0, 1, 0, -1, 3]])
    domain = ogojax.Polytope([0, 0, 0, 0, 0.1], [1, 1, 1, 1, 0.1], rows, [1, 2, 0.3]).unit
    elimination = pgo.eliminate(domain)
    moves = elimination.expand(np.eye(2))
    np.testing.assert_allclose(moves @ domain.A_eq.T, 0, atol=1e-14)
    assert np.linalg.matrix_rank(moves) == 2 and not moves[:, 4].any()
    np.testing.assert_allclose(elimination.reduce(np.eye(5)), moves.T)


def test_an_equality_is_followed_to_the_nearest_point():
    problem = ogojax.Problem(IDENTITY, [0.9, 0.5, 0.2], ogojax.Polytope(*CUBE, [[1, 1, 0]], [1]))
    np.testing.assert_allclose(ogojax.solve(problem, 3, PGO(optimizer="adam")).x, [[0.7, 0.3, 0.2]] * 3, atol=1e-3)


def test_a_failed_projection_costs_one_start(monkeypatch):
    problem, project = ogojax.Problem(IDENTITY, [2, 2, 2], ogojax.Polytope(*CUBE)), Objective.project

    def failing(objective, x):
        return np.where(x[:, :1] < 0.5, 2.0, project(objective, x))  # the first start ends outside the domain

    objective, starts = problem.objective(), np.array([[0.1, 0.1, 0.1], [0.6, 0.6, 0.6]])
    monkeypatch.setattr(Objective, "project", failing)
    _, report = PGO().step(objective, PGO().init(objective, starts, None))
    assert list(report.status) == [Status.LP_FAILED, None]
    assert (report.x[0] == 0.1).all() and (report.x[1] > 0.6).all()


def test_other_targets_and_step_sizes_compile_nothing():
    ogojax.solve(ogojax.Problem(IDENTITY, [2, 2, 2], ogojax.Polytope(*CUBE)), 2, PGO(max_steps=16))
    compiled = pgo._descend._cache_size()
    other = PGO(step_size=0.1, projection_interval=4, max_steps=16)
    ogojax.solve(ogojax.Problem(IDENTITY, [0, 3, 2], ogojax.Polytope(*CUBE)), 5, other, bounds=(0.1, 0.9))
    assert pgo._descend._cache_size() == compiled


@pytest.mark.parametrize(
    "settings",
    [{"step_size": -1}, {"optimizer": "sgd"}, {"projection_interval": 0}, {"patience": 2.5}, {"max_steps": None}],
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(ValueError, match=f"PGO's {next(iter(settings))} "):
        PGO(**settings)
