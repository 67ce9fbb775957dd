"""`verify` on a benchmark of VNN-COMP, the check of its proofs, and Marabou on a sample of the same instances."""

import csv
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ogojax.bounding.compiled import compiling_at_once
from ogojax.bounding.verify import verify
from ogojax.experiments.checks import positive, whole
from ogojax.experiments.global_surrogates import seconds_to_check
from ogojax.experiments.machine import describe_machine
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.importers import load
from ogojax.numerics.threads import cores


class Instance(NamedTuple):
    network: Path
    property: Path
    answer: str


def verify_benchmark(
    workspace: Workspace, *, folder: str, seconds: float, every: int, sample: int, peer_seconds: float, check: bool
) -> Report:
    """Run the rows of `folder/instances.csv`, whose columns `network`, `property` and `answer` name its files."""
    seconds, peer_seconds = positive(seconds, "seconds"), positive(peer_seconds, "peer_seconds")
    instances = _instances(Path(folder))[:: whole(every, "every")]
    measured = workspace.remember("ogojax", (instances, seconds, check), partial(_ours, instances, seconds, check))
    table = pd.DataFrame(measured["rows"])
    lines = [_line("ogojax", "all", table) | {"seconds to compile": measured["compiling"]}]
    notes = [
        f"Each instance has {seconds:g} s. Times are warm, on all cores, and include reading both files and writing "
        f"the proof. Measured on {workspace.remember('machine', None, describe_machine)}."
    ]
    if whole(sample, "sample", 0) and not find_spec("maraboupy"):
        notes.append("Marabou is left out, as maraboupy is not installed. The extra `peers` has it.")
    elif sample:
        drawn = np.sort(np.random.default_rng(workspace.seed).permutation(len(instances))[:sample])
        picked = [instances[number] for number in drawn]
        theirs = workspace.remember("marabou", (picked, peer_seconds), partial(_theirs, picked, peer_seconds))
        peer = pd.DataFrame(theirs, drawn)
        lines += [_line("ogojax", "sample", table.iloc[drawn]), _line("Marabou", "sample", peer)]
        table["Marabou's answer"], table["Marabou's seconds"] = peer["answer"], peer["seconds"]
        notes.append(
            f"The sample is drawn by the seed {workspace.seed}. Marabou splits and conquers on all cores, and has "
            f"{peer_seconds:g} s for an instance. One that it leaves open counts with that time, so its total is a "
            f"lower bound: it takes {lines[2]['seconds'] / lines[1]['seconds']:.3g} times as long as ogojax."
        )
    workspace.save(Report({"instances": table}))
    return Report({"verification": pd.DataFrame(lines)}, notes)


def _instances(folder: Path) -> list[Instance]:
    try:
        rows = csv.DictReader((folder / "instances.csv").read_text(encoding="utf-8-sig").splitlines())
        return [Instance(folder / row["network"], folder / row["property"], row["answer"]) for row in rows]
    except (OSError, KeyError) as error:
        raise ValueError(
            f"folder must hold instances.csv, with the columns network, property and answer: {error}"
        ) from None


def _row(instance: Instance, answer: str, seconds: float) -> dict[str, Any]:
    names = {"network": instance.network.name, "property": instance.property.name}
    return names | {"expected": instance.answer, "answer": str(answer), "seconds": seconds}


def _line(tool: str, instances: str, table: pd.DataFrame) -> dict[str, Any]:
    decided = table["answer"].isin(["sat", "unsat"])
    return {
        "tool": tool,
        "instances": f"{instances}: {len(table)}",
        "wrong": int((decided & (table["answer"] != table["expected"])).sum()),
        "open": int((~decided).sum()),
        "seconds": table["seconds"].sum(),
        "slowest": table["seconds"].max(),
        "seconds to check": table["seconds to check"].sum() if "seconds to check" in table else None,
    }


def _ours(instances: list[Instance], seconds: float, check: bool) -> dict[str, Any]:
    began, rows = time.perf_counter(), []
    with compiling_at_once():  # once for each number of rows in a property
        for instance in {each.property: each for each in instances}.values():
            bounded: list[Any] = []
            verify(load(instance.network), instance.property, stop=bounded.__len__, progress=bounded.append)
    compiling = time.perf_counter() - began
    for instance in instances:
        began = time.perf_counter()
        found = verify(load(instance.network), instance.property, seconds, proof=True)
        rows.append(_row(instance, found.answer, time.perf_counter() - began) | {"boxes": found.boxes})
        rows[-1] |= {"seconds to check": seconds_to_check(found)} if check else {}
    return {"compiling": compiling, "rows": rows}


def _theirs(instances: list[Instance], seconds: float) -> list[dict[str, Any]]:
    """In a process of its own, since Marabou takes over the signals."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(partial(_marabou, seconds), instances))


def _marabou(seconds: float, instance: Instance) -> dict[str, Any]:
    from maraboupy import Marabou

    began = time.perf_counter()
    options = Marabou.createOptions(timeoutInSeconds=int(np.ceil(seconds)), snc=True, numWorkers=cores(), verbosity=0)
    network = Marabou.read_onnx(str(instance.network))
    answer = network.solve(verbose=False, options=options, propertyFilename=str(instance.property))[0]
    return _row(instance, answer.lower(), min(time.perf_counter() - began, seconds))
