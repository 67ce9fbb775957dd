"""A stored global proof passes as it is, and fails after any edit that makes it false."""

import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax.bounding import branch_and_bound
from ogojax.checker.tree import proved_bound
from ogojax.problem.discrete import Cardinality, Discrete, Levels
from ogojax.results import ResultError
from ogojax.results.proofs import check_proof, has_proof, save_proof, stored_answer
from tests.bounding.sweep import after, taking
from tests.bounding.test_verify import DIAMOND, SATURATED
from tests.bounding.test_vnnlib import HEAD
from tests.optimality.cases import every_layer
from tests.oracles import random_layers

NETWORK, CUBE = ogojax.mlp(random_layers((3, 10, 10, 10, 2), 1)), ogojax.Polytope([-1] * 3, 1)
PROBLEM = ogojax.Problem(NETWORK, [3, -3], CUBE)
TREE = "tree/0/0/"


def proved(problem, **options):
    with taking("as shipped"):
        return ogojax.solve_global(problem, 600, proof=True, **options)


@pytest.fixture(scope="module")
def found():
    return proved(PROBLEM)


def edited(folder, found, edit):
    path = save_proof(folder, found)
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].item())
    edit(arrays, header)
    np.savez(path, **arrays | {"header": np.array(json.dumps(header))})
    return check_proof(folder)


def drop_the_last_leaf(arrays, _):
    used = int(np.unpackbits(arrays[TREE + "used"][-1]).sum())
    arrays[TREE + "batches"][-1] -= 1
    for name in [name for name in arrays if name.startswith(TREE) and name != TREE + "batches"]:
        arrays[name] = arrays[name][: len(arrays[name]) - (used if name == TREE + "neurons" else 1)]


def changing(name, place, change):
    def edit(arrays, _):
        arrays[name][place] = change(arrays[name][place])

    return edit


def claiming(**fields):
    return lambda _, header: header["answer"].update(fields)


def replacing(name, change):
    return lambda arrays, _: arrays.update({name: change(arrays[name])})


EDITS = {
    "a dropped leaf": drop_the_last_leaf,
    "a dropped tree": lambda _, header: header.update(chunks=[0]),
    "a moved split": changing(TREE + "at", 0, lambda at: at + 0.05),
    "another variable": changing(TREE + "variable", 0, lambda variable: (variable + 1) % 3),
    "a split at no number": changing(TREE + "at", 0, lambda _: np.nan),
    "a split turned into a leaf": changing(TREE + "variable", 0, lambda _: -1),
    "a half twice": changing(TREE + "name", 2, lambda name: name - 1),
    "a slab too many": changing(TREE + "upper", 0, lambda upper: upper - 1.5),
    "a changed weight": changing("problem/layer2_weight", (0, 0), lambda weight: weight + 0.05),
    "a wider domain": changing("problem/upper", 0, lambda upper: upper + 0.5),
    "a higher bound": claiming(proved_bound=1e3),
    "a lower loss": claiming(loss=0.0),
    "a point outside": claiming(x=[2.0, 0.0, 0.0]),
    "a tighter tolerance": claiming(tol=1e-15),
    "another status": claiming(status="INFEASIBLE"),
    "a point of one number": claiming(x=[0.0]),
    "a split with three columns": replacing(TREE + "at", lambda at: np.column_stack([at, at + 1e9, at])),
    "one bound for all nodes": replacing(TREE + "bound", lambda _: np.array([-np.inf])),
    "a variable that is no whole number": replacing(TREE + "variable", lambda variable: variable + 0.5),
    "a domain of one number": replacing("problem/lower", lambda lower: lower[:1]),
}


def test_the_proof_passes(tmp_path, found):
    checked = edited(tmp_path, found, lambda *_: None)
    assert found.optimal and found.boxes > 5 and checked.passed and f"{found.boxes} boxes" in checked.summary


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_fails(tmp_path, found, name):
    checked = edited(tmp_path, found, EDITS[name])
    assert not checked.passed and "FAILS" in checked.summary and "changed after" not in checked.summary


def test_a_change_too_small_to_matter_fails_by_the_checksum(tmp_path, found):
    edit = changing("problem/layer2_weight", (0, 0), lambda weight: np.nextafter(weight, 9))
    assert "changed after" in edited(tmp_path, found, edit).summary
    narrower = edited(tmp_path, found, lambda _, header: header["structure"].update(cardinalities=[[[0], 1]]))
    assert "changed after" in narrower.summary


