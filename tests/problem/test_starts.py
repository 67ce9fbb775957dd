import numpy as np
import pytest

import ogojax
from ogojax.solving.plan import make_plan

SUM = ogojax.mlp([([[1.0, 1.0]], [0.0])])
BOX = ogojax.Polytope([0, 0], [10, 10])
ROWS = np.array([[1, 1], [2, 2], [2, 2], [3, 3], [9, 9]])
CENTRES = np.array([[1, 1], [5, 9], [9, 2]])
CLOUDS = (CENTRES + 0.1 * np.random.default_rng(0).normal(size=(40, 3, 2))).reshape(-1, 2)


@pytest.mark.parametrize("loss", [None, ogojax.Absolute()])
def test_closest_rows_come_first_and_once(loss):
    assert ogojax.closest_starts(ogojax.Problem(SUM, [4.5], BOX, loss), ROWS, 3).tolist() == [[2, 2], [3, 3], [1, 1]]


def test_measured_outputs_replace_predictions():
    starts = ogojax.closest_starts(ogojax.Problem(SUM, [4.5], BOX), ROWS, 1, outputs=[0, 0, 0, 0, 4])
    assert starts.tolist() == [[9, 9]]


def test_rows_that_break_an_output_constraint_come_last():
    problem = ogojax.Problem(SUM, [4.5], BOX, constraints="y0 >= 5")
    assert ogojax.closest_starts(problem, ROWS, 2).tolist() == [[3, 3], [9, 9]]


def test_each_of_many_targets_gets_its_own_rows_in_turn():
    starts = ogojax.closest_starts(ogojax.Problem(SUM, [[0], [20]], BOX), ROWS, 2)
    assert starts[:, 0].tolist() == [1, 9, 2, 3]


def test_clusters_are_found_whatever_the_units():
    starts = ogojax.cluster_starts(ogojax.Problem(SUM, [4], BOX), CLOUDS, 3, seed=1)
    np.testing.assert_allclose(sorted(starts.tolist()), CLOUDS.reshape(40, 3, 2).mean(axis=0), atol=1e-9)

    units = np.array([1e5, 1e-3])
    rescaled = ogojax.Problem(ogojax.mlp([([1 / units], [0.0])]), [4], ogojax.Polytope([0, 0], 10 * units))
    many = ogojax.cluster_starts(ogojax.Problem(SUM, [4], BOX), CLOUDS, 12, seed=1)
    np.testing.assert_allclose(ogojax.cluster_starts(rescaled, CLOUDS * units, 12, seed=1) / units, many)
    assert not np.allclose(ogojax.cluster_starts(ogojax.Problem(SUM, [4], BOX), CLOUDS, 12, seed=2), many)


@pytest.mark.parametrize("choose", [ogojax.closest_starts, ogojax.cluster_starts])
def test_starts_are_feasible_and_keep_the_search_near(choose):
    problem = ogojax.Problem(SUM, [4], BOX, constraints=["x0 + 2 * x1 == 8"])
    starts = choose(problem, CLOUDS, 5)
    np.testing.assert_allclose(starts @ [1, 2], np.full(5, 8))
    assert make_plan(problem, starts).objective.stay_near


@pytest.mark.parametrize("choose", [ogojax.closest_starts, ogojax.cluster_starts])
@pytest.mark.parametrize(
    ("rows", "count", "cause"),
    [(ROWS, 5, "4 distinct"), (ROWS, 0, "at least 1"), (ROWS.T, 1, "shape"), ([[1, np.nan]], 1, "nan")],
)
def test_bad_data_is_refused(choose, rows, count, cause):
    with pytest.raises(ValueError, match=cause):
        choose(ogojax.Problem(SUM, [4], BOX), rows, count)


def test_the_default_method_ends_in_the_basin_of_a_start_from_data():
    knots = np.linspace(0, 1, 21)  # ten valleys, each deeper than the one before
    slopes = np.diff(3 - 2 * knots - 0.2 * (np.arange(21) % 2)) / 0.05
    valleys = ogojax.mlp([(np.ones((20, 1)), -knots[:-1]), ([np.diff(slopes, prepend=0)], [3.0])])
    problem = ogojax.Problem(valleys, [0.0], ogojax.Polytope([0.01], [1]))
    starts = ogojax.closest_starts(problem, knots[1:10:2] + 0.01, 5)
    solution = ogojax.solve(problem, starts)
    assert solution.certified.all()
    np.testing.assert_allclose(solution.x, starts - 0.01, atol=1e-3)
    assert np.abs(ogojax.solve(problem, np.array(starts)).x - starts).max() > 0.05  # unmarked, they reach other valleys
