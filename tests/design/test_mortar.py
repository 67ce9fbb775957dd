"""The worked example, from its file to its report and its check."""

from pathlib import Path

import numpy as np
import pandas as pd

import ogojax
from ogojax.cli import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "mortar"
ADDITIVES = ["silica", "plasticiser", "latex", "fibre"]


def test_the_front_is_allowed_drawn_checked_and_not_beaten_by_the_data(tmp_path, capsys):
    designs = ogojax.find_designs(EXAMPLE / "mortar.yaml", starts=24, trust="none", out=tmp_path / "out")
    front = pd.read_csv(tmp_path / "out" / "candidates.csv")
    assert len(front) >= 16 and set(front["status"]) == {"certified_discrete"}
    assert (front["cement"] % 10 == 0).all() and ((front[ADDITIVES] != 0).sum(axis=1) <= 2).all()
    assert (np.diff(front[["cost", "strength"]], axis=0) > 0).all() and front["flow"].min() > 170 - 1e-4

    data = pd.read_csv(EXAMPLE / "mortar.csv")
    data = data[(data[ADDITIVES] != 0).sum(axis=1) <= 2]
    one_hot = data[["binder"]].to_numpy() == np.array(["fly ash", "slag", "portland"])
    x = np.hstack([one_hot, data[["cement", "water", *ADDITIVES]]])
    strength, flow, cost = ogojax.load(EXAMPLE / "mortar.onnx")(x).T
    for row in front.itertuples():
        assert not ((flow >= 170) & (cost < row.cost - 0.01) & (strength > row.strength + 0.01)).any()

    assert designs.report.count("<title>Row ") == len(front) and "By binder" in designs.report
    assert main(["check", str(tmp_path / "out")]) == 0
    assert "lies on allowed values" in capsys.readouterr().out