def test_narrow_floats_are_checked_in_float64(tmp_path, found):
    with np.load(save_proof(tmp_path, found)) as archive:
        structure = json.loads(archive["header"].item())["structure"]
        problem, tree = (
            {name.removeprefix(part): archive[name] for name in archive if name.startswith(part)}
            for part in ("problem/", TREE)
        )
    touch, tree["bound"][:] = tree["touch"].astype(np.float16), -np.inf
    for name in ("target_low", "target_high", "loss_weights"):
        problem[name] = problem[name].astype(np.float16)
    narrow, wide = (proved_bound(structure, problem, [tree | {"touch": each}]) for each in (touch, touch.astype(float)))
    assert narrow == wide <= found.loss


def test_optimal_is_judged_by_the_points_own_loss(tmp_path):
    best = proved(
        ogojax.Problem(ogojax.mlp([([[1]], [1e9])]), None, ogojax.Polytope([0], 1), ogojax.Linear([1])), tol=0.01
    )
    assert edited(tmp_path, best, claiming()).passed and best.optimal
    assert "does not follow" in edited(tmp_path, best, claiming(x=[0.9])).summary


def test_a_closed_bound_from_intervals_is_not_put_down_to_highs(tmp_path, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "LARGEST_LAYER", 0)
    best = proved(ogojax.Problem(ogojax.mlp([([[1.0]], [0])]), [3], ogojax.Polytope([0], 1)))
    assert best.optimal and "rests on interval bounds" in edited(tmp_path, best, claiming()).summary


def test_rows_cannot_be_widened(tmp_path):
    best = proved(ogojax.Problem(ogojax.mlp([([[1.0]], [0])]), [3], ogojax.Polytope([0], 2), constraints=["x0 <= 1"]))

    def widen(arrays, header):
        arrays["problem/row_slack"] += 1
        header["answer"].update(x=[2.0], loss=1.0, bound=1.0, proved_bound=0.0)
        arrays[TREE + "bound"][:] = -np.inf

    assert "widens the rows" in edited(tmp_path, best, widen).summary


def test_the_summary_names_what_narrows_the_claim(tmp_path):
    discrete = Discrete((Levels(0, np.zeros(1)),), (), (Cardinality(np.arange(1, 3), 1),))
    best = proved(ogojax.Problem(NETWORK, [[3, -3], [0, 9]], CUBE), discrete=discrete, target=1)
    assert (
        "for target 2 of 2, and the allowed values of 1 input, and 1 limit"
        in edited(tmp_path, best, claiming()).summary
    )


@pytest.mark.parametrize(
    ("options", "change"),
    [({"constraints": ["y0 <= 99"]}, lambda prices: prices - 1e3), ({"loss": ogojax.Absolute()}, lambda p: 1e3 * p)],
)
def test_no_price_proves_more_than_is_true(tmp_path, options, change):
    best = proved(ogojax.Problem(NETWORK, [3, -3], CUBE, **options), stop=lambda: True)

    def misprice(arrays, header):
        arrays[TREE + "prices"] = change(arrays[TREE + "prices"])
        arrays[TREE + "bound"][:] = -np.inf
        header["answer"]["proved_bound"] = best.loss + 1e-9

    assert "but its leaves give" in edited(tmp_path, best, misprice).summary


@pytest.mark.parametrize("seed", range(4))
def test_no_dual_proves_more_than_is_true(tmp_path, found, seed):
    def scramble(arrays, header):
        rng = np.random.default_rng(seed)
        arrays[TREE + "used"][:] = 255
        arrays[TREE + "neurons"] = rng.normal(size=found.boxes * 30) * 10.0 ** (seed - 2)
        arrays[TREE + "touch"] += rng.normal(size=2)
        arrays[TREE + "bound"][:] = -np.inf
        header["answer"]["proved_bound"] = found.loss + 1e-9

    assert "but its leaves give" in edited(tmp_path, found, scramble).summary


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (ogojax.Problem(every_layer(), [9, -9], ogojax.Polytope(-np.ones(8), 1)), {"stop": after(60)}),
        (ogojax.Problem(NETWORK, [0.1, 0.9], CUBE, ogojax.CrossEntropy(), constraints=["y0 - y1 >= 0"]), {}),
        (ogojax.Problem(NETWORK, [1, 0.3], CUBE, ogojax.CrossEntropy(binary=True)), {}),
        (ogojax.Problem(NETWORK, [{"y0": 0}, {"y0": (3, None), "y1": 1}], CUBE, ogojax.Absolute()), {"target": 1}),
        (ogojax.Problem(NETWORK, [0, 0], CUBE, constraints=["y0 >= 9", "x0 + x1 == 1"]), {}),
        (ogojax.Problem(ogojax.mlp([([[1, 2, 3]], [0])]), [9], CUBE), {}),
    ],
)
def test_every_layer_and_loss_is_checked(tmp_path, problem, options):
    best = proved(problem, **options)
    assert best.checkable and best.bound > 0 and check_proof(save_proof(tmp_path, best).parent).passed


