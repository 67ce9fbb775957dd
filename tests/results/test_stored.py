import json
import shutil

import numpy as np
import pytest
import scipy

import ogojax
from ogojax.results import ResultError, Shard, check_result, solve_into
from tests.results.cases import assert_same, in_memory, small_plan, small_problem


@pytest.fixture
def store(tmp_path):
    solve_into(small_plan(seed=3), tmp_path)
    return tmp_path / "result"


def edit_arrays(path, change):
    with np.load(path) as stored:
        arrays = dict(stored)
    change(arrays)
    np.savez(path, **arrays)


def edit_manifest(store, change):
    record = json.loads((store / "ogojax.json").read_text())
    change(record)
    (store / "ogojax.json").write_text(json.dumps(record))


def test_json_and_numpy_alone_read_a_result_and_find_no_pickle(store):
    record = json.loads((store / "ogojax.json").read_text())
    assert (record["format_version"], record["run"]["seed"], record["versions"]["scipy"]) == (2, 3, scipy.__version__)
    assert len(record["run"]["model"]) == len(record["run"]["problem"]) == 64
    files = {path.stem: dict(np.load(path, allow_pickle=False)) for path in store.glob("*.npz")}
    assert files["chunk-000000"]["status"].tolist() == [each.name for each in in_memory(small_plan(seed=3)).status[:4]]
    np.testing.assert_array_equal(files["problem"]["layer0_weight"], small_problem().network.layers[0].weight)


def test_a_moved_store_opens(store, tmp_path):
    expected = ogojax.open_result(tmp_path).solution
    assert_same(ogojax.open_result(str(store.rename(tmp_path / "moved"))).solution, expected)


def test_a_folder_without_a_result_is_named(tmp_path):
    with pytest.raises(ResultError, match="is not a folder"):
        ogojax.open_result(tmp_path / "absent")
    with pytest.raises(ResultError, match="holds no ogojax result"):
        ogojax.open_result(tmp_path)
    solve_into(small_plan(starts=1), tmp_path / "inner")
    with pytest.raises(ResultError, match=r"Did you mean .*inner\?"):
        ogojax.open_result(tmp_path)
    (tmp_path / "inner" / "result" / "chunk-000000.npz").unlink()
    with pytest.raises(ResultError, match="has not saved any starts"):
        ogojax.open_result(tmp_path / "inner")


def test_a_newer_format_asks_for_an_upgrade_and_is_left_alone(store):
    (store / "ogojax.json").write_text('{"format_version": 3, "all": "new"}')
    for use in (ogojax.open_result, check_result, lambda folder: solve_into(small_plan(seed=3), folder)):
        with pytest.raises(ResultError, match=r"format version 3.*Upgrade ogojax"):
            use(store.parent)


@pytest.mark.parametrize("name", ["ogojax.json", "problem.npz", "chunk-000001.npz"])
def test_a_damaged_file_is_named_or_reads_as_before(store, name):
    expected, content = check_result(store).result.solution, (store / name).read_bytes()
    for damaged in (b"", b"[]", b"<html>", content[: len(content) // 2], bytes(len(content))):
        (store / name).write_bytes(damaged)
        with pytest.raises(ResultError, match=f"{name} is damaged"):
            check_result(store)
    for place in np.random.default_rng(0).integers(len(content), size=40):
        (store / name).write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            assert_same(check_result(store).result.solution, expected)
        except ResultError as error:
            assert str(store) in str(error)


@pytest.mark.parametrize(("part", "name"), [("run", "seed"), ("run", "count"), ("shard", "count")])
def test_an_edited_manifest_is_blamed_and_not_the_chunks(store, part, name):
    edit_manifest(store, lambda record: record[part].update({name: 4}))
    with pytest.raises(ResultError, match=r"ogojax\.json is damaged"):
        ogojax.open_result(store)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: arrays.update(x=np.array([None] * 4)), "damaged.*pickle"),
        (lambda arrays: arrays.pop("masks"), "lacks 'masks'"),
        (lambda arrays: arrays.update(x=arrays["x"][:3]), "does not hold 4 starts"),
        (lambda arrays: arrays.update(chunk=0), "another name"),
        (lambda arrays: arrays.update(status=["LATER"] * 4), "status LATER"),
    ],
)
def test_a_chunk_with_wrong_contents_is_refused(store, change, message):
    edit_arrays(store / "chunk-000001.npz", change)
    with pytest.raises(ResultError, match=message):
        ogojax.open_result(store)


@pytest.mark.parametrize("name", ["problem.npz", "chunk-000001.npz"])
def test_a_file_from_another_run_is_refused_and_deleting_it_mends_the_result(store, tmp_path, name):
    solve_into(small_plan(small_problem(weights=1), seed=3), tmp_path / "other")
    shutil.copy(tmp_path / "other" / "result" / name, store)
    with pytest.raises(ResultError, match=rf"{name}.*(another run|not the one that was solved)"):
        check_result(tmp_path)
    (store / name).unlink()
    solve_into(small_plan(seed=3), tmp_path)
    assert_same(check_result(tmp_path).result.solution, in_memory(small_plan(seed=3)))


def test_overwrite_replaces_a_damaged_result_and_trusts_no_path_in_it(store, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "file").write_text("kept")
    edit_manifest(store, lambda record: record.update(outputs=["mine/file"]))
    with pytest.raises(ResultError, match=r"damaged.*overwrite=true"):
        solve_into(small_plan(), tmp_path)
    assert solve_into(small_plan(), tmp_path, overwrite=True).complete
    assert (tmp_path / "mine" / "file").exists()


class Stay:
    def init(self, objective, x, key):
        return x

    def step(self, objective, x):
        return x, ogojax.Progress(x, objective(x), np.ones(len(x), bool))


@pytest.fixture
def proved(tmp_path):
    """|x| + 1 against three targets, in a shard whose row numbers are not its start numbers."""
    network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])
    problem = ogojax.Problem(network, [[0.0], [-1.0], [-2.0]], ogojax.Polytope([-1.0], [2.0]))
    solve_into(small_plan(problem, np.zeros((8, 1)), Stay()), tmp_path, shard=Shard(1, 2))
    return tmp_path


def test_true_certificates_hold(proved):
    check = check_result(proved)
    assert check.passed and check.claimed == 4 and "All 4 certificates hold" in check.summary


@pytest.mark.parametrize(("name", "value"), [("x", 0.5), ("masks", [1.0, 0.0]), ("loss", 0.5)])
def test_a_changed_point_mask_or_loss_fails_by_its_start(proved, name, value):
    edit_arrays(proved / "result" / "chunk-000001.npz", lambda arrays: arrays[name].__setitem__(2, value))
    check = check_result(proved)
    assert not check.passed and check.refuted.tolist() == [6]
    assert "1 of 4 certificates FAIL" in check.summary and "start 6: The " in check.summary


@pytest.mark.parametrize(("name", "part"), [("layer0_weight", "model"), ("upper", "problem")])
def test_a_changed_weight_or_bound_fails(proved, name, part):
    edit_arrays(proved / "result" / "problem.npz", lambda arrays: arrays.update({name: arrays[name] * 1.001}))
    with pytest.raises(ResultError, match=f"its {part} is not the one that was solved"):
        check_result(proved)


def test_a_result_without_masks_cannot_pass(tmp_path):
    solve_into(small_plan(masks=False), tmp_path)
    with pytest.raises(ResultError, match="masks=false"):
        check_result(tmp_path)
