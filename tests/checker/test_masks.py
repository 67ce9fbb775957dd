import json

import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax.checker import check
from ogojax.optimality.verdict import judge
from ogojax.problem.plain import network_from_plain, plain_network, plain_problem
from ogojax.problem.units import user_certificate
from tests.optimality.cases import every_layer, hinges, planted
from tests.oracles import figure_one

NO_PRICES = np.zeros((1, 0))


def test_a_network_survives_json_and_npz(tmp_path):
    network = every_layer()
    structure, arrays = plain_network(network)
    np.savez(tmp_path / "arrays.npz", **arrays)
    with np.load(tmp_path / "arrays.npz", allow_pickle=False) as stored:
        again = network_from_plain(json.loads(json.dumps(structure)), stored)
    x = np.random.default_rng(0).normal(size=(5, 8))
    np.testing.assert_array_equal(again(x), network(x))
    assert (again.sources, again.sizes, again.description) == (network.sources, network.sizes, network.description)


@pytest.mark.parametrize(
    ("target", "loss"),
    [
        ([[30, -30], [-20, 5]], ogojax.Squares([1, 3])),
        (ogojax.Range([30, -np.inf], [31, -20]), ogojax.Absolute()),
        (None, ogojax.Linear([1, -2])),
        ([1, 0], ogojax.CrossEntropy()),
        ([0, 0.3], ogojax.CrossEntropy(binary=True)),
    ],
)
def test_checker_and_solver_agree_on_any_masks_and_prices(target, loss):
    rng, width = np.random.default_rng(0), np.geomspace(0.01, 0.3, 8)
    domain = ogojax.Polytope(0.2, 0.2 + width, [1 / width], [4 + (0.2 / width).sum()], [np.ones(8)], [2.2])
    problem = ogojax.Problem(every_layer(), target, domain, loss, constraints=["y0 + x1 <= 9"])
    x, objective = domain.sample(8), problem.objective().take(np.arange(8) % problem.targets)
    masks = rng.random((8, objective.network.neurons))
    masks[:, -1] *= 1e-4  # the output constraint's price
    verdict = judge(objective, domain.to_unit(x), masks, 1e-3 * rng.normal(size=(8, 2)))
    found = check(*plain_problem(problem), x, *user_certificate(problem, objective, verdict.masks, verdict.prices), 1e9)
    assert found.passed.all() and (verdict.gap < verdict.loss - loss.floor).any()
    np.testing.assert_allclose(found.loss, verdict.loss, rtol=1e-12)
    if isinstance(loss, ogojax.Absolute):  # the solver also charges for masks on infinite ends, which help nothing
        assert (found.gap <= verdict.gap + 1e-9).all()
    else:
        np.testing.assert_allclose(found.gap, verdict.gap, rtol=1e-9)


@pytest.fixture(scope="module")
def proof():
    problem, _ = planted(12, 8)
    answer = ogojax.certify(problem, np.zeros(12))
    structure, arrays = plain_problem(problem)
    parts = {"x": np.zeros(12), "masks": answer.masks, "prices": answer.prices, "tol": answer.tol, "loss": answer.loss}
    assert check(structure, arrays, **parts).passed.all()
    return structure, arrays, parts


@pytest.mark.parametrize("name", ["x", "masks"])
@pytest.mark.parametrize("change", [0.05, 7.0, np.nan])
def test_any_corrupt_entry_of_the_point_or_masks_fails(proof, name, change):
    structure, arrays, parts = proof
    for place in range(len(parts[name])):
        corrupt = parts[name].copy()
        corrupt[place] += change
        assert not check(structure, arrays, **{**parts, name: corrupt}).passed.any()


def test_any_corrupt_weight_array_fails(proof):
    structure, arrays, parts = proof
    for name in [name for name in arrays if name.startswith("layer")]:
        corrupt = arrays[name].copy()
        corrupt.flat[0] += 0.1
        assert not check(structure, {**arrays, name: corrupt}, **parts).passed.any(), name


@pytest.mark.parametrize(("price", "reason"), [(1, ""), (0.9, "gap"), (1.1, "gap"), (-1, "negative"), (np.inf, "gap")])
def test_only_the_right_price_passes(price, reason):
    domain = ogojax.Polytope([0, 0], 9, A_ub=[[2, 2]], b_ub=[8])
    problem = ogojax.Problem(ogojax.mlp([([[1, 1]], [0])]), None, domain, ogojax.Linear([-2]))
    found = check(*plain_problem(problem), [[1, 3]], np.zeros((1, 0)), [[price]], 1e-6)
    assert found.passed[0] == (not reason) and reason in found.reason[0]


@pytest.mark.parametrize("x", [1.0, 4.0, 4 + 1e-9])
def test_no_masks_pass_a_point_that_is_not_optimal(x):
    masks = np.stack(np.meshgrid(*[[0, 0.5, 1]] * 5), axis=-1).reshape(-1, 5)
    points, prices = np.full((len(masks), 1), x), np.zeros((len(masks), 0))
    assert not check(*plain_problem(figure_one()), points, masks, prices, 1e-3).passed.any()


def test_infeasible_points_fail():
    problem = hinges([[1, 0]], [0], A_eq=[[1, 1]], b_eq=[0])
    found = check(*plain_problem(problem), [[0, 0], [2, -2], [0, -1e-6]], np.zeros((3, 1)), np.zeros((3, 1)), 1e9)
    assert found.reason.tolist() == ["", "The point is outside the bounds.", "The point breaks a constraint."]


def test_a_users_loss_needs_its_function():
    problem = ogojax.Problem(figure_one().network, [0], figure_one().domain, lambda y, t: jnp.exp(y - t).sum())
    answer = ogojax.certify(problem, [3])
    arguments = *plain_problem(problem), [3], answer.masks, NO_PRICES, answer.tol
    assert check(*arguments, function=lambda y, t: (np.exp(y - t).sum(), np.exp(y - t))).passed.all()
    with pytest.raises(ValueError, match="Convex"):
        check(*arguments)


@pytest.mark.parametrize(("masks", "words"), [(None, "no masks"), ([1, 1], "shapes")])
def test_missing_masks_are_refused(masks, words):
    with pytest.raises(ValueError, match=words):
        check(*plain_problem(figure_one()), [3], masks, NO_PRICES, 1e-6)


def test_an_offset_of_all_logits_leaves_the_loss_exact():
    network = ogojax.mlp([([[1], [0]], [1e10, 1e10])])
    problem = ogojax.Problem(network, [1, 0], ogojax.Polytope([0], 1), ogojax.CrossEntropy())
    found = check(*plain_problem(problem), [1], np.zeros((1, 0)), NO_PRICES, 1e-9, loss=np.log1p(np.exp(-1)))
    assert found.passed.all()