def test_a_loss_of_the_users_needs_its_function(tmp_path):
    save_proof(tmp_path, proved(ogojax.Problem(NETWORK, [3, -3], CUBE, lambda y, t: jnp.cosh(y - t).sum())))
    with pytest.raises(ResultError, match="function"):
        check_proof(tmp_path)
    assert check_proof(tmp_path, function=lambda y, t: (np.cosh(y - t).sum(), np.sinh(y - t))).passed
    assert not check_proof(tmp_path, function=lambda y, t: (np.cosh(y - t).sum() / 2, np.sinh(y - t) / 2)).passed


@pytest.mark.parametrize(
    ("assertion", "replacement"),
    [("(or (>= Y_0 5) (>= Y_1 5))", "(or (>= Y_0 5) (>= Y_1 3))"), ("(>= Y_0 3)", "(>= Y_0 5)")],
)
def test_an_answer_to_another_property_fails(tmp_path, assertion, replacement):
    (path := tmp_path / "p.vnnlib").write_text(f"{HEAD}(assert {assertion})", "utf-8")
    other = np.frombuffer(f"{HEAD}(assert {replacement})".encode(), np.uint8)
    answer = ogojax.verify(DIAMOND, path, proof=True)
    checked = edited(tmp_path, answer, lambda arrays, _: arrays.update({"problem/property": other}))
    assert not checked.passed and "changed after" not in checked.summary


@pytest.mark.parametrize(
    ("network", "assertion", "x"), [(DIAMOND, "(>= Y_0 5)", [[0, 0], [9, 9]]), (SATURATED, "(> Y_0 Y_1)", [0, 0])]
)
def test_a_false_sat_fails(tmp_path, network, assertion, x):
    (path := tmp_path / "p.vnnlib").write_text(f"{HEAD}(assert {assertion})", "utf-8")
    answer = ogojax.verify(network, path, 0, proof=True)
    assert "FAILS. Its point" in edited(tmp_path, answer, lambda _, header: header.update(answer="sat", x=x)).summary


def test_a_proof_must_be_about_the_run_beside_it(tmp_path, found):
    from ogojax.results import solve_into
    from ogojax.solving.plan import make_plan

    for name, problem in (("same", PROBLEM), ("other", ogojax.Problem(NETWORK, [3, -2], CUBE))):
        solve_into(make_plan(problem, 1), tmp_path / name, stop=lambda: ogojax.Status.TIME_LIMIT)
    save_proof(tmp_path, found)
    assert [check_proof(tmp_path, tmp_path / name).passed for name in ("same", "other")] == [True, False]


def test_a_stored_answer_serves_only_the_same_question(tmp_path, found):
    assert not has_proof(tmp_path) and stored_answer(tmp_path, PROBLEM, 1) is None
    save_proof(tmp_path, found)
    again = stored_answer(tmp_path, PROBLEM, 1e9)
    assert again.message == found.message and check_proof(save_proof(tmp_path / "copy", again).parent).passed
    assert stored_answer(tmp_path, PROBLEM, 1, tol=1e-3) is None
    assert stored_answer(tmp_path, PROBLEM, 1, discrete=Discrete((Levels(0, np.array([-1.0, 1])),))) is None
    assert stored_answer(tmp_path, ogojax.Problem(NETWORK, [3, -2], CUBE), 1) is None
    save_proof(tmp_path, ogojax.solve_global(PROBLEM, 0, proof=True))
    assert stored_answer(tmp_path, PROBLEM, 0) and stored_answer(tmp_path, PROBLEM, 1) is None


def test_no_other_file_is_replaced_and_a_damaged_proof_is_named(tmp_path, found):
    (path := tmp_path / "proof.npz").write_text("mine")
    with pytest.raises(ResultError, match="move it away"):
        save_proof(tmp_path, found)
    with pytest.raises(ResultError, match="damaged"):
        check_proof(tmp_path)
    with pytest.raises(ValueError, match="proof=True"):
        save_proof(tmp_path, replace(found, proof=None))
    assert path.read_text() == "mine"
