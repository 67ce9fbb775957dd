import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from hydra import compose, initialize_config_dir

import ogojax
from ogojax.experiments import machine
from ogojax.experiments.instances import random_instance
from ogojax.experiments.workspace import Stopped
from ogojax.methods.ogo import ERRATA
from ogojax.run import CONF, run

SMOKE = {path.stem: yaml.safe_load(path.read_text("utf-8"))["smoke"] for path in (CONF / "experiment").glob("*.yaml")}
TINY = [*SMOKE["S1"], "only=[OGO_0.001,PGO_0.001]"]


@pytest.fixture(scope="module", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


def configured(name, folder, *overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return compose("config", [f"+experiment={name}", f"out='{folder}'", *overrides])


def smoke_config(name, folder):
    parts = configured(name, folder).get("parts", {})
    nested = [re.sub(r"^[+~]*", rf"\g<0>parts.{key}.", each) for key, part in parts.items() for each in part.smoke]
    return configured(name, folder, *SMOKE[name], *nested)


def command(folder, *arguments, encoding="utf-8"):
    line, environment = [sys.executable, "-m", "ogojax.run", *arguments], os.environ | {"PYTHONIOENCODING": encoding}
    return subprocess.run(line, cwd=folder, env=environment, capture_output=True, encoding=encoding, timeout=600)


@pytest.mark.parametrize("name", sorted(name for name, smoke in SMOKE.items() if smoke is not None))
def test_every_experiment_runs_and_then_redraws_the_same_report(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cfg = smoke_config(name, tmp_path / "out")
    report = run(cfg)
    assert report.tables
    for title, table in report.tables.items():
        assert len(pd.read_csv(tmp_path / "out" / f"{title}.csv")) == len(table) > 0
    pages = {page: page.read_text("utf-8") for page in tmp_path.rglob("*.md")}
    for page, text in pages.items():
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", text):
            assert (page.parent / picture).read_bytes().startswith(b"\x89PNG")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]

    if name in ("paper", "speed", "scale"):  # paper holds the others
        run(cfg)  # times are in the reports, so anything measured again would differ
        assert {page: page.read_text("utf-8") for page in pages} == pages


def test_the_errata_experiment_puts_back_every_printed_form(tmp_path):
    assert [variant.as_printed for variant in configured("errata", tmp_path).variants.values()] == [[e] for e in ERRATA]


def test_the_table_has_the_losses_of_the_stored_points(tmp_path):
    table = run(configured("S1", tmp_path, *TINY)).tables["summary"].set_index("method")
    problem = random_instance("S1", [3, 8, 2]).problem
    assert list(table.index) == ["OGO_0.001", "PGO_0.001"]
    for label in table.index:
        x = ogojax.open_result(tmp_path / label).solution.x
        assert table["mean loss"][label] == pytest.approx(np.mean((problem.network(x) - problem.target) ** 2))


def test_a_stopped_run_resumes_without_solving_the_finished_methods_again(tmp_path):
    cfg = configured("S1", tmp_path, *TINY)
    with pytest.raises(Stopped):
        run(cfg, stop=lambda: ogojax.Status.INTERRUPTED if (tmp_path / "PGO_0.001").exists() else None)
    first = ogojax.open_result(tmp_path / "OGO_0.001").solution
    assert not (tmp_path / "report.md").exists()
    assert run(cfg).data["OGO_0.001"].solution.seconds == first.seconds
    assert ogojax.open_result(tmp_path / "PGO_0.001").complete


def test_starts_that_run_alone_are_the_first_and_each_has_a_chunk_of_its_own(tmp_path):
    for label, both in run(configured("S1", tmp_path, *TINY, "starts=3", "alone=2")).data.items():
        assert ogojax.open_result(tmp_path / f"{label}-alone").manifest.run.chunk_size == 1
        np.testing.assert_allclose(both.alone.initial_loss, both.initial_loss[:2])
        np.testing.assert_allclose(both.alone.solution.loss, both.solution.loss[:2], atol=1e-4)


def test_a_part_of_the_paper_can_be_solved_ahead_without_touching_the_write_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cfg = smoke_config("paper", tmp_path / "out")
    cfg.merge_with_dotlist(["only=[cuts]", "destination=paper"])
    run(cfg)
    assert [path.name for path in (tmp_path / "out").iterdir() if path.is_dir()] == ["cuts"]
    assert not (tmp_path / "paper").exists()


def test_a_windows_console_gets_the_moduli_in_letters_that_it_has(tmp_path):
    done = command(tmp_path, "+experiment=material", *SMOKE["material"], "only=[OGO-0.1-0.5]", encoding="cp1252")
    assert done.returncode == 0, done.stderr
    assert "log10 G' and log10 G''" in done.stdout and "°C" in done.stdout


def test_without_the_resource_module_as_on_windows_the_peak_memory_is_unknown(monkeypatch):
    monkeypatch.setattr(machine, "_kernel_field", lambda *_: None)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert np.isnan(machine.peak_memory())


def test_other_settings_in_the_same_folder_need_overwrite(tmp_path):
    run(configured("S1", tmp_path, *TINY))
    with pytest.raises(ValueError, match="overwrite=true"):
        run(configured("S1", tmp_path, *TINY, "seed=1"))
    assert len(run(configured("S1", tmp_path, *TINY, "seed=1", "overwrite=true")).tables["summary"]) == 2


@pytest.mark.parametrize(
    ("name", "file", "overrides"), [("S1", "summary.csv", []), ("paper", "mine/README.md", ["destination=mine"])]
)
def test_a_users_own_file_is_never_replaced(name, file, overrides, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("mine")
    cfg = smoke_config(name, tmp_path)
    cfg.merge_with_dotlist(overrides)
    with pytest.raises(ValueError, match=file.split("/")[-1]):
        run(cfg)
    assert (tmp_path / file).read_text() == "mine"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("starts=0", "starts is 0"),
        ("starts=many", "starts is 'many'"),
        ("alone=-1", "alone is -1"),
        ("seed=-1", "seed is -1"),
        ("overwrite=perhaps", "true or false"),
        ("only=[Newton]", "Newton.*OGO_0.001"),
        ("only=[]", "No method"),
        ("+metric=speed", "metric is 'speed'"),
        ("+strats=3", "strats"),
        ("instance.sizes=[3]", "instance.*sizes"),
        ("instance.tol=-1", "tol is -1"),
        ("methods.PGO_0_001.step_size=-1", "PGO_0_001.*step_size"),
        ("+methods.default.stpes=1", "default.*stpes"),
    ],
)
def test_bad_settings_are_refused_before_any_solving(override, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(configured("S1", tmp_path, *TINY, override))
    assert not any(path.is_dir() for path in tmp_path.iterdir())


def test_a_sweep_from_another_folder_writes_each_job_under_runs(tmp_path):
    tiny = "starts=2", "++instance.sizes=[3,8,2]", "only=PGO_0.001"
    done = command(tmp_path, "--multirun", "+experiment=S1,S1-far", *tiny)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("PGO_0.001  ") == 4  # each job prints its summary and its endings
    losses = {pd.read_csv(path)["mean loss"][0] for path in tmp_path.glob("runs/S1*/*/[01]/summary.csv")}
    assert len(losses) == 2


@pytest.mark.parametrize("arguments", [[], ["+experiment=S3"]])
def test_without_a_known_experiment_the_command_lists_them_and_exits_with_2(arguments, tmp_path):
    done = command(tmp_path, *arguments)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert all(name in done.stderr for name in SMOKE)
