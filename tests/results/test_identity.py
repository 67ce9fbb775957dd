"""A run is the same on another CPU, on other devices and under a later release."""

import shutil
from dataclasses import dataclass

import jax
import numpy as np
import pytest

import ogojax
from ogojax.problem.objective import OutputRows
from ogojax.problem.plain import network_from_plain
from ogojax.results import ResultError, Shard, can_resume, check_result, manifest, merge, solve_in_memory, solve_into
from ogojax.results.identity import identify, load_problem
from ogojax.solving.plan import make_plan
from tests.results import cases
from tests.results.cases import assert_same, small_plan, small_problem, stop_after
from tests.results.test_version_1 import FOLDER, TARGETS


def computed_elsewhere(error):
    """The weights, the target, the starts and their boxes, each off by this share."""
    problem = small_problem(target=9.0 * (1 + error))
    network = jax.tree.map(lambda leaf: leaf * (1 + error), problem.network)
    starts = problem.domain.sample(14) * (1 - error)
    return small_plan(ogojax.Problem(network, problem.target, problem.domain), starts, bounds=(starts - 0.3, 1))


def test_other_last_bits_resume_and_merge(tmp_path):
    here, there = computed_elsewhere(0), computed_elsewhere(1e-15)
    assert identify(here) == identify(there)
    solve_into(here, tmp_path / "run", **stop_after(7))
    assert solve_into(there, tmp_path / "run").complete and check_result(tmp_path / "run").passed
    for index, plan in enumerate((here, there)):
        solve_into(plan, tmp_path / str(index), shard=Shard(index, 2))
    assert merge([tmp_path / "0", tmp_path / "1"], tmp_path).complete and check_result(tmp_path).passed


def test_a_change_that_the_hashes_round_away_is_still_refused(tmp_path):
    here, there = (small_plan(small_problem(target=target)) for target in (9.0, 9.0 + 1e-8))
    solve_into(here, tmp_path, **stop_after(7))
    with pytest.raises(ResultError, match="differs in: problem"):
        solve_into(there, tmp_path)


def test_other_boxes_are_another_run(tmp_path):
    solve_into(small_plan(bounds=(0, 1)), tmp_path, **stop_after(7))
    for bounds in (None, (0, 0.9)):
        with pytest.raises(ResultError, match=r"differs in: bounds\."):
            solve_into(small_plan(bounds=bounds), tmp_path)


def test_chunks_follow_the_devices_and_a_run_keeps_those_that_it_began_with(tmp_path, monkeypatch):
    alone = small_plan(chunk_size=None)
    solve_into(alone, tmp_path, **stop_after(2))
    monkeypatch.setattr(jax, "local_device_count", lambda: 8 * alone.devices)
    together = small_plan(chunk_size=None)
    assert together.chunk_size == 8 * alone.chunk_size and solve_into(together, tmp_path).complete


def test_a_new_setting_at_its_default_makes_no_other_method(tmp_path):
    @dataclass(frozen=True)
    class RandomSearch(cases.RandomSearch):
        added: int = 3

    solve_into(small_plan(), tmp_path, **stop_after(7))
    with pytest.raises(ResultError, match="differs in: method"):
        solve_into(small_plan(method=RandomSearch(added=4)), tmp_path)
    assert solve_into(small_plan(method=RandomSearch()), tmp_path).complete


def test_a_run_of_format_1_resumes_under_a_later_release(tmp_path, monkeypatch):
    shutil.copytree(FOLDER / "result", tmp_path / "result")
    before = ogojax.open_result(tmp_path)
    structure, arrays = load_problem(tmp_path / "result", before.manifest)
    domain = ogojax.Polytope(*(arrays[name] for name in ("lower", "upper", "A_eq", "b_eq", "A_ub", "b_ub")))
    rows = OutputRows(*(arrays[f"constraint_{name}"] for name in OutputRows._fields))
    network = network_from_plain(structure, arrays)
    problem = ogojax.Problem(network, TARGETS, domain, ogojax.Squares([1, 0.5]), constraints=rows)
    monkeypatch.setattr(manifest, "_installed_versions", lambda: {"ogojax": "9.0"})
    after = solve_into(make_plan(problem, 14, seed=7, tol=1e-6, chunk_size=4), tmp_path)
    assert after.complete and after.solution.certified.all() and check_result(tmp_path).passed
    np.testing.assert_array_equal(after.solution.x[:8], before.solution.x[:8])


def test_a_run_in_memory_is_stored_later_and_resumes(tmp_path):
    plan = small_plan()
    result, chunks = solve_in_memory(plan, **stop_after(7))
    stored = solve_into(plan, tmp_path, solved=chunks, progress=lambda *_: pytest.fail("solved again"))
    assert_same(stored.solution, result.solution)
    assert can_resume(plan, tmp_path) and solve_into(plan, tmp_path).complete and not can_resume(plan, tmp_path)
