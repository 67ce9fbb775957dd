"""Any edit that makes a stored claim false fails the check."""

import shutil

import numpy as np
import pytest

import ogojax
from ogojax.results import ResultError, check_result, solve_into
from tests.results.cases import small_plan
from tests.results.test_stored import Stay, edit_arrays

# Along x0, y0 meets the target 0 at 0.5, has a valley at 3 and a plateau from 4. y2 = x2 is limited by a constraint.
# y1 = 2 relu(x1) - relu(x1) + relu(-x1) + 1 has kinks that coincide at 0.
NETWORK = ogojax.mlp(
    [
        ([*[[1, 0, 0]] * 5, [0, 1, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1]], [0, -1, -2, -3, -4, 0, 0, 0, 0]),
        ([[2, -1.5, -1.5, 1.75, -0.75, 0, 0, 0, 0], [0, 0, 0, 0, 0, 2, -1, 1, 0], [0] * 8 + [1]], [-1, 1, 0]),
    ]
)
DOMAIN = ogojax.Polytope([0, -1, 0], [5, 1, 1], A_ub=[[0.1, 0, 1]], b_ub=[1.2])
PROBLEM = ogojax.Problem(NETWORK, [{"y0": 0}, {"y1": 0}], DOMAIN, constraints=["y2 <= 0.5"])
WHOLE = [[0, -1, 0], [5, 1, 1]]
ROWS = {  # each start, which the method leaves where it is, and its box
    "TARGET_REACHED": ([0.5, 0, 0.1], WHOLE),
    "CERTIFIED by patterns": ([1.5, 0, 0.1], [[1.5, -1, 0.1], [1.5, 1, 0.1]]),
    "CERTIFIED": ([3 + 1e-6, 0, 0.1], [[2, 0, 0.1], [4, 0, 0.1]]),
    "UNDECIDED": ([1, 0.5, 0.1], WHOLE),
    "PLATEAU": ([4.5, 0, 0.1], WHOLE),
    "INFEASIBLE": ([1, 0.5, 0.9], WHOLE),
    "EMPTY_BOX": ([4, 0, 0.5], [[4, -1, 0.9], [5, 1, 1]]),
    "CERTIFIED on its box": ([1, 0.5, 0.1], [[1, 0.5, 0.1], [1, 1, 0.1]]),
    "CERTIFIED near its target": ([0.5 + 1e-3, 0, 0.1], [[0, 0, 0.1], [1, 0, 0.1]]),
}
REACHED, BY_PATTERNS, VALLEY, UNDECIDED, PLATEAU, INFEASIBLE, EMPTY, ON_BOX, NEAR = range(len(ROWS))


def plan_of_every_status():
    starts, boxes = (np.array(column, float) for column in zip(*ROWS.values(), strict=True))
    return small_plan(PROBLEM, starts, Stay(), chunk_size=16, bounds=(boxes[:, 0], boxes[:, 1]))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    solve_into(plan_of_every_status(), folder)
    return folder


def edited(sound, folder, **edits):
    def change(arrays):
        for name, (row, value) in edits.items():
            arrays[name] = arrays[name].astype("U20") if name == "status" else arrays[name]
            arrays[name][row] = value

    shutil.copytree(sound / "result", folder / "result")
    edit_arrays(folder / "result" / "chunk-000000.npz", change)
    return check_result(folder)


def test_the_claims_of_every_status_hold(sound):
    check = check_result(sound)
    solution = check.result.solution
    assert [status.name for status in solution.status] == [name.split()[0] for name in ROWS]
    assert [row for row, proof in enumerate(solution.patterns) if proof] == [BY_PATTERNS]
    assert check.passed and check.claimed == 6


@pytest.mark.parametrize(
    ("name", "row", "value", "words"),
    [
        ("status", VALLEY, "TARGET_REACHED", "not reached"),
        ("status", NEAR, "TARGET_REACHED", "not reached"),
        ("reached", NEAR, True, "not reached"),
        ("status", VALLEY, "PLATEAU", "not level"),
        ("status", NEAR, "PLATEAU", "not level"),
        ("status", UNDECIDED, "CERTIFIED", "does not go with"),
        ("status", UNDECIDED, "INFEASIBLE", "breaks no constraint"),
        ("status", UNDECIDED, "EMPTY_BOX", "not proved to miss"),
        ("status", INFEASIBLE, "UNDECIDED", "breaks a constraint"),
        ("status", VALLEY, "CERTIFIED_DISCRETE", "discrete"),
        ("certified", UNDECIDED, True, "above the tolerance"),
        ("tol", VALLEY, 1e3, "not the run's"),
        ("tol", UNDECIDED, 1e3, "not the run's"),
        ("loss", UNDECIDED, 0.1, "not the one claimed"),
        ("loss", VALLEY, np.inf, "not the one claimed"),
        ("loss", EMPTY, 0.0, "not proved to miss"),
        ("gap", UNDECIDED, 1e-3, "wider than claimed"),
        ("gap", NEAR, 0.0, "wider than claimed"),
        ("gap", VALLEY, np.nan, "wider than claimed"),
        ("gap", VALLEY, 1.0, "claimed is above the tolerance"),
        ("violation", INFEASIBLE, 1e-9, "violation"),
        ("prices", EMPTY, 0.0, "not proved to miss"),
        ("x", ON_BOX, [1, 0.4, 0.1], "outside the bounds"),
    ],
)
def test_a_false_claim_fails_by_its_start(sound, tmp_path, name, row, value, words):
    check = edited(sound, tmp_path, **{name: (row, value)})
    assert check.refuted.tolist() == [row] and words in check.reasons[0] and f"start {row}" in check.summary


@pytest.mark.parametrize(
    ("name", "value", "words"), [("sides", 0, "above the tolerance"), ("sides", 1, "leaves out some patterns")]
)
def test_a_broken_proof_by_patterns_fails(sound, tmp_path, name, value, words):
    check = edited(sound, tmp_path, **{f"patterns.{BY_PATTERNS}.{name}": (slice(None), value)})
    assert check.refuted.tolist() == [BY_PATTERNS] and words in check.reasons[0]


def test_a_changed_box_or_default_tolerance_is_refused(sound, tmp_path):
    with pytest.raises(ResultError, match="not those that were solved"):
        edited(sound, tmp_path, **{"bounds.lower": (ON_BOX, [1, 0, 0.1])})
    edit_arrays(tmp_path / "result" / "problem.npz", lambda arrays: arrays.update(tol=1e3 * arrays["tol"]))
    with pytest.raises(ResultError, match="changed after it was written"):
        check_result(tmp_path)
