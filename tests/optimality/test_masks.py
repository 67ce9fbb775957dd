import numpy as np

import ogojax
from ogojax.optimality.masks import search_masks
from ogojax.optimality.verdict import judge
from tests.optimality.cases import planted


def verdict(problem, x, tol):
    objective, unit = problem.objective(tol), problem.domain.to_unit(np.array(x, float))
    found = [search_masks(objective.take(row), point).verdict for row, point in enumerate(unit)]
    return judge(objective, unit, np.vstack([each.masks for each in found]), np.vstack([each.prices for each in found]))


def test_kinks_beyond_the_first_program_are_taken_in():
    problem, masks = planted(60, 50)
    x = 2e-3 * np.random.default_rng(0).normal(size=(1, 60))
    excess = problem.network(x)[0, 0] - 1  # the least gap that a valid bound can have
    found = verdict(problem, x, 1.001 * excess)
    assert found.certified.all()
    np.testing.assert_allclose(found.masks[0], masks, atol=1e-3)


def test_each_row_has_its_own_target_and_prices():
    domain = ogojax.Polytope([0, 0], 1, A_ub=[[1, 1]], b_ub=[1])
    problem = ogojax.Problem(ogojax.mlp([(np.eye(2), [0, 0])]), [[1, 1], [2, 2]], domain)
    found = verdict(problem, [[0.5, 0.5]] * 2, 1e-9)
    assert found.certified.all()
    np.testing.assert_allclose(found.prices / domain.row_norms, [[0.5], [1.5]])
