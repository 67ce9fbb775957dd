"""`find_designs` from Python, and what a proof adds to a run."""

import html
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ogojax
from ogojax import Status
from ogojax.cli import main
from ogojax.design.searches.journal import Journal
from ogojax.design.searches.solver import cut_short

# Rises to 1 at x = 0, with a spike of 2 at x = 0.9 that is too narrow for the local search to meet.
SPIKE = ogojax.mlp([(np.ones((4, 1)), [0, -0.8999, -0.9, -0.9001]), ([[-1, 19000, -38000, 19000]], [1])])
KEYS = {"model": SPIKE, "inputs": {"x": [0, 1]}, "outputs": ["height"], "starts": 8}
X = np.linspace(0, 1, 30)
AT_THE_SPIKE = {"data": pd.DataFrame({"x": np.append(X, 0.9)}), "trust": {"radius": 1}}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_is_silent_and_writes_nothing_until_it_is_saved(capfd):
    designs = ogojax.find_designs(**KEYS, maximize="height")
    assert designs.candidates.loc[0, ["x", "height", "status"]].tolist() == [0, 1, "certified"]
    assert designs.recommended is None and designs.complete and "rest on the model alone" in repr(designs)
    assert capfd.readouterr() == ("", "") and not list(Path().iterdir())
    assert (
        designs.save() == Path("runs/designs") and Path("runs/designs/report.html").read_text("utf-8") == designs.report
    )
    assert len(ogojax.open_result("runs/designs").solution) == 8 and main(["check", "runs/designs"]) == 0


def test_saving_refuses_another_run_and_a_foreign_file():
    ogojax.find_designs(**KEYS, maximize="height", out="out")
    other = ogojax.find_designs(**KEYS, minimize="height")
    with pytest.raises(ValueError, match="overwrite=true"):
        other.save("out")
    assert other.save("out", overwrite=True) and "Minimise" in Path("out/report.html").read_text("utf-8")
    shutil.rmtree("out/result")
    with pytest.raises(ValueError, match="would be overwritten"):
        other.save("out", overwrite=True)


def test_a_stored_run_can_be_saved_elsewhere():
    ogojax.find_designs(**KEYS, maximize="height", out="out").save("copy")
    assert Path("copy/candidates.csv").read_bytes() == Path("out/candidates.csv").read_bytes()
    assert main(["check", "copy"]) == 0


def test_keys_replace_the_files_and_verbose_prints(folder, capsys):
    designs = ogojax.find_designs(folder / "problem.yaml", "inputs.a=2", starts=8, target={"sum": 4}, verbose=True)
    assert designs.candidates.loc[0, ["a", "b"]].tolist() == pytest.approx([2, 2], abs=0.01)
    assert capsys.readouterr().out == f"{designs.summary}\n" and not Path("runs").exists()


def test_ctrl_c_while_reading_overwrites_nothing():
    ogojax.find_designs(**KEYS, maximize="height", out="out")
    with pytest.raises(KeyboardInterrupt):
        ogojax.find_designs(**KEYS, minimize="height", out="out", overwrite=True, stop=lambda: Status.INTERRUPTED)
    assert ogojax.open_result("out").notes["goal"] == "Maximise height" and Path("out/candidates.csv").exists()


def test_a_stopped_search_answers_for_every_start_and_shows_the_stop(study):
    stopped = study("constraints=[sum >= 9]", "chunk_size=2", "time_limit=0")
    starts = np.linspace([1, 1], [2, 2], 5)  # all infeasible, which is their status in a finished search too
    solution = Journal(stopped, lambda: None)("moves", stopped.problem, starts)
    assert cut_short(solution) and not solution.feasible.any() and solution.x == pytest.approx(starts)


def test_a_notebook_gets_the_report_in_a_frame_that_a_name_cannot_leave():
    name = '"><script>alert(1)</script>'
    designs = ogojax.find_designs(**KEYS | {"inputs": {name: [0, 1]}}, maximize="height")
    frame = re.fullmatch(r'<iframe [^<>]* sandbox [^<>]*srcdoc="([^"<>]*)"></iframe>', designs._repr_html_())
    assert html.unescape(frame[1]) == designs.report and "<script>" not in designs.report


