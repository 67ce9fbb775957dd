"""What recommending adds to the time of the whole command."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from ogojax.experiments.training import Layers
from ogojax.experiments.worth.cases import Recipe, make_case

SYSTEM = "qing-off"  # of eight inputs, like many recipes
SETTINGS = ("none", "auto")


def time_command(recipe: Recipe, seed: int, repeats: int) -> list[dict[str, Any]]:
    """The median seconds of `ogojax solve` in a new process, without and with recommended designs, taken in turn.

    An untimed run fills the compilation cache first. That shortens both times alike, and so makes the ratio larger.
    """
    case = make_case(SYSTEM, seed, recipe)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "model.nnet").write_text(_as_nnet(case.layers))
        case.table.to_csv(folder / "data.csv", index=False)
        (folder / "problem.yaml").write_text(json.dumps({"model": "model.nnet", "data": "data.csv", **case.goal}))

        def seconds(trust: str, out: str) -> float:
            command = [sys.executable, "-m", "ogojax.cli", "solve", "problem.yaml", f"trust={trust}", f"out={out}"]
            began = time.perf_counter()
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            return time.perf_counter() - began

        seconds("auto", "first")
        times = np.median([[seconds(trust, f"{trust}-{run}") for trust in SETTINGS] for run in range(repeats)], axis=0)
    return [
        {"trust": trust, "rows": recipe.rows, "seconds": float(taken), "ratio": float(taken / times[0])}
        for trust, taken in zip(SETTINGS, times, strict=True)
    ]


def _as_nnet(layers: Layers) -> str:
    sizes = [layers[0][0].shape[1], *(len(bias) for _, bias in layers)]
    inputs = sizes[0]
    lines = [[len(layers), inputs, sizes[-1], max(sizes)], sizes, [0]]
    lines += [[-np.inf] * inputs, [np.inf] * inputs, [0] * (inputs + 1), [1] * (inputs + 1)]  # no limits or scaling
    for weight, bias in layers:
        lines += [*weight.tolist(), *bias[:, None].tolist()]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)
