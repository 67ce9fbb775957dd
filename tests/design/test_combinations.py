"""The problem file's features together, from the command to the files, resuming and `ogojax check`."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ogojax
from ogojax import Status
from ogojax.cli import main
from ogojax.design.report import console

# The members of an ensemble, by their bias. Inputs: slag, ash, bags / 10, a, b. Outputs: strength, flow.
HIDDEN = [[0, 1, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 1, 1], [1, 0, 0, 0, 1]], [0, -0.5, 0, -0.25]
LAST = [[20, -30, 20, 8], [-1, 0, -1, 1]]
BIASES = {"mid": [10, 3], "low": [9, 2.75], "high": [11, 3.25]}
PROBLEM = """
model: mid.onnx
data: data.csv
scaling: {inputs: {factors: {bags: 10}}}
inputs:
  binder: {categories: [slag, ash]}
  bags: {range: [0, 10], step: 2}
  a: [0, 1]
  b: [0, 1]
outputs: [strength, flow]
maximize: strength
constraints: ["at most 1 of (a, b)", flow >= 2.1]
starts: 16
"""


def truth(table, member="mid"):
    """What the model predicts, by NumPy alone."""
    x = np.column_stack([table.binder == "slag", table.binder == "ash", table.bags / 10, table.a, table.b])
    return np.maximum(x @ np.transpose(HIDDEN[0]) + HIDDEN[1], 0) @ np.transpose(LAST) + BIASES[member]


def grid():
    """All allowed designs, with the continuous inputs in hundredths."""
    shares = [(share, 0) for share in np.linspace(0, 1, 101)]
    rows = itertools.product(["slag", "ash"], range(0, 11, 2), shares + [pair[::-1] for pair in shares])
    return pd.DataFrame([(*first, *last) for *first, last in rows], columns=["binder", "bags", "a", "b"])


@pytest.fixture(autouse=True)
def mix(tmp_path, monkeypatch, save_model):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(console, "use_compilation_cache", lambda: None)  # it would outlive the test
    for name, bias in BIASES.items():
        save_model(f"{name}.onnx", [HIDDEN, (LAST, bias)])
    data = grid().sample(120, random_state=0)
    data[["strength (MPa)", "flow"]] = truth(data) + np.random.default_rng(0).normal(0, [0.3, 0.01], (120, 2))
    data.to_csv("data.csv", index=False)
    Path("mix.yaml").write_text(PROBLEM)


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def solved(capsys, *overrides, worst="mid"):
    """Both lists and the summary, once all that must hold for every goal has been tested."""
    command = ["solve", "mix.yaml", "out=out", *overrides]
    assert main(command) == 0
    said, written = capsys.readouterr().out, files("out")
    tables = [pd.read_csv(f"out/{name}.csv") for name in ("candidates", "recommended")]
    for table in tables:
        assert len(table) and table.bags.isin(range(0, 11, 2)).all() and ((table.a == 0) | (table.b == 0)).all()
        np.testing.assert_allclose(table[["strength", "flow"]], truth(table), atol=1e-5)
        assert truth(table, worst)[:, 1].min() >= 2.1 - 1e-5
    assert main(["check", "out"]) == 0
    assert main(command) == 0 and capsys.readouterr().out.count("is up to date") == 3 and files("out") == written
    return *tables, said


def test_discrete_inputs_with_scaling_data_and_a_proof(capsys):
    found, recommended, said = solved(capsys, "prove=60")
    y = truth(grid())
    best = y[y[:, 1] >= 2.1, 0].max()
    assert found.strength[0] == pytest.approx(best, abs=0.1) and found.status[0] == "certified_discrete"
    assert recommended.flow_low[0] >= 2.1 and recommended.strength_low[0] > 0.9 * best
    assert said.index("recommended design") < said.index("In the model alone") < said.index("Proof: No design has")
    bound = float(said.split("No design has strength above ")[1].split(" MPa")[0])
    assert best <= found.strength[0] + 1e-6 and found.strength[0] <= bound <= found.strength[0] + 0.01
    assert "No design has strength above" in Path("out/report.html").read_text("utf-8")


def test_a_trade_off_with_discrete_inputs_data_and_a_proof(capsys):
    goal = "trade_off=[{minimize: bags + 3 * a + 5 * b}, {maximize: strength}]"
    front, _, said = solved(capsys, goal, "starts=48", "prove=60")
    assert len(front) > 5 and (np.diff(front.objective_1) > 0).all() and (np.diff(front.strength) > 0).all()
    np.testing.assert_allclose(front.objective_1, front.bags + 3 * front.a + 5 * front.b, atol=1e-9)
    assert "A front of" in said and said.count("Proof: No design has") == 2


def test_the_least_change_on_the_worst_member_of_an_ensemble(capsys):
    ensemble = "model=[low.onnx, mid.onnx, high.onnx]", "ensemble=worst"
    limits = 'constraints=["at most 1 of (a, b)", flow >= 2.1, strength >= 30]'
    found, _, said = solved(capsys, *ensemble, limits, "nearest={binder: slag, bags: 2, a: 0, b: 0}", worst="low")
    allowed = grid()[(truth(grid(), "low") >= [30, 2.1]).all(axis=1)]
    change = (allowed.binder != "slag") + (allowed.bags - 2).abs() / 10 + allowed.a + allowed.b
    assert found.loss[0] == pytest.approx(change.min(), abs=0.01) and found.strength_min[0] >= 30 - 1e-5
    assert found.strength_spread[0] == pytest.approx(2) and "The first recommended design changes" in said


def test_several_models_one_behind_a_sigmoid_with_many_targets(capsys, save_model):
    save_model("share.onnx", [([[2, -1]], [0])], "Sigmoid")
    scaling = "scaling: {inputs: {factors: {bags: 10}}}"
    first = f"{{model: mid.onnx, inputs: [binder, bags, a, b], outputs: [strength, flow], {scaling}}}"
    second = "{model: share.onnx, inputs: [b, a], outputs: [purity], scaling: {outputs: {factors: 100}}}"
    targets = "target=[{strength: 25, purity: 70}, {strength: 20, purity: 40}]"
    found, _, _ = solved(capsys, "model=", "scaling=", "outputs=", f"models=[{first}, {second}]", targets)
    np.testing.assert_allclose(found.purity, 100 / (1 + np.exp(found.a - 2 * found.b)), atol=1e-4)
    assert found.groupby("target_number").purity.first().tolist() == pytest.approx([70, 40], abs=3)


def test_a_run_that_is_interrupted_in_any_search_resumes_to_the_same_files():
    polls = itertools.count()
    ogojax.find_designs("mix.yaml", out="whole", stop=lambda: next(polls) < 0 or None)
    total = next(polls)
    for share in (0.1, 0.5, 0.95):
        shutil.rmtree("out", ignore_errors=True)
        left = itertools.count(int(share * total), -1)
        stop = lambda left=left: Status.INTERRUPTED if next(left) < 0 else None  # noqa: E731
        cut = ogojax.find_designs("mix.yaml", out="out", stop=stop)
        assert not cut.complete and "Partial result" in cut.summary and main(["check", "out"]) == 0
        assert cut.candidates.partial_result.all() and cut.candidates.bags.isin(range(0, 11, 2)).all()
        assert ogojax.find_designs("mix.yaml", out="out", overwrite=True).complete and files("out") == files("whole")


def test_saving_writes_what_the_command_writes_and_the_command_keeps_it(capsys):
    designs = ogojax.find_designs("mix.yaml", data=pd.read_csv("data.csv"), prove=60)
    assert not Path("runs").exists() and capsys.readouterr() == ("", "")
    assert designs.save("saved") == Path("saved") and main(["check", "saved"]) == 0
    assert main(["solve", "mix.yaml", "prove=60", "out=out"]) == 0
    for name in ("candidates", "recommended"):
        assert files("saved")[f"{name}.csv"] == files("out")[f"{name}.csv"]
        written = pd.read_csv(f"out/{name}.csv")
        pd.testing.assert_frame_equal(getattr(designs, name), written, check_dtype=False)
    assert designs.candidates.attrs["units"] == {"strength": "MPa"}


def test_other_steps_need_another_folder_and_no_trust_removes_the_recommendation(capsys):
    assert main(["solve", "mix.yaml", "out=out"]) == 0
    written = files("out")
    assert main(["solve", "mix.yaml", "out=out", "inputs.bags.step=5"]) == 2 and files("out") == written
    assert "overwrite=true" in capsys.readouterr().err
    Path("out/candidates.csv").write_text("edited")
    assert main(["solve", "mix.yaml", "out=out", "trust=none"]) == 0 == main(["check", "out"])
    assert files("out").keys() == {"candidates.csv", "report.html"} and files("out")["candidates.csv"] == b"edited"
    assert b"recommended" not in files("out")["report.html"] and not Path("out/result/searches/ladder").exists()


def test_check_notices_a_further_search_that_was_edited_swapped_or_removed(capsys):
    assert main(["solve", "mix.yaml", "out=whole"]) == 0
    first, *_, last = json.loads(Path("whole/result/designs.json").read_text())["searches"]

    def checked(change):
        shutil.rmtree("out", ignore_errors=True)
        change(shutil.copytree("whole", Path("out")) / "result/searches")
        return main(["check", "out"]), "".join(capsys.readouterr())

    def edit(searches):
        arrays = dict(np.load(chunk := searches / last / "result/chunk-000000.npz"))
        np.savez(chunk, **arrays | {"loss": arrays["loss"] - 1})

    def swap(searches):
        shutil.rmtree(searches / last)
        shutil.copytree(searches / first, searches / last)

    for change, status in ((edit, 1), (swap, 1), (lambda searches: shutil.rmtree(searches / last), 2)):
        found, said = checked(change)
        assert found == status and last in said


def test_no_allowed_design_is_told_by_the_search_and_proved(capsys):
    limits = 'constraints=["at most 1 of (a, b)", flow >= 5]'
    assert main(["solve", "mix.yaml", "out=out", limits, "prove=60"]) == 1
    said = capsys.readouterr().out
    assert "misses 'flow >= 5' by 1.25" in said and "Proof: No design meets the constraints." in said
    assert main(["check", "out"]) == 0
