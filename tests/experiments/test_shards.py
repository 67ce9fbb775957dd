import subprocess
import sys
from pathlib import Path

import pytest

import ogojax
from ogojax import cli
from ogojax.design.reading.study import read_study
from ogojax.experiments import shards
from ogojax.experiments.instances import Instance
from ogojax.experiments.workspace import Stopped, Workspace
from tests.results.cases import assert_same, in_memory, small_problem

PROBLEM = Path(__file__).parents[2] / "examples" / "coating" / "coating.yaml"
UNSET = dict.fromkeys(["file", "instance", "starts", "tol", "chunk_size", "masks"]) | {"overrides": []}


def experiment(folder, *arguments):
    command = [sys.executable, "-m", "ogojax.run", *arguments, "out=big"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_shards_of_a_problem_file_through_submitit_merge_to_the_single_run(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    settings = ["starts=12", "chunk_size=3", "seed=4"]
    sweep = ["--multirun", "hydra/launcher=submitit_local", "+experiment=shard", f"file='{PROBLEM}'", *settings]
    launched = experiment(tmp_path, *sweep, "overrides=['inputs.time=40']", "shards=2", "shard=1,0")
    assert launched.returncode == 0, launched.stderr
    assert ogojax.open_result(tmp_path / "big" / "shard-1").starts.tolist() == [3, 4, 5, 9, 10, 11]
    assert "Complete result" in experiment(tmp_path, "+experiment=merge").stdout

    settings += ["inputs.time=40", f"out={tmp_path / 'big'}"]
    assert_same(ogojax.open_result(tmp_path / "big").solution, in_memory(read_study(PROBLEM, settings).plan))
    settings.append("trust=none")  # recommending is a further search, which shards leave to this command
    monkeypatch.setattr("ogojax.results.running.solve_chunk", lambda *_: pytest.fail("solved again"))
    monkeypatch.setattr("ogojax.design.report.console.use_compilation_cache", lambda: None)
    assert cli.main(["solve", str(PROBLEM), *settings]) == 0
    assert (tmp_path / "big" / "report.html").exists()


def test_shards_of_an_instance_merge_to_what_solve_returns(tmp_path, monkeypatch):
    monkeypatch.setitem(shards.INSTANCES, "S2", lambda seed: Instance("S2", small_problem(seed), tol=1e-4))
    settings = UNSET | {"instance": "S2", "starts": 12, "chunk_size": 4, "shards": 2}
    with pytest.raises(Stopped):
        shards.solve_shard(Workspace(tmp_path / "0", 1, stop=lambda: ogojax.Status.INTERRUPTED), shard=0, **settings)
    for shard in (0, 1):
        shards.solve_shard(Workspace(tmp_path / str(shard), seed=1), shard=shard, **settings)
    report = shards.merge_shards(Workspace(tmp_path))
    single = ogojax.solve(small_problem(1), 12, tol=1e-4, seed=1, chunk_size=4, history=False)
    assert_same(report.data.solution, single)
    assert report.tables["statuses"]["starts"].sum() == 12


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Give either file"),
        ({"file": "a.yaml", "instance": "S1"}, "Give either file"),
        ({"instance": "S1", "overrides": ["tol=1"]}, "Give either file"),
        ({"instance": "S3"}, "Choose among S1"),
        ({"instance": "S1", "masks": "no"}, "true or false"),
        ({"file": "a.yaml", "overrides": "tol=1"}, "Give a list"),
        ({"instance": "S1", "shard": 1}, "no shard 1 of 1"),
    ],
)
def test_bad_settings_are_refused(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        shards.solve_shard(Workspace(tmp_path), **UNSET | {"shard": 0, "shards": 1} | settings)


def test_a_merge_without_shards_says_where_it_looked(tmp_path):
    with pytest.raises(ValueError, match=f"no shards in .*{tmp_path.name}"):
        shards.merge_shards(Workspace(tmp_path))
