import csv
from dataclasses import replace

import numpy as np
import pytest

import ogojax
from ogojax.bounding import compiled
from ogojax.cli import main
from ogojax.network.graph import Description
from ogojax.results.proofs import check_proof, has_proof, save_proof
from tests.bounding.sweep import after
from tests.bounding.test_vnnlib import HEAD

# y0 = |x0| + |x1|, y1 = x0 - x1
DIAMOND = ogojax.mlp([(np.vstack([np.eye(2), -np.eye(2)]), np.zeros(4)), ([[1, 1, 1, 1], [1, -1, -1, 1]], [0, 0])])
SATURATED = replace(ogojax.mlp([(np.eye(2), [50, 40])]), description=Description(head="sigmoid"))
NNET = "2,1,1,1,\n1,1,1,\n0,\n0,\n1,\n0,0,\n1,1,\n1,\n0,\n1,\n0,\n"  # relu(x), with x clipped to [0, 1]


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr("ogojax.cli.console.use_compilation_cache", lambda: None)
    (model := tmp_path / "m.nnet").write_text(NNET, "utf-8")

    def run(assertion, *settings):
        text = f"(declare-const X_0 Real) (declare-const Y_0 Real)\n(assert {assertion})"
        (path := tmp_path / "p.vnnlib").write_text(text, "utf-8")
        return main(["verify", str(model), str(path), *settings])

    return run


@pytest.fixture
def verify(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "SECONDS_BEFORE_COMPILING", np.inf)

    def run(assertion, network=DIAMOND, **options):
        (path := tmp_path / "p.vnnlib").write_text(f"{HEAD}(assert {assertion})", "utf-8")
        found = ogojax.verify(network, path, **{"time_limit": 600, "proof": True} | options)
        assert check_proof(save_proof(tmp_path, found).parent).passed
        return found

    return run


@pytest.mark.parametrize(
    ("assertion", "answer"),
    [
        ("(>= Y_0 4.001)", "unsat"),
        ("(>= Y_0 4)", "sat"),  # only at the corners
        ("(> Y_0 4)", "unknown"),  # false, but by less than any rounding
        ("(and (<= Y_0 1) (>= Y_1 1.001))", "unsat"),  # neither is false by itself
        ("(and (<= Y_0 1) (>= Y_1 0.999) (>= X_0 0.3) (<= X_1 -0.6))", "sat"),
        ("(or (>= Y_0 5) (and (>= (+ X_0 X_1) 1) (or (<= Y_0 0.9) (>= Y_1 3.1))))", "unsat"),
        ("(or (>= Y_0 5) (and (>= (+ X_0 X_1) 1) (or (<= Y_0 0.9) (>= Y_1 2.9))))", "sat"),
        ("(and (= X_0 0.1) (= X_1 0.5) (<= Y_1 0))", "sat"),
        ("(>= X_0 3)", "unsat"),
        ("(<= 0 1)", "sat"),
    ],
)
def test_answers(verify, assertion, answer):
    found = verify(assertion)
    assert found.answer == answer and (found.x is not None) == (answer == "sat")


def test_the_text_is_the_competitions(verify):
    found = verify("(and (>= Y_0 4) (>= Y_1 4))")
    assert found.text == "sat\n((X_0 2.0)\n (X_1 -2.0)\n (Y_0 4.0)\n (Y_1 4.0))"
    assert verify("(>= Y_0 5)").text == "unsat"


def test_a_search_that_is_cut_short_claims_nothing(verify):
    assert verify("(>= Y_0 5)", time_limit=0).answer == "timeout"
    assert verify("(>= Y_0 5)", stop=lambda: True).answer == "unknown"


def test_behind_a_softmax_only_the_order_of_outputs_is_decided(verify):
    classifier = replace(DIAMOND, description=Description(head="softmax"))
    found = verify("(> Y_0 Y_1)", classifier)
    assert found.answer == "sat" and found.y.sum() == pytest.approx(1) and found.y[0] > found.y[1]
    with pytest.raises(ValueError, match="line 8: the model ends in a softmax"):
        verify("(>= Y_0 0.9)", classifier)


def test_sat_must_hold_behind_the_head_too(verify):
    assert verify("(> Y_0 Y_1)", SATURATED, stop=after(20)).answer == "unknown"  # both round to 1
    assert verify("(>= Y_0 Y_1)", SATURATED).answer == "sat"


@pytest.mark.parametrize("bounds", ["(<= 2 X_0 3)", "(or (<= 0 X_0 1) (<= -1 X_0 0))"])
def test_bounds_beyond_an_nnet_header_are_refused(command, capsys, bounds):
    assert command(f"(and {bounds} (<= Y_0 1.5))") == 2
    assert "line 2: X_0 ranges from" in capsys.readouterr().err


def test_an_undecided_run_leaves_no_proof_of_another_property(command, tmp_path, capsys):
    holds, out = "(and (<= 0 X_0 1) (>= Y_0 2))", f"out={tmp_path}"
    assert command(holds, out) == 0
    printed = capsys.readouterr()
    assert printed.out == "unsat\n" and "The network does not clip" in printed.err
    assert command(holds, out, "time_limit=0") == 1 and has_proof(tmp_path)
    assert command("(and (<= 0 X_0 1) (>= Y_0 0.5))", out, "time_limit=0") == 1 and not has_proof(tmp_path)


def test_some_instances_of_acas_xu(networks, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "SECONDS_BEFORE_COMPILING", np.inf)
    folder = networks / "acasxu"
    for row in list(csv.DictReader((folder / "instances.csv").read_text().splitlines()))[48:180:24]:
        found = ogojax.verify(ogojax.load(folder / row["network"]), folder / row["property"], 600, proof=True)
        assert found.answer == row["answer"] and check_proof(save_proof(tmp_path, found).parent).passed
