import numpy as np
import pytest
from scipy.optimize import minimize

from ogojax.experiments.training import initial_layers, predict
from ogojax.experiments.worth import systems
from ogojax.experiments.worth.overhead import _as_nnet
from ogojax.experiments.worth.rules import SCORES, best_in_hull, best_within
from ogojax.importers import load

ROWS = np.random.default_rng(0).normal(size=(300, 8))
SLOPE = np.cos(np.arange(8))


def test_the_search_in_the_hull_matches_a_quadratic_program():
    def loss(x):
        return ((x - 2) ** 2).sum(axis=-1)

    rows = ROWS[:60]
    exact = minimize(
        lambda weights: loss(weights @ rows),
        np.full(60, 1 / 60),
        jac=lambda weights: 2 * rows @ (weights @ rows - 2),
        bounds=[(0, 1)] * 60,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
    ).fun
    assert exact - 1e-4 <= loss(best_in_hull(loss, rows)) <= 1.002 * exact


def test_the_search_in_an_ellipsoid_matches_the_formula():
    level = np.median(SCORES["Mahalanobis"](ROWS)[1])
    exact = ROWS.mean(axis=0) @ SLOPE - np.sqrt(level * SLOPE @ np.cov(ROWS.T, ddof=0) @ SLOPE)
    assert best_within("Mahalanobis", 0.5, lambda x: x @ SLOPE, ROWS) @ SLOPE == pytest.approx(exact, rel=0.002)


@pytest.mark.parametrize("rule", ["nearest_neighbours", "isolation_forest"])
def test_a_rule_keeps_its_threshold_and_improves_on_the_rows_that_it_accepts(rule):
    score, own = SCORES[rule](ROWS)
    x = best_within(rule, 0.5, lambda x: x @ SLOPE, ROWS)
    assert score(x[None]) <= np.median(own)
    assert x @ SLOPE < (ROWS @ SLOPE)[own <= np.median(own)].min()


@pytest.mark.parametrize(
    ("function", "optimum", "value"),
    [
        (systems.beale, [3, 0.5], 0),
        (systems.peaks, [0.228, -1.626], -6.551),
        (systems.griewank, [0] * 4, 0),
        (systems.powell, [0] * 4, 0),
        (systems.quintic, [-1, 2, 2, -1], 0),
        (systems.qing, np.sqrt(np.arange(1, 9)), 0),
        (systems.rastrigin, [0] * 8, 0),
    ],
)
def test_the_functions_have_their_published_optima(function, optimum, value):
    assert function(np.array([optimum], float)) == pytest.approx(value, abs=1e-3)
    assert function(optimum + ROWS[:, : len(optimum)]).min() > value


def test_the_timed_model_is_the_trained_one(tmp_path):
    layers = initial_layers([8, 5, 1], seed=0)
    (tmp_path / "model.nnet").write_text(_as_nnet(layers))
    np.testing.assert_allclose(load(tmp_path / "model.nnet")(ROWS), predict(layers, ROWS))