def test_a_better_design_that_the_proof_finds_joins_the_candidates(capsys):
    assert ogojax.find_designs(**KEYS, maximize="height", out="out").candidates.height.max() == 1
    designs = ogojax.find_designs(**KEYS, maximize="height", out="out", prove=60)
    assert designs.candidates.height.tolist() == pytest.approx([2, 1], abs=1e-3) and designs.candidates.certified.all()
    assert 2 <= float(re.search(r"No design has height above (\S+)\. ", designs.summary)[1]) < 2.001
    assert "has joined the candidates" in Path("out/report.html").read_text("utf-8")
    assert main(["check", "out"]) == 0 and "further search" in capsys.readouterr().out
    ogojax.find_designs(**KEYS, maximize="height", out="out")
    assert "Global proof" not in Path("out/report.html").read_text("utf-8")
    assert main(["check", "out"]) == 0 and "The global proof holds" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("target", "sentence"),
    [
        (0.5, "A candidate reaches the target"),
        (-1, "cannot be reached: every design misses height by at least (0.99|1\\.)"),
    ],
)
def test_a_proof_tells_whether_the_target_can_be_reached(target, sentence):
    assert re.search(sentence, ogojax.find_designs(**KEYS, target={"height": target}, prove=60).summary)


def measured(offset=0.0):
    return pd.DataFrame({"x": X, "height": 1 - X + offset})


def test_saving_into_the_runs_own_folder_loses_nothing():
    designs = ogojax.find_designs(**KEYS, maximize="height", data=measured(), out="out", overwrite=True)
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.suffix in (".csv", ".npz")}
    designs.save()
    designs.save(Path("out").absolute(), overwrite=True)
    assert {path: path.read_bytes() for path in before} == before and main(["check", "out"]) == 0


def test_overwriting_leaves_no_recommendation_of_another_problem():
    ogojax.find_designs(**KEYS, **AT_THE_SPIKE, maximize="height", out="out")
    assert Path("out/recommended.csv").exists()
    ogojax.find_designs(**KEYS, minimize="height", out="out", overwrite=True)
    assert not Path("out/recommended.csv").exists()


def test_changed_measurements_write_the_recommendation_again():
    lows = []
    for offset in (0, -0.25):
        ogojax.find_designs(**KEYS, maximize="height", data=measured(offset), out="out")
        lows.append(pd.read_csv("out/recommended.csv").height_low[0])
    assert lows[1] == pytest.approx(lows[0] - 0.25, abs=0.01)


@pytest.mark.parametrize(
    ("goal", "said", "denial"),
    [
        ({"target": {"height": [1.5, None]}}, "A recommended design reaches the target", "No design reaches"),
        ({"minimize": "x", "constraints": "height >= 1.5"}, "the searches near the data did", "infeasible"),
    ],
)
def test_no_note_denies_what_a_recommended_design_shows(goal, said, denial):
    designs = ogojax.find_designs(**KEYS, **AT_THE_SPIKE, **goal)
    assert designs.recommended.height.max() > 1.49 and said in designs.summary and denial not in designs.summary


@pytest.mark.parametrize(("reason", "polls"), [(Status.INTERRUPTED, 0), (Status.TIME_LIMIT, 2)])
def test_a_stop_after_a_proof_keeps_the_finished_front_and_recommendation(monkeypatch, reason, polls):
    """The stop comes before the searches that follow the proof, or within them."""
    left, prove = [], Journal.prove

    def proved(self, *arguments):
        left.clear()
        found = prove(self, *arguments)
        left.append(polls)
        return found

    def stop():
        if left:
            left[0] -= 1
        return reason if left and left[0] < 0 else None

    keys = KEYS | {"trade_off": [{"maximize": "height"}, {"maximize": "x"}], "data": measured(), "out": "out"}
    before = ogojax.find_designs(**keys)
    monkeypatch.setattr(Journal, "prove", proved)
    after = ogojax.find_designs(**keys, prove=40, stop=stop)
    assert not after.complete and "has joined the candidates" in after.summary and main(["check", "out"]) == 0
    assert after.candidates.height[0] == pytest.approx(2, abs=1e-3)
    assert after.candidates.x[1:].tolist() == [x for x in before.candidates.x if x > 0.9] != []
    assert after.recommended.x.tolist() == before.recommended.x.tolist()


def test_the_headline_counts_the_users_starts_and_pgo_reaches_a_target_on_steps(folder):
    keys = {"inputs": {"a": {"values": [1, 2, 3]}, "b": [1, 5]}, "target": {"sum": [3.9, 6.1]}}
    designs = ogojax.find_designs(folder / "problem.yaml", **keys, method="pgo", starts=4)
    assert set(designs.candidates.status) == {"target_reached"} and "from 4 starts" in designs.summary
