"""The commands from end to end, on the example and on real models."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from sklearn.neural_network import MLPRegressor

from ogojax.cli import main
from ogojax.design.report import console
from ogojax.results import open_result
from ogojax.results.chunks import Chunk, save_chunk
from tests.oracles import random_layers

EXAMPLE = Path(__file__).parents[2] / "examples" / "coating"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(console, "use_compilation_cache", lambda: None)  # it would outlive the test


def solve(file, *overrides, status=0):
    assert main(["solve", str(file), "out=out", *overrides]) == status
    with Path("out/candidates.csv").open() as sheet:
        return list(csv.DictReader(sheet))


def numbers(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def written(text):
    Path("written.yaml").write_text(text)
    return "written.yaml"


def test_the_example_gives_designs_that_onnxruntime_confirms(capsys):
    rows = solve(EXAMPLE / "coating.yaml")
    x = numbers(rows, "resin", "hardener", "filler", "solvent", "temperature", "time")
    data = np.loadtxt(EXAMPLE / "coating.csv", delimiter=",", skiprows=1)
    mean, deviation = data.mean(axis=0), data.std(axis=0, ddof=1)
    (y,) = onnxruntime.InferenceSession(EXAMPLE / "coating.onnx").run(
        None, {"x": np.float32((x - mean[:6]) / deviation[:6])}
    )
    y = y * deviation[6:] + mean[6:]
    np.testing.assert_allclose(numbers(rows, "hardness", "gloss", "viscosity"), y, rtol=1e-5)
    reached = np.array([row["status"] == "target_reached" for row in rows])
    assert reached.sum() >= 20 and np.abs(y[reached, 0] - 75).max() < 0.1
    assert (
        np.allclose(x[:, :4].sum(axis=1), 100) and (x[:, 1] <= 0.45 * x[:, 0] + 1e-7).all() and y[:, 2].max() < 900.01
    )
    assert (np.diff(numbers(rows, "loss")[:, 0]) >= 0).all()
    assert main(["check", "out"]) == 0

    Path("out/report.html").write_text("edited")
    assert solve(EXAMPLE / "coating.yaml") == rows
    assert solve(EXAMPLE / "coating.yaml", "seed=1", status=2) == rows
    assert "overwrite=true" in capsys.readouterr().err and Path("out/report.html").read_text() == "edited"


def test_a_minimised_cost_is_a_column_and_output_constraints_hold():
    rows = solve(EXAMPLE / "cheapest.yaml")
    cost = numbers(rows, "resin", "hardener", "filler", "solvent", "time") @ [0.06, 0.09, 0.015, 0.02, 0.01]
    np.testing.assert_allclose(numbers(rows, "objective", "loss"), np.column_stack([cost, cost]))
    assert rows[0]["status"] == "certified" and numbers(rows, "hardness", "gloss").min() > 70 - 1e-4


def test_an_impossible_output_constraint_gives_no_design(folder, capsys):
    assert solve("problem.yaml", "constraints=[sum >= 12, difference <= 9]", "starts=8", status=1) == []
    for text in (
        capsys.readouterr().out,
        Path("out/report.html").read_text().replace("&#39;", "'").replace("&gt;", ">"),
    ):
        assert "No design was found" in text and "misses 'sum >= 12' by 2." in text


def test_a_time_limit_leaves_a_partial_result_that_resumes(folder):
    rows = solve("problem.yaml", "starts=8", "time_limit=0")
    assert {row["partial_result"] for row in rows} == {"true"} and "Partial" in Path("out/report.html").read_text()
    rows = solve("problem.yaml", "starts=8")
    assert "partial_result" not in rows[0] and "Partial" not in Path("out/report.html").read_text()
    assert numbers(rows, "starts").sum() == 8 and open_result("out").complete


def test_the_same_command_resumes_even_if_it_overwrites(folder):
    command, first = ("problem.yaml", "starts=8", "chunk_size=4", "overwrite=true"), Path("out/result/chunk-000000.npz")
    solve(*command)
    finished = first.read_bytes()  # it holds the time that it took, so no second attempt gives the same bytes
    Path("out/result/chunk-000001.npz").unlink()
    solve(*command)
    assert open_result("out").complete and first.read_bytes() == finished
    solve(*command)
    assert first.read_bytes() != finished
    for damaged, change in (("chunk-000001.npz", "seed=0"), ("problem.npz", "seed=0"), ("other", "seed=1")):
        Path("out/result/chunk-000001.npz").unlink()
        Path("out/result", damaged).write_text("damaged")
        solve(*command, change)
        assert open_result("out").complete and main(["check", "out"]) == 0


def test_kept_files_are_said_to_be_out_of_date_when_they_are(folder, capsys):
    rows = solve("problem.yaml", "starts=8")
    assert solve("problem.yaml", "starts=8") == rows and capsys.readouterr().out.count("is up to date") == 2
    assert solve("problem.yaml", "starts=8", "inputs={b: [1, 5], a: [1, 5]}") == rows
    assert capsys.readouterr().out.count("OUT OF DATE") == 2


def test_starts_that_were_cut_short_do_not_make_a_constraint_impossible(folder, capsys):
    command = "problem.yaml", "starts=8", "constraints=sum >= 9.99"
    assert solve(*command, "time_limit=0", status=1) == []
    said = capsys.readouterr().out
    assert "8 starts had not yet met" in said and "could not be met" not in said
    assert numbers(solve(*command), "sum").min() == pytest.approx(9.99)


def test_a_check_fails_once_the_points_are_moved(folder, capsys):
    solve("problem.yaml", "starts=8")
    result = open_result("out")
    moved = replace(result.solution, x=np.ones_like(result.solution.x))
    save_chunk(Path("out/result"), result.manifest, 0, Chunk(moved, finished=True))
    assert main(["check", "out"]) == 1 and "8 of 8 certificates FAIL" in capsys.readouterr().out


def test_a_target_in_probabilities_is_answered_in_probabilities(folder, capsys):
    best, *_ = solve("problem.yaml", "model=softmax.onnx", "target={sum: 0.95, difference: 0.05}", "starts=8")
    header, first = (line.split() for line in capsys.readouterr().out.splitlines()[3:5])
    assert header[2] == "P(sum)" and float(first[2]) == pytest.approx(0.95, abs=2e-3) and float(best["sum"]) > 2
    assert f'<td class="output edge">{first[2]}</td>' in Path("out/report.html").read_text()


@pytest.mark.parametrize(("least", "answer"), [(9, "sat"), (11, "unsat")])
def test_verify_prints_the_competitions_format_and_stores_a_proof(folder, capsys, least, answer):
    names = " ".join(f"(declare-const {name} Real)" for name in ("X_0", "X_1", "Y_0", "Y_1"))
    Path("p.vnnlib").write_text(f"{names} (assert (<= 1 X_0 5)) (assert (<= 1 X_1 5)) (assert (>= Y_0 {least}))")
    assert main(["verify", "model.onnx", "p.vnnlib", "out=proof", "time_limit=60"]) == 0
    first, *point = capsys.readouterr().out.splitlines()
    assert first == answer and len(point) == 4 * (answer == "sat")
    assert main(["check", "proof"]) == 0 and f"The answer {answer} holds" in capsys.readouterr().out


def test_schema_prints_json_that_knows_the_keys(capsys):
    assert main(["schema"]) == 0
    assert {"model", "trade_off", "prove"} <= json.loads(capsys.readouterr().out)["properties"].keys()


def test_the_examples_proof_is_accepted_until_a_weight_changes(capsys):
    solve(EXAMPLE / "coating.yaml", "maximize=hardness", "prove=5", "trust=none", "starts=8")
    assert "Proof: No design has hardness above" in capsys.readouterr().out
    assert main(["check", "out"]) == 0 and "The global proof holds" in capsys.readouterr().out
    arrays = dict(np.load(proof := "out/result/searches/proof/proof.npz"))
    weight = next(name for name in arrays if "layer" in name and arrays[name].ndim == 2)
    np.savez(proof, **arrays | {weight: 1.001 * arrays[weight]})
    assert main(["check", "out"]) == 1 and "The global proof FAILS" in capsys.readouterr().out


def test_inspect_tells_sizes_and_heads(folder, capsys):
    assert main(["inspect", str(EXAMPLE / "coating.onnx")]) == main(["inspect", "softmax.onnx"]) == 0
    said = capsys.readouterr().out
    assert "48 in 2 ReLU layers" in said and "6 -> 24" in said and "softmax at" in said and "can be solved" in said
    assert main(["inspect", "model.onnx", "--outputs", "1"]) == 0 and "outputs     1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "COMMAND"),
        (["slove"], "Did you mean 'solve'"),
        (["solve"], "FILE"),
        (["solve", "problem.yml"], "Did you mean 'problem.yaml'"),
        (["solve", "problem.yaml", "--out", "there"], "write out=DIR"),
        (["solve", "model.onnx"], "not plain text"),
        (["solve", "problem.yaml", "out=data.csv"], "Cannot write"),
        (["inspect", "data.csv"], "no known format"),
        (["check", "."], "no ogojax result"),
        (["verify", "model.onnx"], "PROPERTY"),
        (["verify", "model.onnx", "absent.vnnlib"], "absent.vnnlib"),
        (["verify", "model.onnx", "data.csv"], "line 1"),
        (["verify", "model.onnx", "p.vnnlib", "timelimit=3"], "Did you mean 'time_limit'"),
        (["verify", "model.onnx", "p.vnnlib", "time_limit=long"], "a number of seconds"),
        (["verify", "model.onnx", "p.vnnlib", "out="], "a folder"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(folder, capsys, arguments, cause):
    assert main(arguments) == 2
    said = capsys.readouterr()
    assert cause in said.err and said.err.count("\n") == 1 and not said.out and not Path("runs").exists()


def test_the_module_runs_as_a_command(monkeypatch):
    monkeypatch.chdir(EXAMPLE.parents[1])
    done = subprocess.run([sys.executable, "-m", "ogojax.cli", "solve", "absent.yaml"], capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.startswith("ogojax: There is no file") and done.stderr.count("\n") == 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_concrete_mixes_are_distinct_and_certified(networks, save_model):
    data = np.loadtxt(networks / "concrete_yeh.csv", delimiter=",", skiprows=1)
    mean, deviation = data.mean(axis=0), data.std(axis=0, ddof=1)
    scaled = (data - mean) / deviation
    model = MLPRegressor(hidden_layer_sizes=(16, 16), learning_rate_init=0.01, max_iter=100, random_state=0)
    model.fit(scaled[:, :8], scaled[:, 8])
    save_model(
        "strength.onnx", [(weight.T, bias) for weight, bias in zip(model.coefs_, model.intercepts_, strict=True)]
    )
    names = ["cement", "slag", "ash", "water", "superplastic", "coarseagg", "fineagg", "age"]
    rows = solve(
        written(f"""
            model: strength.onnx
            data: {networks}/concrete_yeh.csv
            scaling: standard
            inputs:
              cement: [100, 540]
              slag..fineagg:
              water: [120, 250]
              age: 28
            outputs: [strength]
            target: {{strength: 60}}
            constraints:
              - water <= 0.5 * cement
              - {" + ".join(names[:7])} == 2350
            starts: 64
        """)
    )
    x = numbers([row for row in rows if row["status"] == "target_reached"], *names)
    assert len(x) >= 32 and np.abs(x[:, None] - x).max(axis=2)[np.triu_indices(len(x), 1)].min() > 0.3
    np.testing.assert_allclose(model.predict((x - mean[:8]) / deviation[:8]) * deviation[8] + mean[8], 60, atol=0.1)
    assert np.allclose(x[:, :7].sum(axis=1), 2350) and (x[:, 3] <= 0.5 * x[:, 0] + 1e-6).all() and (x[:, 7] == 28).all()
    assert main(["check", "out"]) == 0


def test_the_reformer_reaches_the_best_point_of_a_fine_grid(networks):
    if not (networks / "reformer_relu.onnx").exists():
        pytest.skip("the reformer has not been converted to ONNX")
    best, *_ = solve(
        written(f"""
            model: {networks}/reformer_relu.onnx
            data: {networks}/reformer.csv
            scaling: standard
            inputs:
              Bypass Fraction: [0.1, 0.8]
              NG Steam Ratio: [0.8, 1.2]
            outputs: [Steam Flow..N2]
            maximize: H2
            constraints: [N2 <= 0.34]
            starts: 32
        """)
    )
    assert float(best["H2"]) == pytest.approx(0.331754, abs=4e-6) and float(best["N2"]) <= 0.34 + 1e-7
    assert numbers([best], "Bypass Fraction", "NG Steam Ratio")[0] == pytest.approx([0.1, 1.1255], abs=1e-3)
    assert best["status"] == "certified" and main(["check", "out"]) == 0


def test_steam_gives_its_reference_outputs_and_is_inverted_in_physical_units(networks, study):
    file = written(f"""
        model: {networks}/steam_relu.keras
        scaling:
          offsets: [369.983611, 111421.319811, 54599.629980, 0.403307]
          factors: [5.836047, 5917.954504, 14654.226615, 0.430181]
        inputs: {{temperature: [360, 380], pressure: [101325, 121590]}}
        outputs: [enthalpy, vapour fraction]
        target: {{enthalpy: 48418.030, vapour fraction: 0.21177672}}
        starts: 32
    """)
    network = study(text=Path(file).read_text()).problem.network
    reference = [[40138.906, 0.00249734], [48418.030, 0.21177672], [75247.953, 0.99894317]]
    np.testing.assert_allclose(network([[360, 106391.25], [370, 111457.5], [380, 116523.75]]), reference, rtol=1e-4)
    best, *_ = solve(file)
    assert best["status"] == "target_reached"
    assert numbers([best], "enthalpy", "vapour fraction")[0] == pytest.approx(reference[1], rel=5e-3)


def test_pascals_and_mole_fractions_give_the_designs_of_the_scaled_problem(save_model):
    save_model("model.onnx", random_layers([2, 10, 2], seed=3))
    shared = "model: model.onnx\noutputs: [u, v]\nstarts: 16\n"
    scaled = solve(written(shared + "inputs: {p: [-1, 1], z: [-1, 1]}\ntarget: [3, -3]\nconstraints: p + z <= 0.5"))
    physical = solve(
        written(
            shared + "inputs: {p: [1e5, 3e5], z: [0, 2e-3]}\ntarget: [3e4, -3]\n"
            "scaling: {offsets: [2e5, 1e-3, 0, 0], factors: [1e5, 1e-3, 1e4, 1]}\n"
            "constraints: (p - 2e5) / 1e5 + (z - 1e-3) / 1e-3 <= 0.5"
        ),
        "overwrite=true",
    )
    assert [(row["status"], row["starts"]) for row in physical] == [(row["status"], row["starts"]) for row in scaled]
    back = (numbers(physical, "p", "z", "loss") - [2e5, 1e-3, 0]) / [1e5, 1e-3, 1]
    np.testing.assert_allclose(back, numbers(scaled, "p", "z", "loss"), atol=1e-3)
