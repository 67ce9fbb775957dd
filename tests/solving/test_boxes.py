"""A box for each start."""

import numpy as np
import pytest
from scipy.optimize import linprog

import ogojax
from ogojax import Status
from ogojax.checker import check
from ogojax.plain import plain_problem
from ogojax.problem.boxes import project_within
from tests.oracles import least_mse_by_enumeration, random_layers
from tests.solving.test_solve import BOX, CUT_BOX, LAYERS, PROBLEM, TARGET

METHODS = [ogojax.BatchedOGO(), ogojax.OGO(), ogojax.PGO(step_size=0.003)]


def boxes(domain, count=6):
    """Around feasible points: wide, narrow, with a fixed input, and a single point."""
    centres = domain.sample(count, seed=2)
    radii = np.array([[0.3] * 3, [0.01] * 3, [0.4, 0, 0.4], [0] * 3, [np.inf] * 3, [0.2, 0.5, 1e-3]])
    return centres, centres - radii, centres + radii


@pytest.mark.parametrize("domain", [BOX, CUT_BOX], ids=["box", "rows"])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_each_start_ends_at_an_optimum_of_its_own_box(domain, method):
    problem, (starts, lower, upper) = ogojax.Problem(ogojax.mlp(LAYERS), TARGET, domain), boxes(domain)
    solution = ogojax.solve(problem, starts, method, bounds=(lower, upper))
    assert ((solution.x >= lower) & (solution.x <= upper)).all() and domain.contains(solution.x).all()
    if isinstance(method, ogojax.PGO):  # it ends near an optimum, and not on its kinks
        first, best = (ogojax.solve(problem, starts, bounds=(lower, upper), time_limit=t).loss for t in (0, None))
        assert (first - solution.loss >= 0.8 * (first - best) - 1e-9).all()
        return
    assert solution.certified.all()
    proof = *plain_problem(problem), solution.x, solution.masks, solution.prices, solution.tol
    assert check(*proof, bounds=solution.bounds).passed.all() and check(*proof).passed.sum() <= 4
    for row in (0, 1, 2, 4, 5):
        near = np.maximum(solution.x[row] - 1e-4, lower[row]), np.minimum(solution.x[row] + 1e-4, upper[row])
        assert least_mse_by_enumeration(LAYERS, TARGET, domain, *near) >= solution.loss[row] - solution.tol[row]


def test_many_inputs_stay_in_their_boxes_and_are_certified():
    domain = ogojax.Polytope(np.zeros(40), 1, [np.ones(40)], [20])
    problem, starts = ogojax.Problem(ogojax.mlp(random_layers([40, 8, 2], 0)), [30, -30], domain), domain.sample(6)
    radii = np.random.default_rng(0).choice([0, 0.02, 0.3], starts.shape)
    solution = ogojax.solve(problem, starts, bounds=(starts - radii, starts + radii))
    assert solution.certified.all() and (solution.x == starts)[radii == 0].all()
    assert (np.abs(solution.x - starts) <= radii + 1e-15).all()


def test_a_box_that_misses_the_domain_fails_alone():
    """Beside the bounds; off the equality; and meeting each row, but not both at once."""
    lower = [[-1, -1, -1], [2, -1, -1], [0.5, 0.5, 0.5], [0, -1, 0.7], [-0.5, -0.5, -0.5]]
    upper = [[1, 1, 1], [3, 1, 1], [1, 1, 1], [1, 1, 1], [0.5, 0.5, 0.5]]
    lower[3][0] = 0.1
    solution = ogojax.solve(ogojax.Problem(ogojax.mlp(LAYERS), TARGET, CUT_BOX), 5, bounds=(lower, upper))
    assert (solution.status == Status.EMPTY_BOX).tolist() == [False, True, True, True, False]
    assert solution.certified.tolist() == solution.feasible.tolist() == [True, False, False, False, True]
    assert np.isinf(solution.loss[1:4]).all() and solution.best in (0, 4)
    with pytest.raises(ValueError, match="Every box misses the domain"):
        _ = ogojax.solve(PROBLEM, 2, bounds=(2, 3)).best


def test_projection_within_boxes_agrees_with_linear_programs():
    rng = np.random.default_rng(0)
    lower = rng.uniform(-1, 0.6, (120, 3))
    upper, x = lower + rng.choice([0, 0.4, 1], lower.shape), rng.uniform(-1, 1, lower.shape)
    nearest, found = project_within(CUT_BOX, x, lower, upper)
    assert 20 < found.sum() < 100
    for row, ends in enumerate(np.stack([lower, np.minimum(upper, 1)], axis=-1)):
        lowest = linprog(nearest[row] - x[row], CUT_BOX.A_ub, CUT_BOX.b_ub, CUT_BOX.A_eq, CUT_BOX.b_eq, ends)
        assert lowest.success == found[row]
        assert not found[row] or lowest.fun == pytest.approx((nearest[row] - x[row]) @ nearest[row], abs=1e-8)


def test_starts_are_drawn_in_their_boxes_or_moved_into_them():
    drawn = ogojax.solve(PROBLEM, 200, bounds=([0, -0.5, 0.1], [0.5, -0.5, np.inf]), time_limit=0)
    np.testing.assert_allclose([drawn.x.min(axis=0), drawn.x.max(axis=0)], [[0, -0.5, 0.1], [0.5, -0.5, 1]], atol=0.03)
    moved = ogojax.solve(PROBLEM, [[0, 0, 0], [0.9, 0, 0]], bounds=(-0.1, 0.1), time_limit=0)
    assert moved.x.tolist() == [[0, 0, 0], [0.1, 0, 0]] and moved.projected.tolist() == [False, True]


def test_other_boxes_compile_nothing():
    starts, lower, upper = boxes(BOX)
    ogojax.solve(PROBLEM, starts, bounds=(lower, upper))
    assert ogojax.solve(PROBLEM, starts, bounds=(starts - 0.1, starts + 0.2)).compile_seconds == 0


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (np.zeros(3), "a pair"),
        ((np.zeros((3, 3)), 1), r"\[2, 3\]"),
        ((0, [1, np.nan, 1]), "nan"),
        ((1, 0), "not above"),
    ],
)
def test_bad_bounds_are_named(bounds, message):
    with pytest.raises(ValueError, match=message):
        ogojax.solve(PROBLEM, 2, bounds=bounds)
