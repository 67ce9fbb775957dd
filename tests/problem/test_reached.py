"""Under the default tolerance, a target is reached only if each output meets it by itself."""

import numpy as np
import pytest

import ogojax
from ogojax import Polytope, Problem, Status
from ogojax.problem.reached import accepted, is_reached, most_loss

VEE = ogojax.mlp([([[1.0], [-1.0]], [0, 0]), ([[1.0, 1.0]], [1])])  # |x| + 1
# y0 = 1e5 (a + b) and y1 = a - b, for inputs in [0, 1]
UNEVEN = ogojax.mlp([(np.eye(2), [0, 0]), ([[1e5, 1e5], [1, -1]], [0, 0])])
SQUARE = Polytope([0, 0], 1)
METHODS = pytest.mark.parametrize("method", [ogojax.BatchedOGO(), ogojax.OGO()], ids=["default", "OGO"])


@pytest.mark.parametrize("width", [2, 100, 1e4, 1e6])
@pytest.mark.parametrize("target", [0.0, 0.85, 0.995])
def test_wider_bounds_do_not_loosen_it(width, target):
    solution = ogojax.solve(Problem(VEE, [target], Polytope([-width], [width])), 4)
    assert solution.certified.all() and not solution.reached.any() and Status.TARGET_REACHED not in solution.status


@pytest.mark.parametrize("width", [2, 100, 1e4])
def test_a_reachable_target_is_reached_within_wide_bounds(width):
    solution = ogojax.solve(Problem(VEE, [1.5], Polytope([-width], [width])), 4)
    assert set(solution.status) == {Status.TARGET_REACHED}
    np.testing.assert_allclose(VEE(solution.x), 1.5, rtol=1e-3)


@METHODS
@pytest.mark.parametrize("loss", [ogojax.Squares(), ogojax.Absolute()], ids=["squares", "absolute"])
def test_an_output_in_large_units_hides_no_other(method, loss):
    solution = ogojax.solve(Problem(UNEVEN, [[1e5, 0.5], [1e5, 1.5]], SQUARE, loss), 4, method)
    assert solution.reached.tolist() == [True, False] * 2
    np.testing.assert_allclose(UNEVEN(solution.x[::2]), [[1e5, 0.5]] * 2, rtol=1e-3)


@METHODS
@pytest.mark.parametrize("loss", [ogojax.Squares(), ogojax.Absolute()], ids=["squares", "absolute"])
def test_a_range_is_entered(method, loss):
    solution = ogojax.solve(Problem(UNEVEN, {"y0": (1.2e5, 1.21e5), "y1": (0.5, None)}, SQUARE, loss), 4, method)
    y = UNEVEN(solution.x)
    assert solution.reached.all() and (y >= [1.2e5, 0.5]).all() and (y[:, 0] <= 1.21e5).all()


def test_pgo_claims_no_more_than_it_reaches():
    solution = ogojax.solve(Problem(UNEVEN, {"y0": (1.2e5, 1.21e5), "y1": (0.5, None)}, SQUARE), 4, ogojax.PGO())
    y = UNEVEN(solution.x)
    assert solution.reached.any() and solution.reached.tolist() == ((y >= [1.2e5, 0.5]) & (y <= 1.21e5)).all(1).tolist()


def test_a_given_tolerance_keeps_its_meaning():
    solution = ogojax.solve(Problem(VEE, [0.85], Polytope([-2], [2])), 4, tol=0.1)
    assert set(solution.status) == {Status.TARGET_REACHED}


def test_what_is_accepted():
    def ends(target, loss=None, **options):
        problem = Problem(UNEVEN, target, SQUARE, loss, **options)
        return np.array(accepted(problem.objective(), problem.scaled.output_spreads)).T

    np.testing.assert_allclose(ends([1e4, 0]), [[9990, 10010], [-1e-3, 1e-3]])
    np.testing.assert_allclose(ends([1e4, 0], slack=[1, np.inf]), [[9999, 10001], [-1e-3, 1e-3]])
    np.testing.assert_allclose(ends({"y1": (0.1, 0.2)}), [[-np.inf, np.inf], [0.1, 0.2]])
    np.testing.assert_allclose(ends([1e4, 0.5], ogojax.Squares([0, 1])), [[-np.inf, np.inf], [0.4995, 0.5005]])
    assert 1e-3 < ends([0, 100])[1, 1] - 100 <= 2e-3  # 0.1% of the spread, where that is the smaller


def test_no_reached_point_has_more_than_the_most_loss():
    problem = Problem(UNEVEN, [1e3, 0.005], SQUARE)
    objective, spreads = problem.objective(), problem.scaled.output_spreads
    y = [1e3, 0.005] * np.random.default_rng(0).uniform(0.998, 1.002, (200, 2))
    losses = objective.value(y)[is_reached(objective, spreads, y)]
    assert 0.8 * most_loss(objective, spreads) < losses.max() <= most_loss(objective, spreads)


def test_a_class_is_reached_at_the_probability_0_999():
    logits = ogojax.mlp([([[1.0], [-1.0]], [0, 0]), ([[1.0, -1e4], [0, 0]], [0, 0])])
    for upper, reached in ((6.3, False), (20, True)):
        solution = ogojax.solve(Problem(logits, [1, 0], Polytope([-1], [upper]), ogojax.CrossEntropy()), 4)
        assert solution.certified.all() and (solution.reached == reached).all()


def test_a_loss_below_its_floor_is_an_error():
    total = ogojax.mlp([(np.eye(6), np.zeros(6)), (np.ones((1, 6)), [0])])
    problem = Problem(total, [0.0], Polytope([0] * 6, 1), ogojax.Convex(lambda y, t: ((y - t) ** 2).sum(), 1.0))
    with pytest.raises(ValueError, match="below its floor 1"):
        ogojax.certify(problem, np.zeros(6))
    with pytest.raises(ValueError, match="below its floor 1"):
        ogojax.solve(problem, np.zeros((1, 6)), time_limit=0)
